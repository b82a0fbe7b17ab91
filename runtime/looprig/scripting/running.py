"""What a script holds: the same methods on hardware, on plants, and in virtual time."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from html import escape
from types import TracebackType
from typing import Any, Protocol, Self

from looprig.choices import suggest
from looprig.durations import format_duration, parse_duration
from looprig.errors import InputError, LooprigError, RunError
from looprig.log.run import Run
from looprig.log.words import number_text, status_text, unsafe_warning
from looprig.rig.columns import TIME_COLUMNS
from looprig.rig.sources import plain_data
from looprig.scripting.condition import TIME_SLACK, Condition, readable_places

Duration = float | str | timedelta
Row = Sequence[float]
LOG = logging.getLogger("looprig")


class RunAccess(Protocol):
    """The way to one run."""

    columns: Sequence[str]
    trips: Mapping[str, str]
    # Whether the script started the run, and so has to end it.
    owned: bool
    # The timeout of a wait that has none, in seconds.
    longest_wait: float

    def newest(self) -> Row:
        """The present row or, once the run is over, its last."""

    def rows(self, on_gap: Callable[[], None]) -> Iterator[Row]:
        """The present row, and then each new one until the run ends."""

    def call(self, action: str, values: dict[str, Any] | None = None) -> dict[str, Any]:
        """As a request of the HTTP API."""

    def end(self, cause: str) -> dict[str, Any]:
        """End the run, unless it is over, and give its last run.json."""

    def recorded(self) -> Run: ...


class RunningRig:
    """A run that a script operates. ``looprig.start`` and ``looprig.attach`` make it.

    ``rig["temperature"]`` is a present value, by any name that a formula may read. Durations are
    seconds, or text such as ``"5 min"``.

    >>> import looprig
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> with looprig.start(rig, virtual=True) as running:
    ...     running.set({"c.setpoint": 5})
    ...     running.wait("y > 4", timeout="1 min")
    ...     print(running["c.setpoint"], running.t < 10)
    5.0 True
    """

    def __init__(self, access: RunAccess) -> None:
        self._access = access
        self._places = readable_places(access.columns)

    @property
    def t(self) -> float:
        """The run's time, in seconds."""
        return self._access.newest()[0]

    @property
    def run(self) -> Run:
        """All that has been recorded so far."""
        return self._access.recorded()

    def __getitem__(self, name: str) -> float:
        if name not in self._places:
            raise KeyError(f"there is no signal {name!r}; {suggest(name, self._places)}")
        return self._access.newest()[self._places[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def status(self) -> dict[str, Any]:
        """What ``looprig status --json`` prints."""
        return self._access.call("status")

    def set(self, values: Mapping[str, Any]) -> None:
        """Apply all of ``values``, such as ``{"heat.setpoint": 60}``, on the next tick, or none."""
        if not isinstance(values, Mapping):
            raise InputError('set takes a dict, as in {"heat.setpoint": 60}')
        self._command("set", {str(k): plain_data(v, str(k)) for k, v in values.items()})

    def reset(self) -> None:
        """Clear the trips. Raises ``LooprigError`` if one fires again at once."""
        self._require_no_trips(self._command("reset")["trips"], "after the reset")

    def note(self, text: str) -> None:
        """Add an event of kind ``note``, which the report shows."""
        self._command("note", {"text": str(text)})

    def sleep(self, duration: Duration) -> None:
        """Let this much of the run's time pass. Raises ``LooprigError`` if the run ends first."""
        seconds, end = _seconds(duration, "duration"), math.inf
        with self._stopping_on_interrupt():
            for row in self._access.rows(lambda: None):
                end = min(end, row[0] + seconds)
                if row[0] >= end * (1 - TIME_SLACK):
                    return
        raise self._ended(f"during a sleep of {format_duration(seconds)}")

    def wait(
        self, condition: str, *, stable: Duration = 0, timeout: Duration | None = None
    ) -> None:
        """Wait until a formula has been true on every tick for the time ``stable``.

        Raises ``TimeoutError`` after ``timeout``, and ``LooprigError`` on a trip or the run's end.
        """
        access, end = self._access, math.inf
        seconds = access.longest_wait if timeout is None else _seconds(timeout, "timeout")
        judge = Condition(condition, access.columns, _seconds(stable, "stable"))
        during = f"while waiting for {condition}"
        with self._stopping_on_interrupt():
            for row in access.rows(judge.forget):
                end = min(end, row[0] + seconds)
                self._require_no_trips(access.trips, during)
                if judge.is_met(row):
                    return
                if row[0] >= end * (1 - TIME_SLACK):
                    values = (f"; {n} is {number_text(row[self._places[n]])}" for n in judge.names)
                    raise TimeoutError(
                        f"gave up after {format_duration(seconds)} {during}{''.join(values)}"
                    )
        raise self._ended(during)

    def stop(self) -> None:
        """End the run, and return once its outputs are safe.

        Raises ``LooprigError`` if the run has failed, or an output could not be made safe.
        """
        self._stop("the script")

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._access.owned and error is None:
            self.stop()
        elif self._access.owned and error is not None:
            self._stop_because_of(error)

    def __repr__(self) -> str:
        row = zip(self._access.columns, self._access.newest(), strict=True)
        shown = (f"{n} = {number_text(v)}" for n, v in row if n not in TIME_COLUMNS[1:])
        return f"<RunningRig: {', '.join(shown)}>"

    def _repr_html_(self) -> str:
        row = zip(self._access.columns, self._access.newest(), strict=True)
        cells = (f"<tr><th>{escape(n)}</th><td>{number_text(v)}</td></tr>" for n, v in row)
        return f"<table>{''.join(cells)}</table>"

    def _command(self, action: str, values: dict[str, Any] | None = None) -> dict[str, Any]:
        with self._stopping_on_interrupt():
            answer = self._access.call(action, values)
        for warning in answer.get("warnings", ()) if action == "set" else ():
            LOG.warning("%s", warning)
        return answer

    @contextmanager
    def _stopping_on_interrupt(self) -> Iterator[None]:
        """In a notebook, the process outlives Ctrl-C, and there may be no ``with`` block."""
        try:
            yield
        except KeyboardInterrupt as error:
            if self._access.owned:
                self._stop_because_of(error)
            raise

    def _stop(self, cause: str) -> None:
        if trouble := _trouble(self._access.end(cause)):
            raise RunError(trouble)

    def _stop_because_of(self, error: BaseException) -> None:
        """The script's own exception goes on, with any trouble of the run added to it."""
        name = "Ctrl-C" if isinstance(error, KeyboardInterrupt) else type(error).__name__
        try:
            self._stop(f"{name} in the script")
        except LooprigError as trouble:
            if str(trouble) not in "\n".join([str(error), *getattr(error, "__notes__", ())]):
                error.add_note(str(trouble))

    def _ended(self, during: str) -> RunError:
        info = self.run.info
        status = status_text(info.get("status", ""), info.get("stopped_by"))
        how = "its supervisor is gone" if status == "running" else status
        return RunError(f"the run ended ({how}) {during}\n{_trouble(info)}".strip())

    def _require_no_trips(self, trips: Mapping[str, str], when: str) -> None:
        if trips:
            causes = "; ".join(f"{name}: {reason}" for name, reason in trips.items())
            raise RunError(f"the rig is tripped {when} ({causes})")


def _seconds(duration: Duration, name: str) -> float:
    return parse_duration(plain_data(duration, name))


def _trouble(info: Mapping[str, Any]) -> str:
    return f"{info.get('error', '')}\n{unsafe_warning(info.get('unsafe', {}))}".strip()
