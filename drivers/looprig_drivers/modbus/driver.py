"""The ``modbus`` driver."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from looprig.engine.driver import DeviceSetup, Driver
from looprig.errors import DeviceError, WriteRefusedError
from looprig_drivers.modbus.batches import Batch, plan_batches
from looprig_drivers.modbus.options import ModbusOptions
from looprig_drivers.modbus.points import Address, Codec, Point, WritablePoint
from looprig_drivers.modbus.rtu import RtuTransport
from looprig_drivers.modbus.tcp import TcpTransport
from looprig_drivers.modbus.transport import RefusedError, Transport
from looprig_drivers.ports.finding import claims_of
from looprig_drivers.values import require_finite

# Refusals that may be about one member of a request alone: illegal function, address or value.
_WORTH_SPLITTING = (1, 2, 3)
# The heartbeat counts within what a signed register holds too.
_HEARTBEAT_WRAP = 0x8000


class ModbusDriver(Driver):
    Options = ModbusOptions
    InputOptions = Point
    OutputOptions = WritablePoint

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        options: ModbusOptions = setup.options
        self._transport: Transport = (
            RtuTransport(options, setup.timeout)
            if options.host is None
            else TcpTransport(options.host, options.tcp_port, options.unit_id, setup.timeout)
        )
        self._reads = plan_batches((channel.options for channel in setup.inputs), writing=False)
        outputs = [channel.options for channel in setup.outputs]
        self._writes = plan_batches(outputs, writing=True)
        self._heartbeat = options.heartbeat
        self._beats = 0
        if options.heartbeat is not None:
            # Planned only to refuse a heartbeat that overlaps an output.
            beat = WritablePoint.model_validate({"channel": str(options.heartbeat)})
            plan_batches([*outputs, beat], writing=True)

    @classmethod
    def codes(cls, options: Point) -> tuple[int, int] | None:
        return Codec(options).codes

    def claims(self) -> Sequence[str]:
        return claims_of(self.setup.options) if self.setup.options.host is None else ()

    def open(self) -> None:
        self._transport.open()

    def close(self) -> None:
        self._transport.close()

    def read(self, tick: int) -> Sequence[float]:
        values = [math.nan] * len(self.setup.inputs)
        self.problem = _each(self._reads, partial(self._read_into, values))[0]
        return values

    def read_back(self) -> Sequence[float]:
        values = [math.nan] * len(self.setup.outputs)
        batches = plan_batches((channel.options for channel in self.setup.outputs), writing=False)
        _each(batches, partial(self._read_into, values))
        return values

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        reason, refused = _each(self._writes, partial(self._write_from, values))
        if self._heartbeat is not None:
            self._beat(self._heartbeat)
        if refused:
            raise WriteRefusedError(reason, refused)

    def _beat(self, address: Address) -> None:
        self._beats = (self._beats + 1) % (2 if address.table == "coil" else _HEARTBEAT_WRAP)
        try:
            self._transport.write(address.table, address.number, [self._beats])
        except RefusedError as refusal:
            raise DeviceError(f"the heartbeat at {address}: {refusal}") from refusal

    def _read_into(self, values: list[float], batch: Batch) -> None:
        words = self._transport.read(batch.table, batch.start, batch.count)
        for member in batch.members:
            offset = member.address.number - batch.start
            values[member.position] = member.codec.decode(
                words[offset : offset + member.codec.width]
            )

    def _write_from(self, values: Sequence[float], batch: Batch) -> None:
        words = [word for m in batch.members for word in m.codec.encode(values[m.position])]
        self._transport.write(batch.table, batch.start, words)


def _each(batches: list[Batch], request: Callable[[Batch], None]) -> tuple[str, list[int]]:
    """Make every request. Returns the last refusal, and the positions that were refused.

    A refused request for several points is replaced, for good, by one request for each, so that
    a wrong address does not spoil its neighbours.
    """
    reason, refused = "", []
    index = 0
    while index < len(batches):
        batch = batches[index]
        try:
            request(batch)
        except RefusedError as refusal:
            if len(batch.members) > 1 and refusal.code in _WORTH_SPLITTING:
                batches[index : index + 1] = batch.singly()
                continue
            reason = f"{batch}: {refusal}"
            refused += [member.position for member in batch.members]
        index += 1
    return reason, refused
