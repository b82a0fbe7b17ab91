"""The supervisor: it records, serves the API, and makes the outputs safe if the loop cannot."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from looprig.errors import DeviceError, InputError, describe_crash
from looprig.live.channels import Channels, Ended, Orders, Started
from looprig.live.client import access_kept
from looprig.live.control import Control
from looprig.live.interrupts import stop_on_signals
from looprig.live.outcome import final_status, unsafe_warning
from looprig.live.recorder import Recorder
from looprig.live.registry import Claims, listed_as_live
from looprig.live.safing import rescue, rescue_stuck
from looprig.live.server import Server
from looprig.live.view import RunView
from looprig.live.watch import WatchedLoop
from looprig.log.folder import RunFolder
from looprig.log.info import describe_run, utc_now
from looprig.rig.assembly import simulated_devices
from looprig.rig.model import Rig

_INFO_EVERY_S = 0.5


class Supervisor:
    """One run in real time. Making it claims the hardware and the folder; ``run`` does the rest.

    Listeners on ``view`` see every row and event. ``control`` exists once ``run`` has begun.
    """

    control: Control

    def __init__(
        self,
        rig: Rig,
        *,
        hardware: bool,
        duration: float | None = None,
        out: Path | None = None,
        seed: int | None = None,
        server: Server | None = None,
    ) -> None:
        self.rig = rig
        self._ticks = None if duration is None else rig.ticks(duration)
        if self._ticks == 0:
            raise InputError("the duration must be above 0")
        self._simulated = simulated_devices(rig, hardware)
        self._hardware = [name for name in rig.devices if name not in self._simulated]
        self._seed = rig.seed if seed is None else seed
        self._info = describe_run(
            rig, self._seed, virtual_time=False, hardware=bool(self._hardware)
        )
        self.view = RunView(rig)
        self.started = False
        self._channels = Channels(self.view.row_type.itemsize, rig.period)
        self._due = 0
        with Claims() as claims:
            for resource in self._resources():
                claims.claim(resource)
            self.server = server or Server()
            stop_on_signals(self.stop)
            self.folder = RunFolder(rig, out)
            claims.sign(f"the run in {self.folder.path.resolve()} (process {os.getpid()})")
            claims.enter_context(
                access_kept(self.folder.path, self.server.url, self.server.token, rig.period)
            )
            claims.enter_context(listed_as_live(self.folder.path))
            self._held = claims.pop_all()
        self._recorder = Recorder(self.folder)
        self.view.listeners.append(self._recorder.add)

    def stop(self) -> None:
        self._channels.vitals.stop = True

    def info(self) -> dict[str, Any]:
        """What run.json should say now."""
        view, lost = self.view, self._channels.rows.lost
        with view.changed:
            summary, ticks = view.summary(), view.received + lost
            info = {**self._info, "ticks": ticks, "timing": summary.timing()}
            info.update(missed=max(0, max(self._due, view.tick + 1) - ticks))
            info.update(faults=view.state["faults"], trips=view.state["trips"])
            info.update(dropped=lost + self._recorder.dropped, figures=summary.figures())
        if info["dropped"]:
            info["dropped_because"] = self._recorder.problem or "the supervisor was held up"
        if self._channels.events.lost:
            info["dropped_events"] = self._channels.events.lost
        return info

    def run(self) -> dict[str, Any]:
        """Run to the end, and return the last run.json. ``DeviceError`` if it never began."""
        rig, path = self.rig, self.folder.path.resolve()
        hardware = bool(self._hardware)
        orders = Orders(rig.text, rig.path, hardware, self._seed, self._ticks, path)
        with self._held:
            loop = WatchedLoop(orders, self._channels)
            self._held.callback(loop.close)
            self._info["pids"]["loop"] = loop.pid
            self.control = Control(
                self.view, self.info, loop.send, self.stop, bool(self._simulated)
            )
            try:
                self.server.start(self.control)
                ended = self._watch(loop)
            except BaseException as error:
                loop.kill()
                ended = self._rescue(f"the supervisor failed: {describe_crash(error)}")
            self._finish(ended)
        # The claims are free by now, so a script may start the next run once `stop` returns.
        self.control.end()
        self.server.close()
        if not self.started:
            self.folder.discard()
            raise DeviceError(f"{ended.error}\n{unsafe_warning(ended.unsafe)}".strip())
        return self.info()

    def _resources(self) -> list[str]:
        devices = [self.rig.devices[name] for name in self._hardware]
        try:
            ports = [port for d in devices if d.driver for port in d.driver(d.setup).claims()]
        except Exception as error:
            raise DeviceError(describe_crash(error)) from error
        return [*ports, str(self.rig.path.resolve())] if devices else []

    def _watch(self, loop: WatchedLoop) -> Ended:
        info_due = 0.0
        while True:
            news = loop.poll()
            if isinstance(news, Started):
                self._info.update(started=utc_now(), realtime=news.realtime)
                self.started = True
            self.view.drain(self._channels)
            if isinstance(news, Ended):
                if not news.unsafe:
                    return news
                loop.kill()
                return replace(news, unsafe=rescue_stuck(self.rig, news.unsafe))
            if isinstance(news, str):
                return self._rescue(news)
            if self.started and time.monotonic() >= info_due:
                info_due = time.monotonic() + _INFO_EVERY_S
                # Also here, so that memory stays flat while the recorder is stalled.
                self.view.summary()
                self._recorder.note(self.info)

    def _rescue(self, cause: str) -> Ended:
        positions = {} if self._channels.vitals.finishing else self.view.latest
        return Ended(0, False, cause, rescue(self.rig, self._hardware, positions))

    def _finish(self, ended: Ended) -> None:
        if self.started:
            self._due = ended.due
            status = final_status(ended, self.view.state["trips"])
            self._info.update(status=status, ended=utc_now(), unsafe=ended.unsafe)
            if ended.error:
                self._info["error"] = ended.error
                self.view.add_event("error", reason=ended.error)
            for name, reason in ended.unsafe.items():
                self.view.add_event("unsafe", name=name, reason=reason)
            self.view.add_event("end", status=status)
            self._recorder.note(self.info)
        self._recorder.close()
