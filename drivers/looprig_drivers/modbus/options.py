"""The keys of a Modbus device. With ``host`` it speaks TCP, and otherwise RTU."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator, TypeAdapter

from looprig.rig.table import PathText, Whole
from looprig_drivers.modbus.points import WritableAddress
from looprig_drivers.ports.options import PortOptions, check_port

_DEFAULT_TCP_PORT = 502


def _port(value: Any) -> int | str:
    if isinstance(value, str) and not value.strip().isdecimal():
        return check_port(TypeAdapter(PathText).validate_python(value))
    number = float(value) if type(value) in (int, float, str) else 0.0
    if not (1 <= number <= 65535 and number.is_integer()):
        raise ValueError('expected a TCP port from 1 to 65535, or a serial port: "/dev/ttyUSB0"')
    return int(number)


class ModbusOptions(PortOptions):
    host: Annotated[str, Field(min_length=1)] | None = None
    port: Annotated[Any, PlainValidator(_port, json_schema_input_type=int | str)] = None
    unit_id: Annotated[Whole, Field(ge=0, le=255)] = 1
    heartbeat: WritableAddress | None = None

    @property
    def tcp_port(self) -> int:
        return int(self.port or _DEFAULT_TCP_PORT)

    def require_one_port(self) -> None:
        serial_keys = [key for key in self.given(*PortOptions.keys()) if key != "port"]
        if self.host is not None:
            if isinstance(self.port, str) or serial_keys:
                key = serial_keys[0] if serial_keys else f"port = {self.port!r}"
                raise ValueError(f"host is for Modbus TCP and {key} for RTU; remove one")
        elif isinstance(self.port, int) or not (self.port or serial_keys):
            raise ValueError('give host for Modbus TCP, or a serial port for RTU: port = "COM3"')
        elif self.unit_id == 0:
            raise ValueError("on a serial line unit_id 0 is a broadcast, which no one answers")
        else:
            super().require_one_port()
