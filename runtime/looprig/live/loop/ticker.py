"""Drives the engine in real time, and hands its rows and events to the supervisor."""

import gc
import threading
import time
from collections import deque

from looprig.durations import format_duration
from looprig.engine.commands import Command
from looprig.engine.engine import snapshot
from looprig.engine.realtime import elapsed_clock, request_realtime
from looprig.engine.scheduler import Scheduler
from looprig.live.ipc.channels import STATE, Channels
from looprig.live.loop.pacer import Pacer
from looprig.rig.build.assembly import Assembly
from looprig.rig.model import Rig

# With the supervisor's polling and a device's reopening, this stays within one second.
FROZEN_AFTER_S = 0.6
_FROZEN_AFTER_PERIODS = 3
# The scheduler's naps and the supervisor's polling must fit in any limit.
_LEAST_FREEZE_LIMIT_S = 0.2
SHORTEST_POLL_S, _LONGEST_POLL_S = 0.02, 0.2
_POLLS_A_TICK = 5
_SUSPEND_S = 0.5
_CHORES_EVERY_S = 0.25
_GARBAGE_WORTH_COLLECTING = 2000


def freeze_limit(rig: Rig) -> float:
    """For how many seconds the loop may stall, apart from waiting for a device."""
    if rig.freeze_limit is None:
        return max(FROZEN_AFTER_S, _FROZEN_AFTER_PERIODS * rig.period)
    return max(rig.freeze_limit, _LEAST_FREEZE_LIMIT_S)


def polling_time(interval: float, freeze_limit: float) -> float:
    """The seconds between two looks for news. A slow loop takes longer, which spares the CPU."""
    share = min(interval, freeze_limit / 3) / _POLLS_A_TICK
    return min(max(share, SHORTEST_POLL_S), _LONGEST_POLL_S)


class Ticker:
    """``inbox`` takes (number, expiry, command) from any thread; a command of None is a reset."""

    def __init__(self, assembly: Assembly, channels: Channels) -> None:
        self.inbox: deque[tuple[int, float, Command | None]] = deque()
        self.outbox: deque[dict[str, object]] = deque(maxlen=100)
        self.due = 0
        # When SIGCONT last came, by time.monotonic().
        self.continued = 0.0
        self._assembly = assembly
        self._engine = assembly.engine
        self._channels = channels
        self._done_request = 0
        self._expired: deque[int] = deque(maxlen=100)
        self._freeze_limit = freeze_limit(assembly.rig)
        self._thread = threading.get_ident()
        for link in assembly.links.values():
            link.announce_wait = self._allow_wait

    def show_life(self) -> None:
        self._channels.vitals.alive_until = time.monotonic() + max(
            self._freeze_limit, FROZEN_AFTER_S
        )

    def run(self, ticks: int | None, speed: float | None = None) -> bool:
        """Tick until the end or a stop. True if it reached the end. ``speed`` is a rehearsal's."""
        engine, vitals, put_row = self._engine, self._channels.vitals, self._channels.rows.put
        row, journal, inbox, limit = engine.row, engine.journal, self.inbox, self._freeze_limit
        simulator = self._assembly.simulator
        skips = simulator.skips if simulator else None
        clock, run_late = elapsed_clock(), self._assembly.rig.overrun == "late"
        spin, nap = self._assembly.rig.spin, polling_time(engine.period, limit)
        scheduler: Scheduler | Pacer
        scheduler = Scheduler(engine.period, clock, time.sleep, run_late, spin, nap)
        if speed:
            scheduler = Pacer(engine.period / speed, clock, time.sleep)
        chores_due = catching_up = 0.0
        # ``looked`` is on the clock that counts a sleep of the computer, and ``awake`` is not.
        looked, awake = clock(), time.monotonic()
        while not vitals.stop:
            vitals.alive_until = time.monotonic() + limit
            is_due = scheduler.wait()
            now = scheduler.started if is_due else clock()
            if now - looked > _SUSPEND_S:
                self._log_suspend(now - looked)
                # The plants are stepped through the gap, which takes time.
                catching_up += now - looked if simulator and not self._assembly.links else 0.0
            looked, awake = now, time.monotonic()
            if not is_due:
                continue
            tick = scheduler.tick
            # The last row's outputs get their whole period before the run ends.
            if ticks is not None and tick >= ticks:
                self.due = ticks
                return True
            self.due = tick
            if skips is not None and skips(tick):
                continue
            vitals.alive_until, catching_up = awake + limit + catching_up, 0.0
            if inbox:
                self._obey(tick)
                chores_due = 0.0
            engine.tick(tick)
            row[1] = scheduler.late
            row[2] = clock() - now
            put_row(engine.packed_row())
            self.due = tick + 1
            if journal.pending or now >= chores_due:
                chores_due = now + _CHORES_EVERY_S
                self._do_chores()
            if engine.ended:
                return True
            looked = clock()
            busy = looked - now
            # A long tick is an overrun, unless the process was stopped or the computer slept in it.
            if busy > _SUSPEND_S and (
                self.continued > awake or busy - (time.monotonic() - awake) > _SUSPEND_S
            ):
                self._log_suspend(busy)
        return False

    def report(self) -> None:
        """Send the events so far, and the state that they led to."""
        messages = self._engine.journal.take()
        while self.outbox:
            messages.append(self.outbox.popleft())
        requests = {"request": self._done_request, "expired": list(self._expired)}
        messages.append({"kind": STATE, **requests, **snapshot(self._engine)})
        for message in messages:
            self._channels.send(message)

    def _allow_wait(self, seconds: float) -> None:
        # A thread that reconnects must not vouch for a tick that is frozen.
        if threading.get_ident() == self._thread:
            self._channels.vitals.alive_until = time.monotonic() + self._freeze_limit + seconds

    def _log_suspend(self, seconds: float) -> None:
        reason = f"the loop did not run for {format_duration(round(seconds, 1))}"
        self._engine.journal.emit(self.due, "suspend", {"seconds": seconds, "reason": reason})
        self.report()

    def _do_chores(self) -> None:
        self.report()
        if gc.get_count()[0] > _GARBAGE_WORTH_COLLECTING:
            gc.collect()
        if self._channels.vitals.demoted:
            self._channels.vitals.demoted = False
            request_realtime(self._engine.period, self._assembly.rig.spin)

    def _obey(self, tick: int) -> None:
        while self.inbox:
            number, expires, command = self.inbox.popleft()
            # In this order: see ``OperatorApi``.
            self._channels.vitals.taken_request = self._done_request = number
            if time.monotonic() > expires:
                self._expired.append(number)
            elif command is None:
                self._engine.reset(tick)
            else:
                self._engine.dispatcher.apply(command, tick)
