"""The control lines of a serial port: fixed levels, RS-485 direction and the DSR handshake."""

import sys
import time
from contextlib import suppress

import serial
from serial.rs485 import RS485Settings

from looprig.errors import DeviceError
from looprig_drivers.ports.options import PortOptions

# Instruments accept about ten more characters after they have lowered DSR.
_BYTES_PER_DSR_CHECK = 8
_DSR_POLL_S = 0.002


def preset_levels(port: serial.Serial, options: PortOptions) -> None:
    """Before opening, so that pyserial sets the lines as it opens the port."""
    if options.dtr is not None:
        port.dtr = options.dtr
    if options.rts is not None:
        port.rts = options.rts
    if options.rs485 is not None:
        port.rts = options.rs485 == "rts-low"


class Transmitter:
    """Sends on a port whose control lines must be switched in software.

    The methods raise what pyserial raises.
    """

    def __init__(self, port: serial.Serial, timeout: float) -> None:
        self._port = port
        self._timeout = timeout

    def send(self, data: bytes, byte_time: float) -> None:
        raise NotImplementedError

    def _write_out(self, data: bytes, byte_time: float) -> None:
        """Return once the last stop bit has left. A USB adapter reports that too early."""
        self._port.write(data)
        done = time.monotonic() + len(data) * byte_time
        self._port.flush()
        time.sleep(max(0.0, done - time.monotonic()))


class RtsDirection(Transmitter):
    """Switches an RS-485 transceiver with RTS, where the port's driver cannot."""

    def __init__(self, port: serial.Serial, timeout: float, sending_level: bool) -> None:
        super().__init__(port, timeout)
        self._sending_level = sending_level

    def send(self, data: bytes, byte_time: float) -> None:
        self._port.rts = self._sending_level
        try:
            self._write_out(data, byte_time)
        finally:
            self._port.rts = not self._sending_level


class DsrHandshake(Transmitter):
    """Sends only while DSR is on. Windows does this itself, and POSIX systems do not."""

    _unsent = b""

    def send(self, data: bytes, byte_time: float) -> None:
        # Half a command would spoil the next one, so a command that was begun is finished first.
        self._send_unsent(byte_time)
        self._wait_for_dsr()
        self._unsent = data
        self._send_unsent(byte_time)

    def _send_unsent(self, byte_time: float) -> None:
        while self._unsent:
            self._wait_for_dsr()
            self._write_out(self._unsent[:_BYTES_PER_DSR_CHECK], byte_time)
            self._unsent = self._unsent[_BYTES_PER_DSR_CHECK:]

    def _wait_for_dsr(self) -> None:
        deadline = time.monotonic() + self._timeout
        while not self._port.dsr:
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"the device has kept DSR off for {self._timeout:g} s; check that the cable "
                    'carries DTR and DSR, or remove flow_control = "dsr-dtr"'
                )
            time.sleep(_DSR_POLL_S)


def transmitter_for(
    port: serial.Serial, options: PortOptions, timeout: float
) -> Transmitter | None:
    """For an open port. None where a plain write does all that is needed."""
    if options.rs485 is not None:
        sending_level = options.rs485 == "rts-high"
        if _system_switches_rts(port, sending_level):
            return None
        # A pseudo-terminal has no control lines.
        with suppress(OSError):
            port.rts = not sending_level
            return RtsDirection(port, timeout, sending_level)
    elif options.flow_control == "dsr-dtr" and sys.platform != "win32" and not options.is_remote:
        with suppress(OSError):
            _ = port.dsr
            return DsrHandshake(port, timeout)
    return None


def _system_switches_rts(port: serial.Serial, sending_level: bool) -> bool:
    # pyserial's URL handlers accept the setting and ignore it.
    if type(port) is not serial.Serial:
        return False
    try:
        port.rs485_mode = RS485Settings(sending_level, not sending_level)
    except (ValueError, NotImplementedError):
        port.rs485_mode = None
        return False
    return True
