"""Modbus, on pymodbus."""

from looprig_drivers.modbus.driver import ModbusDriver

__all__ = ["ModbusDriver"]
