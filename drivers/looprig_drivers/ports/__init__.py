"""What every driver on a serial port shares."""

from looprig_drivers.ports.driver import PortDriver, SilenceError
from looprig_drivers.ports.options import PortOptions
from looprig_drivers.ports.splitter import Splitter
from looprig_drivers.ports.wire import Wire

__all__ = ["PortDriver", "PortOptions", "SilenceError", "Splitter", "Wire"]
