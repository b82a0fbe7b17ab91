"""The base of a driver that has a serial port to itself."""

import time
from collections.abc import Sequence
from typing import ClassVar

from looprig.engine.devices.driver import DeviceSetup, Driver
from looprig.errors import DeviceError
from looprig_drivers.ports.finding import claims_of, line_of
from looprig_drivers.ports.options import PortOptions
from looprig_drivers.ports.wire import Wire


class SilenceError(DeviceError):
    """No answer came in time. The device may be listening all the same."""


class SetupError(DeviceError):
    """The device answers, but has refused a command of its ``setup``."""


class PortDriver(Driver):
    Options: ClassVar[type[PortOptions]] = PortOptions
    default_baud: ClassVar[int] = 9600
    # How long ``open`` waits for a board that reboots when its port is opened, in seconds.
    boot_time: ClassVar[float] = 5.0

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self.wire = Wire(setup.options, self.default_baud, setup.timeout, self.pacer)

    def claims(self) -> Sequence[str]:
        return claims_of(self.setup.options)

    def line(self) -> str:
        return line_of(self.setup.options)

    def open(self) -> None:
        self.close()
        self.wire.open()
        try:
            self.greet(time.monotonic() + self.boot_time)
        except (SilenceError, SetupError):
            # The port stays open, for the safe values.
            raise
        except BaseException:
            self.close()
            raise

    def greet(self, deadline: float) -> None:
        """The port has just been opened. Return once the right device is ready behind it."""

    def close(self) -> None:
        self.wire.close()
