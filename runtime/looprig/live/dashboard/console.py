"""Answers one run's page, whether the run's own supervisor serves it or ``looprig view`` does.

Pages ask and nothing is pushed, so nothing queues up for one that is slow, and an answer is never
older than its question.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from looprig.engine.sequences.outlook import planned_course
from looprig.errors import InputError
from looprig.live.dashboard.attention import alerts_of
from looprig.live.dashboard.layout import layout_of, readings_of, targets_of
from looprig.live.dashboard.preferences import Preferences
from looprig.live.dashboard.source import Source
from looprig.live.dashboard.tuning.controllers import controller_line, running_controller
from looprig.live.dashboard.tuning.tuner import Tuner
from looprig.live.http.api import Answer, as_object
from looprig.log.export import csv_lines
from looprig.log.words import simulation_label
from looprig.report.envelope import HIGH, LOW
from looprig.rig.channels import output_channels
from looprig.rig.columns import TIME_COLUMNS, demand_column
from looprig.rig.document import parse_toml

# Small pieces, because the watchdog shares this interpreter.
_CSV_VALUES_AT_ONCE = 10_000
_MOST_TICKS = 2**60
_MOST_POINTS_AHEAD = 500


class Question(NamedTuple):
    query: Mapping[str, str]
    body: bytes

    @property
    def loop(self) -> str:
        return self.query.get("loop", "")

    def number(self, key: str, default: float) -> float:
        if key not in self.query:
            return default
        with suppress(ValueError):
            if math.isfinite(number := float(self.query[key])):
                return number
        raise InputError(f"{key} must be a number")


class Console:
    """``lasting`` says that the server outlives the run."""

    def __init__(self, source: Source, lasting: bool) -> None:
        self.source = source
        self.tuner = Tuner(source)
        # Hears the query of each update, and whether its answer told of the run's end.
        self.on_update: Callable[[Mapping[str, str], bool], None] = lambda query, ended: None
        self._lasting = lasting
        self._preferences = Preferences(source.rig.name)
        rig = source.rig
        # An input without filters has the same numbers in both of its columns.
        unwanted = {*TIME_COLUMNS[1:], *(n for n, table in rig.inputs.items() if not table.filters)}
        unwanted |= {demand_column(name) for name in output_channels(rig)}
        self._drawn = {n: place for place, n in enumerate(source.columns) if n not in unwanted}
        # However many pages ask, one thread at a time competes with the watchdog for each job.
        self._updating = threading.Lock()
        self._exporting = threading.Lock()

    def _layout(self, question: Question) -> dict[str, Any]:
        source = self.source
        status = source.status()
        return {
            **layout_of(source.rig, status["hardware"]),
            "label": simulation_label(status),
            "simulatedSignals": status["simulated"] if status["hardware"] else [],
            "folder": str(source.folder),
            "t": status["t"] or 0.0,
            "lasting": self._lasting,
            "running": status["status"] == "running",
            "remembered": self._preferences.read(),
        }

    def _update(self, question: Question) -> Response:
        source = self.source
        start, end = question.number("from", 0), question.number("to", math.inf)
        ticks = int(min(max(question.number("ticks", 1), 1), _MOST_TICKS))
        with self._updating:
            ended, status = source.snapshot()
            rough = source.rough
            answer = {
                "status": status,
                "ended": ended,
                "rough": rough,
                "folder": str(source.folder),
                "readings": readings_of(status),
                "targets": targets_of(status),
                "alerts": [alert._asdict() for alert in alerts_of(status)],
                "events": source.feed.events(int(question.number("after", 0))),
                "clock": {"start": _unix_time(status), "steps": source.feed.clock_steps},
                "trend": self._trend(start, end, ticks),
                "ahead": {} if ended else self._ahead(status),
                "controllers": {
                    name: controller_line(running_controller(source.rig, name, loop))
                    for name, loop in status["loops"].items()
                },
                "tuning": self.tuner.state(status) if source.tunable and not ended else {},
                "plants": source.feed.plant_settings,
            }
            self.on_update(question.query, ended)
            return Answer(answer)

    def _trend(self, start: float, end: float, ticks: int) -> dict[str, list[list[float | None]]]:
        """For each column, its lowest and its highest value in each slice."""
        envelope = self.source.between(start, end, ticks)
        values = np.where(np.isfinite(envelope), envelope, np.array(None))
        return {
            name: [values[:, LOW, place].tolist(), values[:, HIGH, place].tolist()]
            for name, place in self._drawn.items()
        }

    def _ahead(self, status: dict[str, Any]) -> dict[str, Any]:
        """By column, the course that the sequences plan, in seconds from now."""
        ahead = {}
        for name, entry in status.get("sequences", {}).items():
            if entry["state"] in ("running", "paused") and name in self.source.rig.sequences:
                course = planned_course(self.source.rig.sequences[name], entry["place"])
                for column, points in course.points.items():
                    ahead[column] = {"points": points[:_MOST_POINTS_AHEAD]}
        return ahead

    def _samples(self, question: Question) -> Response:
        rows = self.source.recorded()
        columns = rows.dtype.names or ()
        size = max(1, _CSV_VALUES_AT_ONCE // len(columns))
        lines = csv_lines(columns, (rows[at : at + size] for at in range(0, len(rows), size)))

        def pieces() -> Iterator[str]:
            while True:
                with self._exporting:
                    piece = next(lines, None)
                if piece is None:
                    return
                yield piece

        name = quote(f"{self.source.folder.name}.csv", safe="", errors="replace")
        headers = {"content-disposition": f"attachment; filename*=UTF-8''{name}"}
        return StreamingResponse(pieces(), headers=headers, media_type="text/csv")

    def _remember(self, question: Question) -> dict[str, Any]:
        self._preferences.write(as_object(question.body))
        return {}

    async def answer(self, path: str, request: Request) -> Response:
        if path not in ENDPOINTS:
            raise HTTPException(404)
        method, endpoint = ENDPOINTS[path]
        if (method == "POST") != (request.method == "POST"):
            raise HTTPException(405, headers={"allow": method})
        question = Question(request.query_params, await request.body())
        answer = await run_in_threadpool(endpoint, self, question)
        return answer if isinstance(answer, Response) else Answer(answer)


def _unix_time(status: dict[str, Any]) -> float | None:
    with suppress(KeyError, TypeError, ValueError):
        return datetime.fromisoformat(status["started"]).timestamp()
    return None


def _controller_setting(question: Question) -> dict[str, Any]:
    document = parse_toml(question.body.decode(errors="replace"), "controller")
    if list(document) != ["controller"]:
        raise InputError('expected one line, as in controller = { type = "pid", kp = 2 }')
    return {f"{question.loop}.controller": document["controller"]}


# Each path, its method, and what answers it.
ENDPOINTS: dict[str, tuple[str, Callable[[Console, Question], Response | dict[str, Any]]]] = {
    "/api/samples.csv": ("GET", Console._samples),
    "/page/layout": ("GET", Console._layout),
    "/page/update": ("GET", Console._update),
    "/page/remember": ("POST", Console._remember),
    "/page/controller": ("POST", lambda c, q: c.source.set(_controller_setting(q))),
    "/page/review": ("POST", lambda c, q: c.tuner.review(as_object(q.body))),
    "/page/review-controller": ("POST", lambda c, q: c.tuner.review(_controller_setting(q))),
    "/page/margins": ("POST", lambda c, q: c.tuner.margins(q.loop, as_object(q.body))),
    "/page/revert": ("POST", lambda c, q: c.tuner.revert(q.loop)),
    "/page/save": ("POST", lambda c, q: c.tuner.save(q.loop)),
    "/page/autotune": ("POST", lambda c, q: c.tuner.autotune(q.loop, as_object(q.body))),
}
