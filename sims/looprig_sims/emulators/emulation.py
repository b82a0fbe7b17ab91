"""Keeps a rig's plants in step with the clock, and answers for its devices meanwhile."""

import math
import time
from dataclasses import replace
from typing import Any, Self

from looprig.sim_interface import InputError, Journal, Rig
from looprig.sim_interface.realtime import Command, Dispatcher, KeyPath, edit_text, require_plants
from looprig_sims.emulators.device import EmulatedDevice
from looprig_sims.emulators.emulator import find_emulator
from looprig_sims.emulators.switchboard import Switchboard
from looprig_sims.simulator import PlantSimulator

_LONGEST_WAIT_S = 0.02


class Emulation:
    """The endpoints exist inside a ``with`` block. Time starts with ``serve``."""

    def __init__(self, rig: Rig, seed: int | None = None) -> None:
        self._rig = rig
        found = {name: find_emulator(device.driver) for name, device in rig.devices.items()}
        self._emulators = {name: emulator for name, emulator in found.items() if emulator}
        # The hardware that has no emulator.
        self.left_out = [n for n, d in rig.devices.items() if d.driver and not found[n]]
        if not self._emulators:
            raise InputError(
                f"{rig.path.name} has no modbus, tclab or rigdaq device to emulate; "
                "`looprig run --sim` runs any rig against its plants"
            )
        require_plants(rig, self._emulators)
        self._simulator = simulator = PlantSimulator(
            _without_host_delays(rig), rig.seed if seed is None else seed
        )
        self._time = [0.0]
        simulator.observe(self._time, {})
        self.devices = {
            name: EmulatedDevice(rig, simulator.driver(name)) for name in self._emulators
        }
        self._journal = Journal(rig.period)
        schedule = [
            (tick, Command([c for c in changes if c.target in rig.plants], "schedule"))
            for tick, changes in rig.schedule
        ]
        self._dispatcher = Dispatcher(self._journal, [], simulator, schedule)
        self._tick = -1
        self._stopped = False

    def __enter__(self) -> Self:
        self._switchboard = Switchboard()
        try:
            self._switchboard.connect([(e, self.devices[n]) for n, e in self._emulators.items()])
        except BaseException:
            self._switchboard.close()
            raise
        self.places = {name: self._switchboard.places[name] for name in self.devices}
        return self

    def __exit__(self, *_: object) -> None:
        self._switchboard.close()

    def rig_text(self) -> str:
        """The rig file, with its devices pointed at their emulators."""
        edits: dict[KeyPath, Any] = {}
        for name, place in self.places.items():
            keys = {"host": place.host, "port": place.port, "usb_id": None, "serial_number": None}
            if not place.as_written:
                edits |= {("devices", name, key): value for key, value in keys.items()}
        return edit_text(self._rig.text, edits)

    def stop(self) -> None:
        self._stopped = True

    def serve(self, duration: float = math.inf) -> None:
        period, skips, began = self._rig.period, self._simulator.skips, time.monotonic()
        ready: list[Any] = []
        while not self._stopped and (elapsed := time.monotonic() - began) < duration:
            tick = int(elapsed / period)
            self.advance_to(tick)
            wait = min(_LONGEST_WAIT_S, max(0.0, began + (tick + 1) * period - time.monotonic()))
            if skips is not None and skips(tick):
                # Answers are held back, so that the host really misses these ticks.
                time.sleep(wait)
                continue
            for key, _ in ready:
                key.data()
            for responder in self._switchboard.responders:
                responder.idle(time.monotonic())
            ready = self._switchboard.selector.select(wait)

    def advance_to(self, tick: int) -> None:
        if tick <= self._tick:
            return
        while (due := max(self._dispatcher.due, self._tick + 1)) <= tick:
            self._dispatcher.advance(due)
            self._journal.take()
            self._tick = due
        self._tick = tick
        self._time[0] = tick * self._rig.period
        for device in self.devices.values():
            device.sample(tick)


def _without_host_delays(rig: Rig) -> Rig:
    """A device's own period and background I/O are the host's doing, and it will do them itself."""
    devices = {
        name: replace(device, background=False, setup=replace(device.setup, period=rig.period))
        for name, device in rig.devices.items()
    }
    return replace(rig, devices=devices)
