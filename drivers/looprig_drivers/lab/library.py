"""The base of a driver that calls a library on a worker thread, one output at a time."""

from collections.abc import Sequence

from looprig.engine.devices.driver import DeviceSetup, Driver
from looprig.errors import DeviceError, WriteRefusedError
from looprig_drivers.values import all_safe, require_finite
from looprig_drivers.worker import GRACE_S, Worker


class RefusedError(DeviceError):
    """One value or answer was rejected. The link to the device is sound."""


class LibraryDriver(Driver):
    selective_writes = True

    def __init__(self, setup: DeviceSetup, name: str) -> None:
        super().__init__(setup)
        self.worker = Worker(name)

    def set_output(self, position: int, value: float, patience: float) -> None:
        """``patience`` is the seconds for which to wait for an earlier call that is overdue."""
        raise NotImplementedError

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        refusals: dict[int, str] = {}
        failure: DeviceError | None = None
        for position, value in enumerate(values):
            # After a failure only safe values are still tried. Their module may be working.
            urgent = position in self.link_state.required_safe() or all_safe(self.setup, values)
            try:
                if urgent or not failure:
                    self.set_output(position, value, GRACE_S if urgent and not failure else 0.0)
            except RefusedError as error:
                refusals[position] = str(error)
            except DeviceError as error:
                failure = failure or error
        if failure:
            raise failure
        if refusals:
            raise WriteRefusedError("; ".join(refusals.values()), refusals)

    def close(self) -> None:
        self.worker.end(max(self.setup.timeout, 1.0))
