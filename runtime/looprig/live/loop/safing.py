"""The last write: puts the outputs in their safe state, each device in a thread of its own."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from looprig.durations import format_duration, parse_duration
from looprig.engine.devices.driver import DeviceSetup
from looprig.engine.devices.reconnecting import CLOSING_FAILED, STUCK, ReconnectingDriver
from looprig.errors import DeviceError, InputError, WriteRefusedError, describe_crash
from looprig.rig.build.assembly import Assembly
from looprig.rig.build.scaling import safe_of
from looprig.rig.model import Rig

_RETRY_S = 20.0
# For one attempt: long enough for a board that reboots when its port is opened.
_ATTEMPT_S = 12.0
_MOST_TIMEOUTS_S = 30.0
# An attempt that takes longer than this is reported while it is still under way.
_QUIET_S = 5.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 0.5
_POLL_S = 0.05

# Is called every 50 ms with what has changed: why outputs are not safe yet, or "" once they are.
Report = Callable[[dict[str, str]], None]


def retry_time() -> float:
    """For how many seconds a last write that fails is tried again."""
    text = os.environ.get("LOOPRIG_SAFE_RETRY")
    try:
        return parse_duration(text) if text else _RETRY_S
    except ValueError as error:
        raise InputError(f"LOOPRIG_SAFE_RETRY: {error}") from None


def longest_attempt(setup: DeviceSetup) -> float:
    """After this many seconds, a driver that is writing the safe values counts as stuck."""
    timeouts = min((len(setup.outputs) + 3) * setup.timeout, _MOST_TIMEOUTS_S)
    return _ATTEMPT_S + timeouts + _pauses(setup)


def _pauses(setup: DeviceSetup) -> float:
    """Each output may be written twice, and opening and closing take messages too."""
    return (2 * len(setup.outputs) + 20) * setup.pause


def guarded(rig: Rig, device: str) -> list[str]:
    """The outputs of this device that have a safe value."""
    outputs = rig.devices[device].setup.outputs
    return [channel.name for channel in outputs if safe_of(rig, channel.name) is not None]


def device_behind(rig: Rig, name: str) -> str:
    """What is unsafe is an output, or a device whose ``closing`` did not arrive."""
    return rig.device_of(name).setup.name if name in rig.outputs else name


def finish_safely(assembly: Assembly, tick: int, report: Report) -> dict[str, str]:
    """Write the safe values through a running engine's links, and close them.

    Returns what could not be made safe, and why.
    """
    writes = []
    for device in assembly.engine.devices:
        if device.name in assembly.links:
            for output in device.outputs:
                output.go_safe()
            values = [output.emit(tick) for output in device.outputs]
            writes.append(_LastWrite(assembly.rig, [assembly.links[device.name]], values))
    return _carry_out(writes, report)


def abandon_start(
    rig: Rig,
    links: Mapping[str, ReconnectingDriver],
    failures: Mapping[str, BaseException],
    report: Report,
) -> dict[str, str]:
    """Make these devices safe and close them, when the run cannot start.

    ``failures`` holds those that did not open. Opening a port anew reboots many boards, so the
    open link is used where it can be.
    """
    writes: list[_LastWrite] = []
    anew = []
    for name, link in links.items():
        values = [channel.safe for channel in link.setup.outputs if channel.safe is not None]
        if name in failures and not str(failures[name]).startswith(STUCK):
            writes.append(_UnopenedWrite(rig, [link], values))
        elif name in failures:
            link.close()
        elif len(values) == len(link.setup.outputs):
            writes.append(_LastWrite(rig, [link], values))
        else:
            link.close()
            anew.append(name)
    return rescue(rig, anew, {}, report, writes)


def rescue(
    rig: Rig,
    devices: Collection[str],
    positions: Mapping[str, float],
    report: Report = lambda news: None,
    more: Collection["_LastWrite"] = (),
) -> dict[str, str]:
    """Open devices anew, and write their safe values. Outputs that hold are left alone.

    ``positions`` says where incremental outputs stand; they cannot be made safe without.
    """
    writes, unsafe = list(more), {}
    for name in devices:
        device, values = rig.devices[name], {}
        for channel in device.setup.outputs:
            safe, steps = safe_of(rig, channel.name), rig.outputs[channel.name].incremental
            if channel.safe is not None:
                values[channel.name] = channel.safe
            elif safe is not None and steps and channel.name in positions:
                values[channel.name] = float(round((safe - positions[channel.name]) / steps.step))
            elif safe is not None:
                unsafe[channel.name] = "its position is not known"
        if device.driver is None:
            continue
        outputs = tuple(channel for channel in device.setup.outputs if channel.name in values)
        links, problem = [], ""
        # Reading may be what hung the loop, so the inputs are only for a driver that needs them.
        for inputs in ((), device.setup.inputs):
            try:
                setup = replace(device.setup, inputs=inputs, outputs=outputs)
                links.append(ReconnectingDriver(replace(device, setup=setup).new_driver()))
            except Exception as error:
                problem = describe_crash(error)
        if links:
            writes.append(_LastWrite(rig, links, list(values.values()), anew=True))
        else:
            unsafe |= dict.fromkeys(values, problem)
    report(unsafe)
    return unsafe | _carry_out(writes, report)


class _LastWrite:
    """One device's last write, with its retries. A link whose driver crashes gives way to the next.

    ``anew`` says that the links have never been open. ``state`` says for each output why it is
    not safe, or is "" for one that is.
    """

    def __init__(
        self, rig: Rig, links: list[ReconnectingDriver], values: list[float], anew: bool = False
    ) -> None:
        self._anew = anew
        self._links = deque(links)
        self._values = values
        self._setup = setup = links[0].setup
        self._device = rig.devices[setup.name]
        wanted = set(guarded(rig, setup.name))
        self._names = {i: c.name for i, c in enumerate(setup.outputs) if c.name in wanted}
        self._longest_attempt = longest_attempt(setup)
        self._attempt_began = time.monotonic()
        self.state: dict[str, str] = {}
        self.thread = threading.Thread(target=self._work, name=f"safe {setup.name}", daemon=True)

    def is_over(self) -> bool:
        if not self.thread.is_alive():
            return True
        waited = time.monotonic() - self._attempt_began
        if waited > self._longest_attempt:
            self._fail(DeviceError(f"{STUCK} within {self._longest_attempt:g} s"))
            return True
        if waited > _QUIET_S + _pauses(self._setup) and not self.state:
            self._fail(DeviceError("the device has not answered yet"))
        return False

    def _work(self) -> None:
        give_up, pause = time.monotonic() + retry_time(), _FIRST_PAUSE_S
        while True:
            self._attempt_began = time.monotonic()
            try:
                if self._anew:
                    self._outlast_a_reboot(self._links[0])
                self._links[0].finish(self._values, self._longest_attempt)
            except DeviceError as error:
                self._fail(error)
                # The last attempt begins after the stated time, so all of that time counts.
                last = self._attempt_began >= give_up or str(error).startswith(STUCK)
                if last or not any(self.state.values()):
                    return
            except BaseException as error:
                self._links.popleft()
                if not self._links:
                    self._fail(error)
                    return
            else:
                self.state = dict.fromkeys([*self._names.values(), *self.state], "")
                return
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_S)

    def _outlast_a_reboot(self, link: ReconnectingDriver) -> None:
        """Repeat the safe values for as long as a board may be deaf after its port is opened.

        With no input to ask for and no reply to a write, nothing shows when it is awake.
        """
        driver = link.session.driver
        boot_time = getattr(driver, "boot_time", 0.0)
        if driver.acknowledges_writes or link.setup.inputs or not (boot_time and self._values):
            return
        pairs = zip(link.setup.outputs, self._values, strict=True)
        levels = [0.0 if channel.incremental else value for channel, value in pairs]
        # Whatever goes wrong here shows again in the write that follows.
        with suppress(DeviceError):
            link.open()
            awake = time.monotonic() + boot_time
            while time.monotonic() < awake:
                link.session.make_all_due()
                link.session.write(levels)
                time.sleep(_LONGEST_PAUSE_S)
                self._attempt_began = time.monotonic()

    def _fail(self, error: BaseException) -> None:
        reason, state = describe_crash(error), dict(self.state)
        only_closing = reason.startswith(CLOSING_FAILED)
        for position, name in self._names.items():
            accepted = isinstance(error, WriteRefusedError) and position not in error.positions
            # A value that arrived in an earlier attempt still stands.
            state[name] = "" if accepted or only_closing or state.get(name) == "" else reason
        has_closing = any(link.has_closing for link in self._links)
        if only_closing or (has_closing and not self._names):
            state[self._setup.name] = reason
        self.state = state


class _UnopenedWrite(_LastWrite):
    """One try on a device that did not open. It may be reachable, and an output may be on."""

    def _work(self) -> None:
        link = self._links[0]
        outputs = tuple(channel for channel in self._setup.outputs if channel.safe is not None)
        if outputs and outputs != self._setup.outputs:
            # A write sets every output of its driver, so those that hold need to be left out.
            link.close()
            with suppress(Exception):
                link = ReconnectingDriver(
                    replace(self._device, setup=replace(self._setup, outputs=outputs)).new_driver()
                )
                link.session.open()
        link.abandon(self._values if link.setup.outputs == outputs else [])

    def _fail(self, error: BaseException) -> None:
        """The run already reports that the device cannot be opened."""


def _carry_out(writes: list[_LastWrite], report: Report) -> dict[str, str]:
    """Returns what could not be made safe, and why."""
    suffix = f"; trying again for up to {format_duration(retry_time())}"
    for write in writes:
        report({})
        write.thread.start()
    state: dict[str, str] = {}
    while writes:
        writes[0].thread.join(_POLL_S)
        news = {}
        for write in list(writes):
            if over := write.is_over():
                writes.remove(write)
            for name, why in write.state.items():
                if name not in state or bool(why) != bool(state[name]):
                    news[name] = why + suffix if why and not over else why
                state[name] = why
        report(news)
    return {name: why for name, why in state.items() if why}
