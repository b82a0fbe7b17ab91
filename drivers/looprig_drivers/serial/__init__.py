"""Any device that speaks in lines of text."""

from looprig_drivers.serial.driver import SerialDriver

__all__ = ["SerialDriver"]
