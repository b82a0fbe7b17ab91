"""The loop process: it opens the devices, ticks, and leaves the outputs safe."""

import gc
import io
import os
import signal
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection

from looprig.delegation import delegating_to
from looprig.engine.commands import Command
from looprig.engine.realtime import request_realtime, unpin
from looprig.errors import DeviceError, LooprigError, describe_crash
from looprig.files import FollowedFolder
from looprig.live.ipc.channels import PRINTED, Channels, Ended, Orders, Safing, Started
from looprig.live.ipc.interrupts import stop_with_cause, survive_sent_faults
from looprig.live.loop.safing import abandon_start, finish_safely
from looprig.live.loop.side_by_side import open_each
from looprig.live.loop.ticker import Ticker
from looprig.live.loop.waiting import await_devices
from looprig.plants.fmu import free_fmus
from looprig.rig.build.assembly import Assembly, assemble
from looprig.rig.load import parse_rig
from looprig.rig.resuming import resume_engine

# How long another thread may keep the interpreter from the tick.
_SWITCH_INTERVAL_S = 2e-4
# After a wait, the devices still have this long to open.
_OPENING_S = 90.0


def run_loop(
    orders: Orders, channels: Channels, supervisor: "Connection", calculator: "Connection"
) -> None:
    process = _LoopProcess(orders, channels, supervisor)
    folder = FollowedFolder(orders.folder)
    # SIGSEGV to the whole group ends this process alone, and the supervisor rescues the outputs.
    survive_sent_faults(False)
    stop_with_cause(process.stop)
    try:
        ended = process.run(calculator)
    except Exception as error:
        ended = Ended(0, False, describe_crash(error), {})
    try:
        supervisor.send(replace(ended, stopped_by=process.stopped_by))
    except OSError:
        process.orphaned = True
    if process.orphaned:
        from looprig.live.loop.orphan import close_folder, stand_in_for_supervisor

        close_folder(folder.find(), ended, channels.rows)
        stand_in_for_supervisor(orders, ended)
    # A thread stuck in a driver must not keep the process alive.
    free_fmus()
    os._exit(0)


def _warn(unsafe: dict[str, str]) -> None:
    lines = [f"DANGER: {name} is not safe yet: {why}\n" for name, why in unsafe.items()]
    if sys.__stderr__ is not None:
        with suppress(OSError):
            os.write(sys.__stderr__.fileno(), "".join(lines).encode())


class _Printed(io.TextIOBase):
    """Takes what a user's code prints, because a blocked terminal would stall the tick."""

    def __init__(self, outbox: deque[dict[str, object]]) -> None:
        self._outbox = outbox

    def write(self, text: str) -> int:
        self._outbox.append({"kind": PRINTED, "text": text[:2000]})
        return len(text)


class _LoopProcess:
    def __init__(self, orders: Orders, channels: Channels, supervisor: "Connection") -> None:
        self.orphaned = False
        self.stopped_by = ""
        self._orders = orders
        self._channels = channels
        self._supervisor = supervisor

    def stop(self, cause: str) -> None:
        self.stopped_by = self.stopped_by or cause
        self._channels.vitals.stop = True

    def run(self, calculator: "Connection") -> Ended:
        orders = self._orders
        with delegating_to(calculator):
            rig = parse_rig(orders.rig_text, orders.rig_path)
            assembly = assemble(rig, orders.hardware, orders.seed)
        ticker = Ticker(assembly, self._channels)
        sys.stdout = sys.stderr = _Printed(ticker.outbox)
        threading.Thread(target=self._listen, args=(ticker,), daemon=True).start()
        if sys.platform != "win32":
            signal.signal(signal.SIGCONT, lambda *_: setattr(ticker, "continued", time.monotonic()))
        if orders.hardware:
            await_devices(rig, self._say, self._allow_opening, lambda: self._channels.vitals.stop)
        if failed_start := self._open(assembly, ticker):
            return failed_start

        completed, failure = False, ""
        try:
            sys.setswitchinterval(_SWITCH_INTERVAL_S)
            gc.collect()
            gc.freeze()
            gc.disable()
            self._supervisor.send(
                Started({} if orders.speed else request_realtime(rig.period, rig.spin))
            )
            completed = ticker.run(orders.ticks, orders.speed)
        except BaseException as error:
            failure = describe_crash(error)
        self._channels.vitals.finishing = True
        unpin()
        ticker.show_life()
        unsafe = finish_safely(assembly, ticker.due, partial(self._tell, ticker))
        ticker.report()
        return Ended(ticker.due, completed, failure, unsafe)

    def _say(self, text: str) -> None:
        self._channels.send({"kind": PRINTED, "text": text})

    def _allow_opening(self) -> None:
        self._channels.vitals.alive_until = time.monotonic() + _OPENING_S

    def _tell(self, ticker: Ticker, news: dict[str, str]) -> None:
        """Pass on how the last write is going. Without a supervisor, say it on the terminal."""
        ticker.show_life()
        if not news:
            return
        try:
            self._supervisor.send(Safing(news))
        except OSError:
            failing = {name: why for name, why in news.items() if why}
            threading.Thread(target=_warn, args=(failing,), daemon=True).start()

    def _open(self, assembly: Assembly, ticker: Ticker) -> Ended | None:
        """Open every device, or leave each one that can be reached safe."""
        links = assembly.links
        failures = open_each(links)
        try:
            if failures:
                lines = [f"cannot open {n}: {describe_crash(e)}" for n, e in failures.items()]
                raise DeviceError("\n".join(lines))
            assembly.begin()
            if self._orders.resumed is not None:
                resume_engine(assembly.rig, assembly.engine, self._orders.resumed)
        except Exception as error:
            steps = {name for name, output in assembly.rig.outputs.items() if output.incremental}

            def moved(outputs: dict[str, str]) -> dict[str, str]:
                return {name: why for name, why in outputs.items() if name not in steps}

            unsafe = abandon_start(
                assembly.rig, links, failures, lambda news: self._tell(ticker, moved(news))
            )
            return Ended(0, False, describe_crash(error), moved(unsafe))
        return None

    def _listen(self, ticker: Ticker) -> None:
        """Prepare commands off the tick. The pipe closes when the supervisor dies."""
        try:
            while True:
                request = self._supervisor.recv()
                try:
                    command = Command(request.changes, "api") if request.changes else None
                except LooprigError as error:
                    print(f"a command was dropped: {error}")
                    ticker.inbox.append((request.number, 0.0, None))
                else:
                    ticker.inbox.append((request.number, request.expires, command))
        except (EOFError, OSError):
            self.orphaned = True
        finally:
            self._channels.vitals.stop = True
