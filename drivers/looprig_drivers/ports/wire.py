"""A serial port on which nothing waits past its deadline, and every failure is a DeviceError."""

import os
import select
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import serial

from looprig.engine.devices.driver import Pacer
from looprig.errors import DeviceError
from looprig_drivers.ports.control_lines import Transmitter, preset_levels, transmitter_for
from looprig_drivers.ports.finding import explain_failure, locate, true_name
from looprig_drivers.ports.options import PortOptions

if sys.platform == "win32":
    _FAILURES: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import termios

    _FAILURES = (OSError, ValueError, termios.error)

_CHUNK = 4096
# A device that never pauses must not hold up the tick.
_MOST_CHUNKS = 64
# How long one read blocks on a port that select cannot watch.
_GLANCE_S = 0.002
_LONGEST_QUEUE_S = 0.25
_PSEUDO_TERMINALS = ("/dev/pts/", "/dev/ttys")


class Wire:
    """Deadlines are on ``time.monotonic``. A port that fails is closed.

    With a ``pacer``, each ``send`` is one message. Its pause counts from the last byte that was
    sent or received.
    """

    def __init__(
        self, options: PortOptions, default_baud: int, timeout: float, pacer: Pacer | None = None
    ) -> None:
        self.pacer = pacer or Pacer(0.0)
        # True for a device that sends unasked. What it sends then does not delay a message.
        self.streams = False
        # False for a bus on which a device can only answer, so that there is nothing to discard.
        self.speaks_unasked = True
        self.has_baud = True
        self.name = options.port or "the serial port"
        self.baud = options.baud or default_baud
        self._options = options
        self._timeout = timeout
        self._port: serial.Serial | None = None
        self._descriptor: int | None = None
        # For a plain POSIX port, the descriptor is used directly, which spares system calls.
        self._direct = False
        self._transmitter: Transmitter | None = None
        self._bits_per_byte = 1 + options.data_bits + (options.parity != "none") + options.stop_bits
        self._sending_until = 0.0
        self._quiet_since = 0.0
        self._heard_in_pause = b""
        self._why_closed = "is not open"

    @property
    def is_open(self) -> bool:
        return self._port is not None

    @property
    def byte_time(self) -> float:
        """The seconds that one character takes on the line."""
        return self._bits_per_byte / self.baud

    def open(self) -> None:
        self.close()
        self.name = locate(self._options)
        try:
            self._port = port = self._configured()
            port.open()
            _send_without_delay(port)
            self._transmitter = transmitter_for(port, self._options, self._timeout)
            self._descriptor = _descriptor_of(port)
            if self._descriptor is not None:
                port.timeout = 0
            self._direct = type(port) is serial.Serial and self._descriptor is not None
        except Exception as error:
            # pyserial's URL handlers raise all kinds.
            self.close()
            raise DeviceError(explain_failure(self.name, error)) from error
        # Another process may have used the device a moment ago.
        self._quiet_since, self._heard_in_pause = time.monotonic(), b""
        # Spares 16 ms a reply on FTDI adapters. Most other ports refuse it.
        with suppress(AttributeError, NotImplementedError, *_FAILURES):
            getattr(port, "set_low_latency_mode")(True)  # noqa: B009 - absent on Windows

    def close(self) -> None:
        port, self._port = self._port, None
        self._why_closed = "is not open"
        if port is not None:
            with suppress(*_FAILURES):
                port.close()

    def change_baud(self, baud: int) -> None:
        """Without closing the port, which would reboot most boards."""
        try:
            self._opened().baudrate = self.baud = baud
        except _FAILURES as error:
            raise self._lost(error) from error

    def send(self, data: bytes) -> None:
        self.wait_out_pause()
        with self.pacer:
            self._write(data)
        if self.pacer.pause:
            sent = 0 if self._transmitter else len(data)
            self._quiet_since = time.monotonic() + sent * self.byte_time

    def wait_out_pause(self) -> None:
        """Return once the line has been quiet for the pause. What arrives meanwhile is kept."""
        if not (pause := self.pacer.pause):
            return
        began = time.monotonic()
        if self.streams:
            time.sleep(max(0.0, self._quiet_since + pause - began))
        else:
            # A device that never falls silent must still get its safe values.
            give_up = max(began, self._quiet_since) + pause + self._timeout
            chunk = self._read(0.0)
            # The LF of an answer that was taken at its CR may have waited here since the last tick.
            if chunk.strip():
                self._quiet_since = max(self._quiet_since, began)
            while True:
                self._heard_in_pause = (self._heard_in_pause + chunk)[-_CHUNK * _MOST_CHUNKS :]
                left = min(self._quiet_since + pause, give_up) - time.monotonic()
                if left <= 0:
                    break
                if chunk := self._read(left):
                    self._quiet_since = time.monotonic()
        self.pacer.waited += time.monotonic() - began

    def _write(self, data: bytes) -> None:
        port = self._opened()
        try:
            if self._transmitter is not None:
                self._transmitter.send(data, self.byte_time)
                return
            self._require_room(port, len(data))
            if self._direct and self._descriptor is not None:
                try:  # noqa: SIM105 - suppress is slow
                    data = data[os.write(self._descriptor, data) :]
                except BlockingIOError:
                    pass
            if data:
                port.write(data)
        except _FAILURES as error:
            # Closing would wait for what flow control holds back.
            with suppress(*_FAILURES):
                port.reset_output_buffer()
            raise self._lost(error) from error

    def backlog(self) -> bytes:
        """All that has arrived. One read does not get it, because the system hands over 4 KB."""
        chunks: list[bytes] = []
        while len(chunks) < _MOST_CHUNKS and (chunk := self._receive(0.0)):
            chunks.append(chunk)
        return b"".join(chunks)

    def until(self, deadline: float) -> Iterator[bytes]:
        """What arrives up to the deadline, with a last look after it in case we were held up."""
        while True:
            left = deadline - time.monotonic()
            if chunk := self._receive(max(left, 0.0)):
                yield chunk
            if left <= 0:
                return

    def _receive(self, wait: float) -> bytes:
        if chunk := self._heard_in_pause:
            self._heard_in_pause = b""
            return chunk
        chunk = self._read(wait)
        if chunk and self.pacer.pause and not self.streams and (wait or chunk.strip()):
            self._quiet_since = time.monotonic()
        return chunk

    def _read(self, wait: float) -> bytes:
        port = self._opened()
        try:
            if self._descriptor is not None:
                if not select.select([self._descriptor], [], [], wait)[0]:
                    return b""
                # If a ready port gives nothing, pyserial's own read raises the right error.
                return (self._direct and os.read(self._descriptor, _CHUNK)) or port.read(_CHUNK)
            # Setting a timeout for each read would renegotiate an RFC 2217 port.
            count = port.in_waiting
            return port.read(count or 1) if count or wait else b""
        except BlockingIOError:
            return b""
        except _FAILURES as error:
            raise self._lost(error) from error

    def _require_room(self, port: serial.Serial, size: int) -> None:
        """Commands that outrun the baud rate would queue for seconds, the safe values last."""
        now, byte_time = time.monotonic(), self.byte_time
        longest = max(self._timeout, _LONGEST_QUEUE_S)
        if self._sending_until - now > longest:
            # USB and network ports may be far quicker than their baud rate.
            self._sending_until = now + getattr(port, "out_waiting", 0) * byte_time
            if self._sending_until - now > longest:
                raise DeviceError(
                    f"{self.name} cannot keep up at {self.baud} baud; raise baud or the period"
                )
        self._sending_until = max(self._sending_until, now) + size * byte_time

    def _opened(self) -> serial.Serial:
        if self._port is None:
            raise DeviceError(f"{self.name} {self._why_closed}")
        return self._port

    def _lost(self, error: Exception) -> DeviceError:
        self.close()
        stuck = isinstance(error, serial.SerialTimeoutException)
        self._why_closed = "takes no more data" if stuck else f"is disconnected: {error}"
        return DeviceError(f"{self.name} {self._why_closed}")

    def _configured(self) -> serial.Serial:
        options = self._options
        port = serial.serial_for_url(
            self.name,
            do_not_open=True,
            baudrate=self.baud,
            stopbits=options.stop_bits,
            xonxoff=options.flow_control == "xon-xoff",
            rtscts=options.flow_control == "rts-cts",
            # Elsewhere this would only keep pyserial from raising DTR.
            dsrdtr=options.flow_control == "dsr-dtr" and sys.platform == "win32",
            timeout=_GLANCE_S,
            exclusive=True,
        )
        if not true_name(self.name).startswith(_PSEUDO_TERMINALS):
            port.bytesize = options.data_bits
            port.parity = options.parity[0].upper()
        if not self.name.lower().startswith("rfc2217://"):
            port.write_timeout = self._timeout
        preset_levels(port, options)
        return port


def _send_without_delay(port: serial.Serial) -> None:
    """Nagle's algorithm would hold a command back until the one before it is acknowledged."""
    connection = getattr(port, "_socket", None)
    if isinstance(connection, socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _descriptor_of(port: serial.Serial) -> int | None:
    try:
        return port.fileno()
    except OSError:
        return None
