"""A serial line that the Modbus units of one rig share."""

import threading
import time

from looprig.errors import DeviceError
from looprig_drivers.ports import PortOptions, Wire
from looprig_drivers.ports.finding import locate, true_name

_DEFAULT_BAUD = 9600
# Frames are 3.5 characters of 11 bits apart, and never less than this.
_GAP_BITS = 38.5
_SHORTEST_GAP_S = 1.75e-3

_buses: dict[str, "Bus"] = {}
_joining = threading.Lock()


class Bus:
    """``with bus as wire`` is one turn: a request and its answer, or its timeout."""

    def __init__(self, name: str, options: PortOptions, timeout: float) -> None:
        self.wire = Wire(options, _DEFAULT_BAUD, timeout)
        self._name = name
        self._settings = _settings_of(options)
        self._gap = max(_GAP_BITS / self.wire.baud, _SHORTEST_GAP_S)
        self._users = 0
        self._turn = threading.Lock()
        self._free_at = 0.0

    @classmethod
    def join(cls, options: PortOptions, timeout: float) -> "Bus":
        """The bus on that port, opened if no other unit has it open."""
        name = true_name(locate(options))
        with _joining:
            bus = _buses.setdefault(name, Bus(name, options, timeout))
            bus._users += 1
        try:
            if bus._settings != _settings_of(options):
                raise DeviceError(
                    f"the devices on {name} differ in baud, parity or bits; match them"
                )
            with bus._turn:
                if not bus.wire.is_open:
                    bus.wire.open()
        except DeviceError:
            bus.leave()
            raise
        return bus

    def leave(self) -> None:
        with _joining:
            self._users -= 1
            if self._users == 0:
                del _buses[self._name]
                self.wire.close()

    def __enter__(self) -> Wire:
        self._turn.acquire()
        if (wait := self._free_at - time.perf_counter()) > 0:
            time.sleep(wait)
        return self.wire

    def __exit__(self, *_: object) -> None:
        self._free_at = time.perf_counter() + self._gap
        self._turn.release()


def _settings_of(options: PortOptions) -> tuple[object, ...]:
    return (options.baud or _DEFAULT_BAUD, options.data_bits, options.parity, options.stop_bits)
