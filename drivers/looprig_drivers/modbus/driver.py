"""The ``modbus`` driver."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from looprig.engine.devices.driver import DeviceSetup, Driver
from looprig.errors import DeviceError, WriteRefusedError
from looprig_drivers.modbus.batches import Batch, plan_batches
from looprig_drivers.modbus.options import ModbusOptions
from looprig_drivers.modbus.points import Address, Codec, Point, WritablePoint, unreadable
from looprig_drivers.modbus.rtu import RtuTransport
from looprig_drivers.modbus.tcp import TcpTransport, resolved
from looprig_drivers.modbus.transport import DEVICE_FAILURE, RefusedError, Transport
from looprig_drivers.modbus.writer import Writer
from looprig_drivers.ports.finding import claims_of, line_of
from looprig_drivers.values import require_finite

# The heartbeat counts within what a signed register holds too.
_HEARTBEAT_WRAP = 0x8000


class ModbusDriver(Driver):
    Options = ModbusOptions
    InputOptions = Point
    OutputOptions = WritablePoint
    concurrent = True
    selective_writes = True
    acknowledges_writes = True

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._options: ModbusOptions = setup.options
        self.has_closing = bool(self._options.closing)
        serial = self._options.host is None
        self._transport: Transport = RtuTransport(self) if serial else TcpTransport(self)
        self._transport.on_reconnection = self._on_reconnection
        self._reads = plan_batches((channel.options for channel in setup.inputs), writing=False)
        self._writer = Writer(self._transport, setup)
        forbidden = unreadable(setup.outputs)
        self._never_read = {
            n for n, channel in enumerate(setup.outputs) if channel.options.channel in forbidden
        }
        self._beats = 0
        # The device may have restarted: it needs `setup`, and then every output.
        self._needs_setup = self._needs_outputs = False
        # After a routine reconnection, the outputs with `write = "changed"` are read back.
        self._needs_check = False
        self._setting_up = False
        # Whether the present request must go out even to a device that refuses `setup`.
        self._urgent = False
        # Whether the device reported a failure of its own at the latest read or write.
        self._failing = {"read": False, "write": False}

    @classmethod
    def codes(cls, options: Point) -> tuple[int, int] | None:
        return Codec(options).codes

    def claims(self) -> Sequence[str]:
        options = self._options
        if options.host is None:
            return claims_of(options)
        points = [*(channel.options for channel in self.setup.outputs), *options.closing]
        # A second run's heartbeat would feed the watchdog while this one withholds its own.
        beaten = [] if options.heartbeat is None else [options.heartbeat]
        driven = sorted({*beaten, *(address for point in points for address in point.addresses)})
        server = f"{resolved(options.host)}:{options.tcp_port}" if driven else ""
        return [f"{address} of Modbus unit {options.unit_id} at {server}" for address in driven]

    def line(self) -> str:
        options = self._options
        if options.host is None:
            return line_of(options)
        return super().line() if options.own_connection else f"{options.host}:{options.tcp_port}"

    def probe_claims(self) -> Sequence[str]:
        """Over TCP, a probe that only reads may run beside a live run."""
        return self.claims() if self._options.host is None or self._options.setup else ()

    def open(self) -> None:
        self._transport.open()
        self._needs_setup, self._urgent = True, False
        try:
            self._set_up()
        except DeviceError:
            # Some gateways and adapters lose the first answer.
            self._set_up()

    def close(self) -> None:
        self._transport.close()

    def read(self, tick: int) -> Sequence[float]:
        values = [math.nan] * len(self.setup.inputs)
        self._urgent = False
        self._set_up()
        request = partial(self._read_into, values)
        refused = [refusal for batch in self._reads for refusal in batch.send(request)]
        self.input_problems = problems = self._reasons("read", refused)
        if any(map(math.isnan, values)):
            for position, channel in enumerate(self.setup.inputs):
                if math.isnan(values[position]) and position not in problems:
                    problems[position] = f"{channel.options.channel}: the registers hold NaN"
        self.problem = next(reversed(problems.values()), "")
        return values

    def read_back(self) -> Sequence[float]:
        """Raises only if no request at all is answered."""
        values = [math.nan] * len(self.setup.outputs)
        points = (channel.options for channel in self.setup.outputs)
        batches = plan_batches(points, writing=False, left_out=self._never_read)
        errors = []
        for batch in batches:
            try:
                batch.send(partial(self._read_into, values))
            except DeviceError:
                try:
                    batch.send(partial(self._read_into, values))
                except DeviceError as error:
                    errors.append(error)
        if errors and len(errors) == len(batches):
            raise errors[0]
        return values

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        self._urgent = not self.may_feed(range(len(values)))
        self._set_up()
        refused: list[tuple[Batch, RefusedError]] = []
        failure: DeviceError | None = None
        for batch in self._writer.plan(self._left_out(values)):
            # After a failure only safe values are still sent: the device may hear them even so.
            urgent = self._urgent and not self.may_feed(batch.positions)
            if urgent or failure is None:
                try:
                    refused += batch.send(partial(self._writer.write, values, urgent))
                except DeviceError as error:
                    failure = failure or self._failed(f"writing {batch}", error)
        if failure is not None:
            raise failure
        reasons = self._reasons("write", refused)
        if self._options.heartbeat is not None and self.may_feed(reasons.keys()):
            self._beat(self._options.heartbeat)
        if reasons:
            raise WriteRefusedError("; ".join(dict.fromkeys(reasons.values())), reasons)

    def send_closing(self) -> None:
        self._urgent = True
        errors = []
        for entry in self._options.closing:
            try:
                self._writer.write_fixed("closing", entry)
            except DeviceError as error:
                errors.append(str(error))
        if errors:
            raise DeviceError("; ".join(errors))

    def _on_reconnection(self, routine: bool) -> None:
        if routine:
            self._needs_check = True
        elif not self._setting_up:
            self._needs_setup = self._needs_outputs = True
            self._set_up()

    def _set_up(self) -> None:
        if not self._needs_setup:
            return
        self._setting_up = True
        try:
            for entry in self._options.setup:
                self._writer.write_fixed("setup", entry)
            self._needs_setup = False
        except DeviceError:
            if not self._urgent:
                raise
        finally:
            self._setting_up = False

    def _left_out(self, values: Sequence[float]) -> frozenset[int]:
        """The outputs with ``write = "changed"`` that the device has already."""
        left_out = [] if self._needs_outputs else self.link_state.unchanged
        if left_out and self._needs_check:
            with suppress(DeviceError):
                found, outputs = self.read_back(), self.setup.outputs
                left_out = [n for n in left_out if _holds(outputs[n].options, found[n], values[n])]
        self._needs_outputs = self._needs_check = False
        return frozenset(left_out)

    def _beat(self, address: Address) -> None:
        self._beats = (self._beats + 1) % (2 if address.table == "coil" else _HEARTBEAT_WRAP)
        try:
            self._transport.write(*address, [self._beats])
        except RefusedError as refusal:
            # The value that a watchdog's register confirms does not matter.
            if refusal.code is not None:
                raise self._failed(f"the heartbeat at {address}", refusal) from refusal
        except DeviceError as error:
            raise self._failed(f"the heartbeat at {address}", error) from error

    def _read_into(self, values: list[float], batch: Batch) -> None:
        try:
            words = self._transport.read(batch.table, batch.start, batch.count)
        except DeviceError as error:
            raise self._failed(f"reading {batch}", error) from error
        for member in batch.members:
            offset = member.address.number - batch.start
            values[member.position] = member.codec.decode(
                words[offset : offset + member.codec.width]
            )

    def _failed(self, request: str, error: Exception) -> DeviceError:
        """During the silence the device may restart, or its watchdog may latch."""
        self._needs_setup = True
        return DeviceError(f"{request}: {error}")

    def _reasons(self, action: str, refused: list[tuple[Batch, RefusedError]]) -> dict[int, str]:
        """Why each signal was refused, by its position."""
        if not refused:
            self._failing[action] = False
            return {}
        # A coupler whose watchdog has latched reports a failure until `setup` resets it. That is
        # tried once, so that a lasting failure does not wear out stored settings.
        failing = any(refusal.code == DEVICE_FAILURE for _, refusal in refused)
        if failing and not self._failing[action] and self._options.setup:
            self._needs_setup = self._needs_outputs = True
        self._failing[action] = failing
        return {n: f"{batch}: {refusal}" for batch, refusal in refused for n in batch.positions}


def _holds(point: Point, found: float, wanted: float) -> bool:
    """An output that cannot be read is taken to hold its value."""
    codec = Codec(point)
    return math.isnan(found) or codec.encode(found) == codec.encode(wanted)
