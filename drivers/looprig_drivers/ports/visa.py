"""A VISA resource in the place of a serial port: GPIB, USBTMC, VXI-11 or HiSLIP."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from looprig.engine.devices.driver import Pacer
from looprig.errors import DeviceError
from looprig_drivers.extras import require_library
from looprig_drivers.ports.options import PortOptions
from looprig_drivers.ports.visa_names import is_byte_stream
from looprig_drivers.ports.wire import Wire
from looprig_drivers.worker import Worker

_VI_ERROR_TMO = -1073807339
_OPEN_TIMEOUT_S = 10.0
# What the library gets on top of a timeout, to report that timeout itself.
_SLACK_S = 0.25
# How long a command waits for a call that has overrun. pyvisa-py's VXI-11 overruns by 1 s.
_PATIENCE_S = 1.5
_LONGEST_LINE = 4096
_FLOW_CONTROL = {"none": 0, "xon-xoff": 1, "rts-cts": 2, "dsr-dtr": 4}


class VisaWire(Wire):
    """It never sends a device clear, which resets the outputs of some older instruments."""

    def __init__(
        self, options: PortOptions, library: str, end: bytes, timeout: float, pacer: Pacer
    ) -> None:
        super().__init__(options, 9600, timeout, pacer)
        self.speaks_unasked = is_byte_stream(self.name)
        self.has_baud = self.name.upper().startswith("ASRL")
        self._library = library
        self._end = end
        self._worker = Worker(self.name)
        self._resource: Any = None
        # After a read has failed, its answer could pass for the next one until it is reopened.
        self._read_failure = ""

    @property
    def is_open(self) -> bool:
        return self._worker.is_open

    @property
    def byte_time(self) -> float:
        return super().byte_time if self.has_baud else 0.0

    def open(self) -> None:
        self.close()
        require_library("pyvisa", "visa")
        opening = partial(self._connect, self._worker.begin())
        try:
            self._resource = self._call(opening, "opening", _OPEN_TIMEOUT_S)
        except DeviceError:
            self.close()
            raise
        self._quiet_since, self._heard_in_pause = time.monotonic(), b""
        self._read_failure = ""

    def close(self) -> None:
        self._worker.end(max(self._timeout, 1.0))

    def wait_out_pause(self) -> None:
        if self.speaks_unasked:
            super().wait_out_pause()
        elif (left := self._quiet_since + self.pacer.pause - time.monotonic()) > 0:
            time.sleep(left)
            self.pacer.waited += left

    def _write(self, data: bytes) -> None:
        self._call(partial(self._send, self._resource, data), "writing", self._timeout)

    def _read(self, wait: float) -> bytes:
        self._worker.require_no_latecomer()
        # An instrument that is read when it has nothing to say logs "Query UNTERMINATED".
        if not (wait or self.speaks_unasked):
            return b""
        if self._read_failure:
            raise DeviceError(self._read_failure)
        reading = self._line if self.speaks_unasked else self._message
        try:
            data: bytes = self._call(partial(reading, self._resource, wait), "reading", wait)
        except DeviceError as error:
            self._read_failure = str(error)
            raise
        if not self.speaks_unasked:
            self._quiet_since = time.monotonic()
        return data

    def _call(self, job: Callable[[], Any], what: str, timeout: float) -> Any:
        return self._worker.call_library(job, round(timeout + _SLACK_S, 3), what, _PATIENCE_S)

    def _connect(self, opened: ExitStack) -> Any:
        import pyvisa

        # The manager is shared by the whole process, so it stays open.
        manager = pyvisa.ResourceManager(self._library)
        resource = manager.open_resource(self.name, open_timeout=round(500 * _OPEN_TIMEOUT_S))
        opened.callback(resource.close)
        resource.read_termination = self._end[-1:].decode("latin-1")
        if self.has_baud:
            options, constants = self._options, pyvisa.constants
            resource.baud_rate, resource.data_bits = self.baud, options.data_bits
            resource.parity = constants.Parity[options.parity]
            resource.stop_bits = constants.StopBits(round(10 * options.stop_bits))
            resource.flow_control = constants.ControlFlow(_FLOW_CONTROL[options.flow_control])
        return resource

    def _send(self, resource: Any, data: bytes) -> None:
        resource.timeout = math.ceil(1000 * self._timeout)
        resource.write_raw(data)

    def _message(self, resource: Any, wait: float) -> bytes:
        data = _unless_timed_out(resource, wait, resource.read_raw)
        # The bus may mark the end of a message without any terminator.
        return data + self._end if data and not data.endswith(self._end[-1:]) else data

    def _line(self, resource: Any, wait: float) -> bytes:
        """Byte by byte, because a read that times out loses what it has got."""
        data, deadline = b"", time.monotonic() + wait
        while len(data) < _LONGEST_LINE and not data.endswith((b"\r", b"\n", self._end)):
            left = 0.0 if data else deadline - time.monotonic()
            byte = _unless_timed_out(resource, left, partial(resource.read_bytes, 1))
            data += byte
            if not byte or time.monotonic() > deadline + _SLACK_S / 2:
                break
        return data


def _unless_timed_out(resource: Any, wait: float, read: Callable[[], bytes]) -> bytes:
    resource.timeout = max(1, math.ceil(1000 * wait))
    try:
        return read()
    except Exception as error:
        if getattr(error, "error_code", None) == _VI_ERROR_TMO:
            return b""
        raise
