"""The supervisor: it records, serves the API, and makes the outputs safe if the loop cannot."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from looprig.errors import DeviceError, InputError, describe_crash
from looprig.files import secret_file
from looprig.live.http.client import ACCESS
from looprig.live.http.server import Server
from looprig.live.ipc.channels import Channels, Ended, Orders, Safing, Started
from looprig.live.ipc.interrupts import stop_with_cause, survive_sent_faults
from looprig.live.ipc.registry import Claims
from looprig.live.loop.safing import longest_attempt, retry_time
from looprig.live.loop.ticker import freeze_limit
from looprig.live.notices.notifier import Notifier
from looprig.live.supervisor.holding import Holding
from looprig.live.supervisor.operator import OperatorApi
from looprig.live.supervisor.recorder import Recorder
from looprig.live.supervisor.rescuer import Rescuer
from looprig.live.supervisor.systemd import ServiceManager
from looprig.live.supervisor.view import RunView
from looprig.live.supervisor.watch import WatchedLoop
from looprig.log.folder import RunFolder
from looprig.log.info import describe_run, utc_now
from looprig.log.resuming import Resumption
from looprig.log.words import simulation_label, unsafe_warning
from looprig.rig.build.assembly import simulated_devices
from looprig.rig.model import Rig
from looprig.rig.tables.unattended import NotifyTable

# Without events, run.json is brought up to date every few ticks, within these bounds.
_SHORTEST_INFO_S, _LONGEST_INFO_S = 0.5, 5.0


class Supervisor:
    """One run in real time. Making it claims the hardware and the folder; ``run`` does the rest.

    Listeners on ``view`` see every row and event. ``control`` exists once ``run`` has begun.
    """

    operator: OperatorApi

    def __init__(
        self,
        rig: Rig,
        *,
        hardware: bool,
        duration: float | None = None,
        out: Path | None = None,
        seed: int | None = None,
        server: Server | None = None,
        warnings: Sequence[str] = (),
        resumption: Resumption | None = None,
        speed: float | None = None,
        notify: bool = True,
    ) -> None:
        self.rig = rig
        self._resumption = resumption
        if speed is not None and (hardware or not 0 < speed < math.inf):
            raise InputError("--speed takes a number above 0, and needs --sim")
        self._speed = speed
        if duration is None and resumption:
            duration = resumption.left
        self._duration = duration
        self._ticks = None if duration is None else rig.ticks(duration)
        if self._ticks == 0:
            raise InputError("the duration must be above 0")
        self._simulated = simulated_devices(rig, hardware)
        self._hardware = [name for name in rig.devices if name not in self._simulated]
        self._seed = rig.seed if seed is None else seed
        self._info = describe_run(
            rig, self._seed, virtual_time=False, hardware=bool(self._hardware)
        )
        self._info["warnings"] = list(warnings)
        if speed:
            self._info["speed"] = speed
        if resumption:
            self._info["resumed"] = resumption.as_info()
        self.view = RunView(rig)
        self.started = False
        self._interval = rig.period / (speed or 1)
        self._channels = Channels(self.view.row_type.itemsize, self._interval)
        self._due = 0
        self._stopped_by = ""
        self._completed = False
        # What the last write has reported: why each output is not safe, or "" once it is.
        self._safing: dict[str, str] = {}
        self._rescuer: Rescuer | None = None
        self._service = ServiceManager()
        self._holding = Holding(rig, self._hardware)
        stop_s = longest_stop(rig, self._hardware)
        with ExitStack() as held:
            claims = held.enter_context(Claims())
            claims.claim(*self._holding.resources)
            self.server = server or Server()
            stop_with_cause(self.stop)
            survive_sent_faults()
            self.folder = RunFolder(rig, out)
            access: dict[str, Any] = {"url": self.server.url, "token": self.server.token}
            access.update(period=rig.period, longest_stop=stop_s)
            held.enter_context(secret_file(self.folder.path / ACCESS, json.dumps(access)))
            claims.list_run(lambda: self.folder.path, access)
            self._held = held.pop_all()
        self._recorder = Recorder(
            self.folder, tell=self.view.post_event, state=self._state, duration=duration
        )
        self.view.listeners.append(self._recorder.add)
        self._notify = notify
        self._notifier = Notifier(
            rig if notify else replace(rig, notify=NotifyTable()),
            simulation_label(self._info),
            lambda name, why: self.view.post_event("notice-failed", name=name, reason=why),
        )
        self._notifier.folder = self.folder.path
        self.view.listeners.append(lambda rows, events: self._notifier.hear(events))
        # What only the supervisor has found, for the caller to show.
        self.warnings = self._holding.warnings() + self._notifier.warnings()
        self._info["warnings"] += self.warnings

    def stop(self, cause: str = "the program that started it") -> None:
        """End the run. The first ``cause`` goes into run.json as ``stopped_by``."""
        self._stopped_by = self._stopped_by or cause
        self._channels.vitals.stop = True

    def complete(self) -> None:
        """End the run as finished, for a caller that decides its length as it goes."""
        self._completed = not self._stopped_by
        self._channels.vitals.stop = True

    def info(self, figures: bool = True) -> dict[str, Any]:
        """What run.json should say now. Its ``figures`` and timing cost more than all the rest."""
        view, lost = self.view, self._channels.rows.lost
        with view.changed:
            ticks = view.received + lost
            info = {**self._info, "ticks": ticks}
            if figures:
                info.update(timing=view.summary().timing())
            info.update(missed=max(0, max(self._due, view.tick + 1) - ticks))
            info.update(faults=view.state["faults"], trips=view.state["trips"])
            info.update({key: view.state.get(key, {}) for key in ("alarms", "alarm_counts")})
            if self.rig.sequences:
                info.update(sequences=view.status()["sequences"])
            info.setdefault("unsafe", self._unsafe_now())
            if figures:
                info.update(figures=view.summary().figures())
        if notices := self._notifier.report():
            info["notices"] = notices
        info.update(self._recorder.report(lost, self._channels.events.lost))
        return info

    def run(self) -> dict[str, Any]:
        """Run to the end, and return the last run.json. ``DeviceError`` if it never began."""
        rig, path = self.rig, self.folder.path.resolve()
        hardware = bool(self._hardware)
        orders = Orders(
            rig.text,
            rig.path,
            hardware,
            self._seed,
            self._ticks,
            path,
            self._speed,
            notify=self._notify,
        )
        if self._resumption:
            orders = replace(orders, resumed=self._resumption.state)
        if died := self._holding.earlier:
            self._notifier.tell({"t": 0.0, "kind": "died", "severity": "alarm"}, died.text)
        with self._held:
            self._holding.begin(path)
            if hardware:
                self._rescuer = Rescuer(rig, orders)
                self._held.callback(self._rescuer.close)
            loop = WatchedLoop(orders, self._channels, freeze_limit(rig), self._interval)
            self._held.callback(loop.close)
            self._info["pids"]["loop"] = loop.pid
            self.operator = OperatorApi(
                self.view,
                self.info,
                loop.send,
                stop=lambda: self.stop("the stop command"),
                simulates=bool(self._simulated),
                taken=lambda: self._channels.vitals.taken_request,
            )
            try:
                self.server.start(self.operator)
                ended = self._watch(loop)
            except BaseException as error:
                loop.kill()
                ended = self._rescue(f"the supervisor failed: {describe_crash(error)}")
            self._service.send("STOPPING=1")
            self._finish(ended)
            self._holding.end(self.started, ended.unsafe)
        # The claims are free by now, so a script may start the next run once `stop` returns.
        self.operator.end()
        self.server.close()
        self._send_last_notices(ended)
        if not self.started:
            self.folder.discard()
            raise DeviceError(f"{ended.error}\n{unsafe_warning(ended.unsafe)}".strip())
        return self.info()

    def _state(self) -> dict[str, Any] | None:
        """What a resumed run would go on from. It repeats keys of run.json, which may be lost."""
        if "saved" not in self.view.state:
            return None
        keys = ("rig_file", "hardware", "resumed")
        facts = {key: self._info[key] for key in keys if key in self._info}
        return {**facts, "duration": self._duration, "engine": self.view.state["saved"]}

    def _watch(self, loop: WatchedLoop) -> Ended:
        quiet_s = min(max(5 * self._interval, _SHORTEST_INFO_S), _LONGEST_INFO_S)
        noted, eventful = -math.inf, False
        while True:
            self._service.feed_watchdog()
            news = loop.poll()
            if isinstance(news, Started):
                self._info.update(started=utc_now(), realtime=news.realtime)
                self.started = True
                self._service.send("READY=1")
                if resumed := self._resumption:
                    self.view.add_event("resume", reason=resumed.text, **resumed.as_info())
            eventful |= self.view.drain(self._channels)
            if isinstance(news, Safing):
                self._hear_safing(news.outputs)
            if isinstance(news, Ended):
                if not news.unsafe or self._rescuer is None:
                    return news
                loop.kill()
                unsafe = self._rescuer.rescue_stuck(news.unsafe, self._hear_safing)
                return replace(news, unsafe=unsafe)
            if isinstance(news, str):
                return self._rescue(news)
            due = noted + (_SHORTEST_INFO_S if eventful else quiet_s)
            if self.started and time.monotonic() >= due:
                noted, eventful = time.monotonic(), False
                # Also here, so that memory stays flat while the recorder is stalled.
                self.view.summary()
                self._recorder.note(self.info)
                self._notifier.folder = self.folder.path
                self._notifier.watch_faults(self.view.state["failing"], self._run_time())

    def _run_time(self) -> float:
        return (self.view.tick + 1) * self.rig.period

    def _send_last_notices(self, ended: Ended) -> None:
        """Only once the outputs are safe, the folder is written and the devices are free."""
        status = self._info["status"] if self.started else "failed"
        reason = ended.error or self._info.get("stopped_by", "")
        self._notifier.tell_end(status, reason, ended.unsafe, self._run_time())
        for name, why in self._notifier.close().items():
            self.view.on_print(f"the last notices did not reach {name}: {why}\n")

    def _rescue(self, cause: str) -> Ended:
        if self._rescuer is None:
            return Ended(0, False, cause, {})
        positions = {} if self._channels.vitals.finishing else self.view.latest
        unsafe = self._rescuer.rescue(self._hardware, positions, self._hear_safing)
        return Ended(0, False, cause, unsafe)

    def _unsafe_now(self) -> dict[str, str]:
        outputs = self.view.state.get("unsafe", {}) | self._safing
        return {name: why for name, why in outputs.items() if why}

    def _hear_safing(self, news: dict[str, str]) -> None:
        """Say at once which outputs the last write has not reached, and when it does."""
        self._service.feed_watchdog()
        if not news:
            return
        before, self._safing = self._unsafe_now(), self._safing | news
        # A listener that fails must not end a rescue.
        with suppress(Exception):
            for name, why in news.items():
                if why:
                    self.view.add_event("unsafe", name=name, reason=why)
                elif name in before:
                    self.view.add_event("safe", name=name)
            if self.started:
                self._recorder.note(self.info)

    def _finish(self, ended: Ended) -> None:
        if self.started:
            self._due = ended.due
            ended = replace(ended, completed=ended.completed or self._completed)
            status = _final_status(ended, self.view.state["trips"])
            self._info.update(status=status, ended=utc_now(), unsafe=ended.unsafe)
            if ended.error:
                self._info["error"] = ended.error
                self.view.add_event("error", reason=ended.error)
            self._hear_safing(
                {n: why for n, why in ended.unsafe.items() if not self._safing.get(n)}
            )
            cause = "" if ended.completed else self._stopped_by or ended.stopped_by
            if cause:
                self._info["stopped_by"] = cause
            self.view.add_event("end", status=status, **({"reason": cause} if cause else {}))
            self._recorder.note(self.info)
        self._recorder.close()


def longest_stop(rig: Rig, devices: Sequence[str]) -> float:
    """A bound in seconds, for a loop that freezes, then a last write, and two rescues."""
    attempts = [longest_attempt(rig.devices[name].setup) for name in devices]
    return freeze_limit(rig) + 3 * (retry_time() + 2 * max(attempts, default=0.0))


def _final_status(ended: Ended, trips: Mapping[str, str]) -> str:
    if ended.error or ended.unsafe:
        return "failed"
    if trips:
        return "tripped"
    return "finished" if ended.completed else "stopped"
