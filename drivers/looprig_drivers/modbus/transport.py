"""One Modbus request and its answer, checked."""

import logging
from collections.abc import Callable, Sequence

from pymodbus.pdu import ModbusPDU, bit_message, register_message

from looprig.errors import DeviceError
from looprig_drivers.modbus.points import BIT_TABLES

# pymodbus would print each failure from inside the tick. They are reported as events instead.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL + 1)

_READS: dict[str, Callable[..., ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still working on it",
    6: "busy",
    8: "memory parity error",
    10: "no gateway path",
    11: "the gateway's target is silent",
}
_GATEWAY_FAILURES = (10, 11)


class RefusedError(Exception):
    """The device answered with an exception. The link itself is sound."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.code = code


def error_for(code: int) -> Exception:
    refusal = RefusedError(code)
    return DeviceError(str(refusal)) if code in _GATEWAY_FAILURES else refusal


class Transport:
    """Reads and writes blocks of one unit."""

    def __init__(self, unit_id: int) -> None:
        self._unit_id = unit_id

    def open(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def exchange(self, request: ModbusPDU) -> ModbusPDU:
        """The answer to this very request, or ``DeviceError``."""
        raise NotImplementedError

    def read(self, table: str, start: int, count: int) -> Sequence[int]:
        reply = self._ask(_READS[table](address=start, count=count, dev_id=self._unit_id))
        bits = table in BIT_TABLES
        values = reply.bits if bits else reply.registers
        # Bits are padded to whole bytes.
        if len(values) != (count + -count % 8 if bits else count):
            raise DeviceError(f"asked for {count} values at {table}:{start}, and got {len(values)}")
        return values

    def write(self, table: str, start: int, words: list[int]) -> None:
        single = len(words) == 1
        request: ModbusPDU
        if table == "coil":
            coils = (
                bit_message.WriteSingleCoilRequest
                if single
                else bit_message.WriteMultipleCoilsRequest
            )
            request = coils(address=start, bits=list(map(bool, words)), dev_id=self._unit_id)
        elif single:
            request = register_message.WriteSingleRegisterRequest(
                address=start, registers=words, dev_id=self._unit_id
            )
        else:
            request = register_message.WriteMultipleRegistersRequest(
                address=start, registers=words, dev_id=self._unit_id
            )
        if self._ask(request).address != start:
            raise DeviceError(f"the answer to a write at {table}:{start} names another address")

    def _ask(self, request: ModbusPDU) -> ModbusPDU:
        reply = self.exchange(request)
        if reply.function_code & 0x7F != request.function_code:
            raise DeviceError("the answer belongs to another request")
        if reply.isError():
            raise error_for(reply.exception_code)
        return reply
