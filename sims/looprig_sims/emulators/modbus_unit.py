"""The tables of an emulated Modbus unit. Only the addresses in the rig file exist."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from looprig_drivers.modbus.batches import MOST_READ, MOST_WRITTEN
from looprig_drivers.modbus.points import Address, Codec, Point
from looprig_sims.emulators.device import EmulatedDevice

READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
SINGLE_WRITES = {5: "coil", 6: "holding"}
BLOCK_WRITES = {15: "coil", 16: "holding"}
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _DEVICE_FAILURE = 1, 2, 3, 4
_COIL_ON = 0xFF00


class _RefusalError(Exception):
    pass


@dataclass(frozen=True)
class _Signal:
    device: EmulatedDevice
    position: int
    addresses: list[Address]
    codec: Codec


def refusal(function: int, code: int) -> bytes:
    return bytes([function | 0x80, code])


class Unit:
    def __init__(self, devices: Sequence[EmulatedDevice]) -> None:
        self._devices = devices
        self._inputs: dict[Address, _Signal] = {}
        self._outputs: dict[Address, _Signal] = {}
        # What was last written to each output and heartbeat.
        self._words: dict[Address, int] = {}
        for device in devices:
            for position, channel in enumerate(device.setup.inputs):
                signal = _signal(device, position, channel.options)
                self._inputs |= dict.fromkeys(signal.addresses, signal)
            for position, channel in enumerate(device.setup.outputs):
                signal = _signal(device, position, channel.options)
                self._outputs |= dict.fromkeys(signal.addresses, signal)
                words = signal.codec.encode(device.levels[position])
                self._words.update(zip(signal.addresses, words, strict=True))
            if heartbeat := device.setup.options.heartbeat:
                self._words[heartbeat] = 0

    @property
    def connected(self) -> bool:
        return all(device.connected for device in self._devices)

    def answer(self, request: bytes) -> bytes:
        """From a function code and its data, to the same of the answer."""
        function = request[0]
        if function not in (*READS, *SINGLE_WRITES, *BLOCK_WRITES):
            return refusal(function, _ILLEGAL_FUNCTION)
        try:
            _require(len(request) > 5 if function in BLOCK_WRITES else len(request) == 5)
            start, number = struct.unpack_from(">HH", request, 1)
            if function in READS:
                data = self._read(READS[function], start, number)
                return bytes([function, len(data)]) + data
            if function in BLOCK_WRITES:
                table = BLOCK_WRITES[function]
                self._write(table, start, _unpack(table, number, request[5:]))
            elif SINGLE_WRITES[function] == "coil":
                _require(number in (0, _COIL_ON))
                self._write("coil", start, [int(number == _COIL_ON)])
            else:
                self._write("holding", start, [number])
        except _RefusalError as error:
            return refusal(function, error.args[0])
        return request[:5]

    def _read(self, table: str, start: int, count: int) -> bytes:
        _require(1 <= count <= MOST_READ[table])
        words = [self._word_at(Address(table, start + offset)) for offset in range(count)]
        if table in ("holding", "input"):
            return struct.pack(f">{count}H", *words)
        bits = sum(bit << place for place, bit in enumerate(words))
        return bits.to_bytes((count + 7) // 8, "little")

    def _word_at(self, address: Address) -> int:
        signal = self._inputs.get(address)
        if signal is None:
            _require(address in self._words, _ILLEGAL_ADDRESS)
            return self._words[address]
        sample = signal.device.samples[signal.position]
        _require(signal.codec.codes is None or not math.isnan(sample), _DEVICE_FAILURE)
        return signal.codec.encode(sample)[signal.addresses.index(address)]

    def _write(self, table: str, start: int, words: Sequence[int]) -> None:
        written = {Address(table, start + offset): word for offset, word in enumerate(words)}
        _require(written.keys() <= self._words.keys(), _ILLEGAL_ADDRESS)
        after = self._words | written
        levels: dict[EmulatedDevice, dict[int, float]] = {}
        for signal in filter(None, map(self._outputs.get, written)):
            level = signal.codec.decode([after[address] for address in signal.addresses])
            _require(math.isfinite(level))
            levels.setdefault(signal.device, {})[signal.position] = level
        self._words = after
        for device, its_levels in levels.items():
            device.drive(its_levels)


def _signal(device: EmulatedDevice, position: int, point: Point) -> _Signal:
    codec, (table, start) = Codec(point), point.channel
    return _Signal(device, position, [Address(table, start + i) for i in range(codec.width)], codec)


def _require(condition: bool, code: int = _ILLEGAL_VALUE) -> None:
    if not condition:
        raise _RefusalError(code)


def _unpack(table: str, count: int, data: bytes) -> Sequence[int]:
    size = (count + 7) // 8 if table == "coil" else 2 * count
    _require(1 <= count <= MOST_WRITTEN[table] and data[0] == size == len(data) - 1)
    if table == "holding":
        return struct.unpack_from(f">{count}H", data, 1)
    bits = int.from_bytes(data[1:], "little")
    return [bits >> place & 1 for place in range(count)]
