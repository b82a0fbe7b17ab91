"""The ``opcua`` driver."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from looprig.engine.devices.driver import DeviceSetup, Driver
from looprig.errors import DeviceError, WriteRefusedError
from looprig_drivers.extras import require_library
from looprig_drivers.opcua.options import OpcuaInput, OpcuaOptions, OpcuaOutput
from looprig_drivers.values import (
    LARGEST_FLOAT32,
    all_safe,
    note_problems,
    require_distinct,
    require_finite,
)

if TYPE_CHECKING:
    from looprig_drivers.opcua.connection import Connection

_WHOLE_TYPES = {
    "SByte": (-(2**7), 2**7 - 1),
    "Byte": (0, 2**8 - 1),
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (16, 32, 64)},
}
_WRITABLE_TYPES = {*_WHOLE_TYPES, "Boolean", "Float", "Double"}
# The heartbeat counts to 127, which fits every type. An even count lets a Boolean alternate.
_BEATS = 128


class OpcuaDriver(Driver):
    """Reads all inputs in one request, and writes all outputs in another."""

    Options = OpcuaOptions
    InputOptions = OpcuaInput
    OutputOptions = OpcuaOutput
    selective_writes = True
    acknowledges_writes = True
    concurrent = True

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._options: OpcuaOptions = setup.options
        self._options.require_whole_login()
        self._written = [channel.options.channel for channel in setup.outputs]
        if self._options.heartbeat:
            self._written.append(self._options.heartbeat)
        require_distinct(self._written)
        self.write_messages = bool(setup.outputs) + bool(self._options.heartbeat)
        self._connection: Connection | None = None
        # Each by the node id as the rig file has it.
        self._nodes: dict[str, Any] = {}
        self._types: dict[str, str] = {}
        self._unusable: dict[str, str] = {}
        self._beat = 0
        self._has_just_answered = False

    def claims(self) -> Sequence[str]:
        server = urlsplit(self._options.url).netloc.lower()
        return [f"{name} of the OPC UA server at {server}" for name in self._written]

    def probe_claims(self) -> Sequence[str]:
        return ()

    def open(self) -> None:
        self.close()
        require_library("asyncua", "opcua")
        from looprig_drivers.opcua.connection import Connection

        connection = Connection(self.setup)
        try:
            connection.open()
        except DeviceError:
            connection.close()
            raise
        self._connection = connection
        self._nodes, self._types, self._unusable = {}, {}, {}
        for name in [*self._written, *(channel.options.channel for channel in self.setup.inputs)]:
            try:
                self._look_up(connection, name)
            except DeviceError as error:
                self._unusable[name] = f"{name}: {error}"
                # This fails too if the fault is the server's, and not the node's.
                connection.read([])
        # The session stays open, for the safe values of the other outputs.
        self._require_usable_nodes()

    def read(self, tick: int) -> list[float]:
        self._has_just_answered = False
        self._require_usable_nodes()
        inputs = [channel.options for channel in self.setup.inputs]
        found = self._read([each.channel for each in inputs])
        self._has_just_answered = True
        pairs = zip(found, inputs, strict=True)
        return note_problems(self, [_sample(d, o.channel, o.accept_uncertain) for d, o in pairs])

    def read_back(self) -> list[float]:
        outputs = self.setup.outputs
        names = [channel.options.channel for channel in outputs if channel.read_back]
        found = dict(zip(names, self._read(names), strict=True))
        return [
            _sample(found[c.options.channel], c.name, False)[0] if c.read_back else math.nan
            for c in outputs
        ]

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        answered, self._has_just_answered = self._has_just_answered, False
        due = {self._written[at]: value for at, value in enumerate(values) if self.is_due(at)}
        if not answered and not all_safe(self.setup, values):
            # A server that has stalled would apply the values whenever it woke.
            self._read([])
        refusals = self._write(due)
        refused = [self._written.index(name) for name in refusals]
        heartbeat = self._options.heartbeat
        if heartbeat and self.may_feed(refused):
            self._beat = (self._beat + 1) % _BEATS
            beat = self._beat % 2 if self._types.get(heartbeat) == "Boolean" else self._beat
            if failure := self._write({heartbeat: beat}):
                raise DeviceError(f"the heartbeat {failure[heartbeat]}")
        if refusals:
            raise WriteRefusedError("; ".join(refusals.values()), refused)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        self._has_just_answered = False
        if connection:
            connection.close()

    def _look_up(self, connection: "Connection", name: str) -> None:
        self._nodes[name] = node = connection.node(name)
        if name in self._written:
            kind = connection.type_of(node)
            # A node of the abstract type Number takes any number.
            kind = "Double" if kind == "Variant" else kind
            if kind not in _WRITABLE_TYPES:
                raise DeviceError(f"its type is {kind}, which is not a number")
            self._types[name] = kind

    def _require_usable_nodes(self) -> None:
        if self._unusable:
            raise DeviceError("; ".join(self._unusable.values()))

    def _connected(self) -> "Connection":
        if self._connection is None:
            raise DeviceError(f"it is not connected to {self._options.url}")
        return self._connection

    def _read(self, names: Sequence[str]) -> list[Any]:
        with self.pacer:
            return self._connected().read([self._nodes[name] for name in names])

    def _write(self, values: dict[str, float]) -> dict[str, str]:
        """Returns the reason for each node that did not take its value."""
        connection, types = self._connected(), self._types
        refusals = {n: self._unusable.get(n, f"{n}: no answer") for n in values if n not in types}
        if names := [name for name in values if name in types]:
            typed = [(_as_type(values[name], types[name]), types[name]) for name in names]
            with self.pacer:
                statuses = connection.write([self._nodes[name] for name in names], typed)
            pairs = zip(names, statuses, strict=True)
            refusals |= {name: f"{name}: {s.name}" for name, s in pairs if not s.is_good()}
        return refusals


def _as_type(value: float, kind: str) -> float:
    if kind == "Boolean":
        return value >= 0.5
    if kind in _WHOLE_TYPES:
        low, high = _WHOLE_TYPES[kind]
        return min(max(round(value), low), high)
    return float(min(max(value, -LARGEST_FLOAT32), LARGEST_FLOAT32) if kind == "Float" else value)


def _sample(data: Any, name: str, accept_uncertain: bool) -> tuple[float, str]:
    """The number in a ``DataValue``, or NaN and the reason. Its time stamp is no sign of age."""
    status = data.StatusCode
    if status is not None and not (
        status.is_good() or (accept_uncertain and status.is_uncertain())
    ):
        return math.nan, f"{name}: {status.name}"
    value = data.Value.Value if data.Value else None
    if not isinstance(value, int | float) or not math.isfinite(value):
        return math.nan, f"{name} holds {repr(value)[:60]}, which is not a number"
    return float(value), ""
