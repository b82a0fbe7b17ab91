"""Modbus RTU and ASCII, without pymodbus's client, which takes a late reply for the next answer."""

import time
from contextlib import suppress
from functools import lru_cache
from itertools import chain

from looprig.engine.devices.driver import Driver
from looprig.errors import DeviceError
from looprig_drivers.modbus.bus import Bus
from looprig_drivers.modbus.framing import AsciiFraming, RtuFraming
from looprig_drivers.modbus.line import Turn
from looprig_drivers.modbus.points import LAST_ADDRESS, Address, unreadable
from looprig_drivers.modbus.replies import MASK_WRITE, Replies, Shape, with_crc
from looprig_drivers.modbus.transport import REQUEST, Transport

# The answer to these repeats the request, just as an adapter's echo does.
_SINGLE_WRITES = (5, 6, MASK_WRITE)
_READ_FOR_WRITE = {5: 1, 15: 1, 6: 3, 16: 3, MASK_WRITE: 3}
# Many devices give the same registers to both functions of a kind.
_WRITTEN_TABLE_FOR_READ = {1: "coil", 2: "coil", 3: "holding", 4: "holding"}
# The same reads are made on every tick.
_framed = lru_cache(maxsize=256)(with_crc)


class RtuTransport(Transport):
    def __init__(self, unit: Driver) -> None:
        super().__init__(unit)
        self._timeout = unit.setup.timeout
        self._framing = AsciiFraming() if unit.setup.options.framing == "ascii" else RtuFraming()
        self._unreadable = unreadable(unit.setup.outputs)
        self._bus: Bus | None = None
        # Outlives a reopening, as a late reply does.
        self._replies = Replies()
        self._quiet_until = 0.0
        # Whether the adapter echoes. None until a request has shown it.
        self._echoes: bool | None = None

    def open(self) -> None:
        self.close()
        self._echoes = None
        self._bus = Bus.join(self._unit)

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            bus.leave()

    def exchange(self, request: bytes, repeatable: bool) -> bytes:
        frame = _framed(self._unit_id + request)
        if request[0] in _READ_FOR_WRITE:
            # A unit that we cannot hear may still hear us, and this may be its safe value.
            with suppress(DeviceError):
                self._prepare_for(frame)
        else:
            self._prepare_for(frame)
        return self._transact(frame)[1:-2]

    def _prepare_for(self, frame: bytes) -> None:
        """Make sure that nothing but its own answer can pass for the answer to ``frame``."""
        if frame[1] in _SINGLE_WRITES and self._echoes is None:
            self._transact(self._marker_for(frame))
        if not self._replies.awaited:
            return
        shape = Shape.of_answer_to(frame)
        if shape in self._replies.awaited:
            bus = self._quiet_bus()
            with bus.held(self._unit):
                self._take_backlog(bus)
        for _ in range(len(self._replies.awaited)):
            if shape in self._replies.awaited:
                self._transact(self._marker_for(frame))

    def _quiet_bus(self) -> Bus:
        """After a timeout, wait one more before addressing the unit. The others go on."""
        if self._bus is None:
            raise DeviceError("the serial port is not open")
        if (wait := self._quiet_until - time.monotonic()) > 0:
            self._unit.progress()
            time.sleep(wait)
        return self._bus

    def _take_backlog(self, bus: Bus) -> None:
        if backlog := bus.wire.backlog():
            self._feed(backlog)
            # A late answer is a message too, and may have only just ended.
            time.sleep(self._unit.setup.pause)
            self._unit.progress()

    def _feed(self, data: bytes) -> bytes | None:
        return self._replies.feed(self._framing.from_wire(data))

    def _transact(self, frame: bytes) -> bytes:
        replies, bus = self._replies, self._quiet_bus()
        wire = bus.wire
        with self._unit.pacer, Turn(bus, self._unit):
            self._take_backlog(bus)
            wire.send(self._framing.to_wire(frame))
            replies.expect(frame, echo=self._echoes is not False)
            answers = map(self._feed, wire.until(time.monotonic() + self._timeout))
            answer = next(filter(None, answers), None)
        if self._echoes is None and frame[1] not in _SINGLE_WRITES:
            self._echoes = True if not replies.echo else False if answer else None
        if answer is None:
            self._quiet_until = time.monotonic() + self._timeout
            raise DeviceError(
                f"{wire.name}: no answer from unit {frame[0]} within {self._timeout:g} s"
            )
        return answer

    def _marker_for(self, frame: bytes) -> bytes:
        """A harmless read, whose answer cannot be mistaken for the answer to ``frame``.

        Once it is answered, even with a refusal, every earlier answer has come or is lost.
        """
        function, start, size = REQUEST.unpack_from(frame, 1)
        if function in _READ_FOR_WRITE:
            function, size = _READ_FOR_WRITE[function], 1
        elif function <= 2:
            size = 1 if size > 8 else 9
        else:
            size = 1 if size > 1 else 2
        table = _WRITTEN_TABLE_FOR_READ[function]

        def is_harmless(first: int) -> bool:
            return self._unreadable.isdisjoint(Address(table, first + n) for n in range(size))

        if not is_harmless(start):
            inputs = (channel.options.channel.number for channel in self._unit.setup.inputs)
            start = next(filter(is_harmless, chain(inputs, range(LAST_ADDRESS))))
        return _framed(self._unit_id + REQUEST.pack(function, start, size))
