"""Drives the engine in real time, and hands its rows and events to the supervisor."""

import gc
import json
import time
from collections import deque

from looprig.engine.commands import Command
from looprig.engine.realtime import request_realtime
from looprig.engine.scheduler import Scheduler
from looprig.engine.snapshot import snapshot
from looprig.live.channels import STATE, Channels
from looprig.rig.assembly import Assembly

# With the supervisor's polling and a device's reopening, this stays within one second.
FROZEN_AFTER_S = 0.6
_CHORES_EVERY_S = 0.25
_GARBAGE_WORTH_COLLECTING = 2000


class Ticker:
    """``inbox`` takes (number, command) from any thread; a command of None is a reset."""

    def __init__(self, assembly: Assembly, channels: Channels) -> None:
        self.inbox: deque[tuple[int, Command | None]] = deque()
        self.outbox: deque[dict[str, object]] = deque(maxlen=100)
        self.due = 0
        self._assembly = assembly
        self._engine = assembly.engine
        self._channels = channels
        self._done_request = 0
        self._longest_tick = max(FROZEN_AFTER_S, 3 * assembly.rig.period)
        for link in assembly.links.values():
            link.announce_wait = self._allow_wait

    def show_life(self) -> None:
        self._channels.vitals.promise = time.monotonic() + FROZEN_AFTER_S

    def run(self, ticks: int | None) -> bool:
        """Tick until the end or a stop. True if it reached the end."""
        engine, vitals, put_row = self._engine, self._channels.vitals, self._channels.rows.put
        row, journal, inbox = engine.row, engine.journal, self.inbox
        simulator = self._assembly.simulator
        skips = simulator.skips if simulator else None
        # perf_counter is monotonic, and fine-grained on Windows too.
        scheduler = Scheduler(engine.period, time.perf_counter, time.sleep)
        chores_due = 0.0
        while not vitals.stop:
            vitals.promise = time.monotonic() + FROZEN_AFTER_S
            if not scheduler.wait():
                continue
            tick = scheduler.tick
            # The last row's outputs get their whole period before the run ends.
            if ticks is not None and tick >= ticks:
                self.due = ticks
                return True
            self.due = tick
            if skips is not None and skips(tick):
                continue
            vitals.promise = time.monotonic() + self._longest_tick
            if inbox:
                self._obey(tick)
                chores_due = 0.0
            engine.tick(tick)
            row[1] = scheduler.late
            row[2] = time.perf_counter() - scheduler.started
            put_row(engine.packed_row())
            self.due = tick + 1
            if journal.pending or scheduler.started >= chores_due:
                chores_due = scheduler.started + _CHORES_EVERY_S
                self._do_chores()
        return False

    def report(self) -> None:
        """Send the events so far, and the state that they led to."""
        messages = self._engine.journal.take()
        while self.outbox:
            messages.append(self.outbox.popleft())
        messages.append({"kind": STATE, "request": self._done_request, **snapshot(self._engine)})
        for message in messages:
            self._channels.events.put(json.dumps(message, default=str).encode() + b"\n")

    def _allow_wait(self, seconds: float) -> None:
        self._channels.vitals.promise = time.monotonic() + self._longest_tick + seconds

    def _do_chores(self) -> None:
        self.report()
        if gc.get_count()[0] > _GARBAGE_WORTH_COLLECTING:
            gc.collect()
        if self._channels.vitals.demoted:
            self._channels.vitals.demoted = False
            request_realtime(self._engine.period)

    def _obey(self, tick: int) -> None:
        while self.inbox:
            self._done_request, command = self.inbox.popleft()
            if command is None:
                self._engine.reset(tick)
            else:
                self._engine.settings.apply(command, tick)
