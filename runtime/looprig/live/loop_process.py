"""The loop process: it opens the devices, ticks, and leaves the outputs safe."""

import gc
import io
import os
import sys
import threading
from collections import deque
from multiprocessing.connection import Connection

from looprig.engine.commands import Command
from looprig.engine.realtime import request_realtime, unpin
from looprig.errors import DeviceError, LooprigError, describe_crash
from looprig.live.channels import PRINTED, Channels, Ended, Orders, Started
from looprig.live.interrupts import stop_on_signals
from looprig.live.safing import finish_safely, rescue
from looprig.live.side_by_side import open_each
from looprig.live.ticker import Ticker
from looprig.rig.assembly import Assembly, assemble
from looprig.rig.load import parse_rig

# How long another thread may keep the interpreter from the tick.
_SWITCH_INTERVAL_S = 2e-4


def run_loop(orders: Orders, channels: Channels, supervisor: "Connection") -> None:
    stop_on_signals(lambda: setattr(channels.vitals, "stop", True))
    process = _LoopProcess(orders, channels, supervisor)
    try:
        ended = process.run()
    except Exception as error:
        ended = Ended(0, False, describe_crash(error), {})
    try:
        supervisor.send(ended)
    except OSError:
        process.orphaned = True
    if process.orphaned:
        from looprig.live.orphan import close_folder

        close_folder(orders.folder, ended)
    # A thread stuck in a driver must not keep the process alive.
    os._exit(0)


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
        self._orders = orders
        self._channels = channels
        self._supervisor = supervisor

    def run(self) -> Ended:
        orders = self._orders
        rig = parse_rig(orders.rig_text, orders.rig_path)
        assembly = assemble(rig, orders.hardware, orders.seed)
        ticker = Ticker(assembly, self._channels)
        sys.stdout = sys.stderr = _Printed(ticker.outbox)
        threading.Thread(target=self._listen, args=(ticker,), daemon=True).start()
        if failed_start := self._open(assembly):
            return failed_start

        completed, failure = False, ""
        try:
            sys.setswitchinterval(_SWITCH_INTERVAL_S)
            gc.collect()
            gc.freeze()
            gc.disable()
            self._supervisor.send(Started(request_realtime(rig.period)))
            completed = ticker.run(orders.ticks)
        except BaseException as error:
            failure = describe_crash(error)
        self._channels.vitals.finishing = True
        unpin()
        unsafe = finish_safely(assembly, ticker.due, ticker.show_life)
        ticker.report()
        return Ended(ticker.due, completed, failure, unsafe)

    def _open(self, assembly: Assembly) -> Ended | None:
        """Open every device, or leave those that did open safe."""
        links = assembly.links
        failures = open_each(links)
        try:
            if failures:
                lines = [f"cannot open {n}: {describe_crash(e)}" for n, e in failures.items()]
                raise DeviceError("\n".join(lines))
            assembly.begin()
        except Exception as error:
            for link in links.values():
                link.close()
            opened = links.keys() - failures.keys()
            unsafe = rescue(assembly.rig, opened, positions={})
            moved = {
                name: why
                for name, why in unsafe.items()
                if not assembly.rig.outputs[name].incremental
            }
            return Ended(0, False, describe_crash(error), moved)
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
                else:
                    ticker.inbox.append((request.number, command))
        except (EOFError, OSError):
            self.orphaned = True
        finally:
            self._channels.vitals.stop = True
