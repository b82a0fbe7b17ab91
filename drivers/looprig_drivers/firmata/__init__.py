"""Boards that run StandardFirmata."""

from looprig_drivers.firmata.driver import FirmataDriver

__all__ = ["FirmataDriver"]
