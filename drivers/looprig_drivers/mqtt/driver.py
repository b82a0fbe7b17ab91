"""The ``mqtt`` driver."""

import hashlib
import math
import socket
import ssl
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from looprig.durations import format_duration
from looprig.engine.devices.driver import Channel, DeviceSetup, Driver
from looprig.errors import DeviceError, WriteRefusedError
from looprig_drivers.extras import require_library
from looprig_drivers.mqtt.connection import Connection, tls_context
from looprig_drivers.mqtt.options import MqttInput, MqttOptions, MqttOutput
from looprig_drivers.values import note_problems, require_finite

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

_KEEP_ALIVE_S, _LONGEST_KEEP_ALIVE_S = 10.0, 65535
_KEEP_ALIVE_PERIODS = 3
_KEPT_MESSAGES = 64


class _Subscription:
    """The newest sample of one input."""

    def __init__(self, options: MqttInput) -> None:
        self.options = options
        # Each payload with the earliest time at which the broker can have sent it.
        self._unread: deque[tuple[bytes, float]] = deque(maxlen=_KEPT_MESSAGES)
        self._value, self._time = math.nan, -math.inf
        self._problem = "no message yet"

    def receive(self, message: "MQTTMessage", since: float) -> None:
        if not message.retain or self.options.retained:
            self._unread.append((bytes(message.payload), since))
        else:
            self._problem = "only a retained message so far, whose age is unknown"

    def sample(self, max_age: float) -> tuple[float, str]:
        """The value, or NaN and the reason."""
        while self._unread:
            payload, since = self._unread.pop()
            try:
                self._value, self._problem = self.options.decode(payload), ""
            except LookupError as error:
                # Messages of several kinds may share a topic.
                self._problem = str(error)
                continue
            except ValueError as error:
                self._value, self._problem = math.nan, str(error)
            self._time = since
            self._unread.clear()
        if math.isfinite(self._value) and time.monotonic() - self._time <= max_age:
            return self._value, ""
        stale = f"no message within max_age, which is {format_duration(max_age)}"
        return math.nan, f"{self.options.channel}: {self._problem or stale}"


class MqttDriver(Driver):
    """The inputs share one connection. Each output has its own, since each has one last will."""

    Options = MqttOptions
    InputOptions = MqttInput
    OutputOptions = MqttOutput
    selective_writes = True
    concurrent = True

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._options: MqttOptions = setup.options
        options = self._options
        options.require_whole_login()
        if not options.tls and (keys := options.given("ca_file", "certificate")):
            raise ValueError(f"{keys[0]} needs tls = true")
        if setup.inputs and setup.max_age <= setup.period:
            raise ValueError("max_age must be longer than the device's period")
        least = _KEEP_ALIVE_PERIODS * setup.period
        if options.keep_alive and options.keep_alive < least:
            raise ValueError(f"keep_alive must be at least three periods: {format_duration(least)}")
        keep_alive = options.keep_alive or max(_KEEP_ALIVE_S, least)
        self._keep_alive = min(math.ceil(keep_alive), _LONGEST_KEEP_ALIVE_S)
        # One connection for each output, in order, and then one for all the inputs.
        self._connections: list[Connection] = []
        self._subscriptions: list[_Subscription] = []
        self._echoes: deque[tuple[str, bytes]] = deque(maxlen=_KEPT_MESSAGES)
        self._caught_up_at = 0.0
        self._can_read = self._can_write = self._has_written = self._has_failed = False

    @classmethod
    def codes(cls, options: Any) -> tuple[int, int] | None:
        return (0, len(options.states) - 1) if options.states else None

    def claims(self) -> Sequence[str]:
        return sorted({self._claim(channel) for channel in self.setup.outputs})

    def open(self) -> None:
        self.close()
        require_library("paho.mqtt.client", "mqtt")
        tls = tls_context(self.setup) if self._options.tls else None
        self._subscriptions = [_Subscription(channel.options) for channel in self.setup.inputs]
        try:
            for channel in self.setup.outputs:
                output = channel.options
                connection = Connection(self.setup, self._client_id(channel), self._note_echo)
                self._connections.append(connection)
                if channel.safe is not None:
                    will = output.encode(channel.safe)
                    connection.client.will_set(output.channel, will, qos=1, retain=output.retain)
                connection.open(self._keep_alive, tls)
        except DeviceError:
            self.close()
            raise
        # If a subscription fails, the outputs stay connected for their safe values.
        self._can_write = True
        self._subscribe(tls)
        self._can_read = True

    def read(self, tick: int) -> list[float]:
        with self._exchange(self._can_read):
            asked_at = time.monotonic()
            self._connections[-1].ping()
            self._caught_up_at = asked_at
            for connection in self._connections[:-1]:
                connection.keep_alive()
        return note_problems(self, [s.sample(self.setup.max_age) for s in self._subscriptions])

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        refused = []
        with self._exchange(self._can_write):
            for position, value in enumerate(values):
                if not self.is_due(position):
                    self._connections[position].keep_alive()
                elif not self._publish(position, value):
                    refused.append(position)
        if refused:
            topics = ", ".join(self.setup.outputs[at].options.channel for at in refused)
            raise WriteRefusedError(
                f"the broker did not pass on the message to {topics}; allow this user to publish "
                "and subscribe there, or set echo = false",
                refused,
            )

    def close(self) -> None:
        for connection in self._connections:
            # After a failure the broker sends the wills, so a safe value follows any late write.
            connection.close(cancel_will=not (self._has_failed and self._has_written))
        self._connections = []
        self._can_read = self._can_write = self._has_written = self._has_failed = False

    def _subscribe(self, tls: ssl.SSLContext | None) -> None:
        if self._options.echo:
            for connection, channel in zip(self._connections, self.setup.outputs, strict=True):
                connection.subscribe(channel.options.channel)
        if self.setup.inputs or not self.setup.outputs:
            listener = Connection(self.setup, f"looprig{uuid4().hex[:16]}", self._receive)
            try:
                listener.open(self._keep_alive, tls)
            except DeviceError:
                listener.close(cancel_will=False)
                raise
            self._connections.append(listener)
            self._caught_up_at = time.monotonic()
            for topic in {channel.options.channel for channel in self.setup.inputs}:
                listener.subscribe(topic)

    @contextmanager
    def _exchange(self, is_connected: bool) -> Iterator[None]:
        if not is_connected:
            raise DeviceError("it is not connected to the broker")
        self.progress()
        self._has_failed = True
        yield
        self._has_failed = False

    def _publish(self, position: int, value: float) -> bool:
        """False if the broker answers, but drops the message."""
        channel, connection = self.setup.outputs[position], self._connections[position]
        topic, payload = channel.options.channel, channel.options.encode(value)
        if value != channel.safe:
            # A broker that has stalled would pass the value on whenever it woke.
            self.progress()
            connection.ping()
        with self.pacer:
            self._echoes.clear()
            self._has_written = True
            # QoS 0, so that no broker keeps the value for a device that is away.
            connection.client.publish(topic, payload, qos=0, retain=channel.options.retain)
            connection.ping()
            self.progress()
            return not self._options.echo or connection.wait_until(
                lambda: (topic, payload) in self._echoes, self.setup.timeout
            )

    def _receive(self, message: "MQTTMessage") -> None:
        for subscription in self._subscriptions:
            if subscription.options.channel == message.topic:
                subscription.receive(message, self._caught_up_at)

    def _note_echo(self, message: "MQTTMessage") -> None:
        if not message.retain:
            self._echoes.append((message.topic, bytes(message.payload)))

    def _claim(self, channel: Channel) -> str:
        broker = f"{self._options.host.lower()}:{self._options.tcp_port}"
        return f"the MQTT topic {channel.options.channel} at {broker}"

    def _client_id(self, channel: Channel) -> str:
        """The same at each opening, so that the broker ends the older connection first."""
        identity = f"{socket.gethostname()} {channel.name} {channel.options.channel}"
        return f"looprig{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
