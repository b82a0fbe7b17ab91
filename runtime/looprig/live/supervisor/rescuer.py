"""Writes the safe values for a loop that could not, from a process that can be killed.

The process is started with the run and then waits, so its memory, files and code are there when
they are needed, and whatever hung the loop cannot hang the supervisor.
"""

import os
import sys
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection

from looprig.delegation import delegating_to
from looprig.engine.devices.reconnecting import STUCK
from looprig.errors import describe_crash
from looprig.live.ipc.channels import Orders, Safing
from looprig.live.ipc.children import start_child
from looprig.live.ipc.interrupts import stop_on_signals
from looprig.live.loop.safing import Report, device_behind, guarded, rescue
from looprig.rig.load import parse_rig
from looprig.rig.model import Rig

_STARTING_S = 30.0
# A rescue reports every 50 ms, unless a driver holds the interpreter.
_SILENT_S = 3.0
_POLL_S = 0.02
_EXITING_S = 2.0


class Rescuer:
    def __init__(self, rig: Rig, orders: Orders) -> None:
        self._rig = rig
        self._orders = orders
        self._standby = _Process(orders)

    def close(self) -> None:
        self._standby.kill()

    def rescue(
        self, devices: Collection[str], positions: Mapping[str, float], report: Report
    ) -> dict[str, str]:
        """Returns what could not be made safe, and why. It never raises for a device's sake."""
        state: dict[str, str] = {}

        def hear(news: dict[str, str]) -> None:
            state.update(news)
            report(news)

        def left_in(device: str) -> list[str]:
            names = [*guarded(self._rig, device), *(n for n in state if n == device)]
            return [name for name in names if state.get(name) != ""]

        self._standby.begin(list(devices), positions)
        _follow([self._standby], hear)
        if not self._standby.problem:
            return self._standby.unsafe

        # It died or hung. Now each device gets a process, so that one driver spoils no other.
        problems = {device: self._standby.problem for device in devices if left_in(device)}
        hear({n: f"{why}; trying anew" for d, why in problems.items() for n in left_in(d)})
        processes = {}
        for device in problems:
            try:
                processes[device] = _Process(self._orders)
            except OSError as error:
                problems[device] = f"no process could be started to rescue it: {error}"
            else:
                # Steps that the first process may have sent must not be sent again.
                processes[device].begin([device], {} if self._standby.began else positions)
        _follow(list(processes.values()), hear)
        unsafe: dict[str, str] = {}
        for device, problem in problems.items():
            process = processes.get(device)
            if process and not process.problem:
                unsafe |= process.unsafe
            else:
                unsafe |= dict.fromkeys(left_in(device), process.problem if process else problem)
        return {name: why for name, why in unsafe.items() if state.get(name) != ""}

    def rescue_stuck(self, unsafe: Mapping[str, str], report: Report) -> dict[str, str]:
        """Try again the devices that a hung driver held. Returns what is unsafe after that."""
        device_of = {name: device_behind(self._rig, name) for name in unsafe}
        devices = {device_of[name] for name, why in unsafe.items() if why.startswith(STUCK)}
        others = {name: why for name, why in unsafe.items() if device_of[name] not in devices}
        return others | (self.rescue(devices, {}, report) if devices else {})


class _Process:
    """When it is over, ``unsafe`` is its result, or ``problem`` says why there is none."""

    def __init__(self, orders: Orders) -> None:
        self._process, self._pipe = start_child(_stand_by, orders)
        self._deadline = 0.0
        self.began = False
        self.unsafe: dict[str, str] = {}
        self.problem = ""

    def begin(self, devices: list[str], positions: Mapping[str, float]) -> None:
        self._deadline = time.monotonic() + _STARTING_S
        with suppress(OSError):
            self._pipe.send((devices, dict(positions)))

    def is_over(self, hear: Callable[[dict[str, str]], None]) -> bool:
        try:
            while self._pipe.poll():
                message = self._pipe.recv()
                if isinstance(message, str):
                    self.problem = f"the rescue failed: {message}"
                    return True
                if isinstance(message, dict):
                    self.unsafe = message
                    return True
                self._deadline = time.monotonic() + _SILENT_S
                if isinstance(message, Safing):
                    self.began = True
                    hear(message.outputs)
        except (EOFError, OSError):
            self.problem = "the rescue process died"
        else:
            if time.monotonic() > self._deadline:
                self.problem = "the rescue process froze"
        return bool(self.problem)

    def kill(self) -> None:
        self._process.kill()
        self._process.join(_EXITING_S)
        self._pipe.close()


def _follow(processes: list[_Process], hear: Callable[[dict[str, str]], None]) -> None:
    while processes:
        time.sleep(_POLL_S)
        for process in list(processes):
            if process.is_over(hear):
                process.kill()
                processes.remove(process)


def _stand_by(orders: Orders, supervisor: "Connection", calculator: "Connection") -> None:
    """Sends ``Safing`` while it works, and last what is unsafe, or text if it failed."""
    stop_on_signals(lambda: None)
    # A driver that prints must not wait for a blocked terminal.
    sys.stdout = sys.stderr = open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123, SIM115

    def send(message: object) -> None:
        # A rescue that has begun goes on without the supervisor.
        with suppress(OSError):
            supervisor.send(message)

    try:
        with delegating_to(calculator):
            rig = parse_rig(orders.rig_text, orders.rig_path)
        # Says that it is ready, and so must answer promptly.
        send(None)
        devices, positions = supervisor.recv()
        send(Safing({}))
        send(rescue(rig, devices, positions, lambda news: send(Safing(news))))
    except BaseException as error:
        send(describe_crash(error))
    # A thread stuck in a driver must not keep the process alive.
    os._exit(0)
