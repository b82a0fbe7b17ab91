"""A rig's engine in virtual time, with a hand on its samples, its writes and its commands."""

from pathlib import Path

import numpy as np

from looprig import Driver
from looprig.engine.commands import Command
from looprig.log.samples import row_type
from looprig.rig.build.engine import build_engine, read_back
from looprig.rig.build.simulator import start_simulator
from looprig.rig.checks.settable import SettableNames
from looprig.rig.load import parse_rig
from looprig.rig.tables.problems import Problems


class _Tampered(Driver):
    def __init__(self, inner, bench):
        super().__init__(inner.setup)
        self._inner, self._bench = inner, bench

    def read(self, tick):
        pairs = zip(self.setup.inputs, self._inner.read(tick), strict=True)
        return [self._bench.samples.get(channel.name, value) for channel, value in pairs]

    def write(self, values):
        if self._bench.write_error is not None:
            raise self._bench.write_error
        self._bench.written.append(list(values))
        self._inner.write(values)

    def read_back(self):
        return self._inner.read_back()


class Workbench:
    """`samples` replaces what inputs read, and `write_error` is raised by every write."""

    def __init__(self, text):
        self.samples, self.write_error, self.written = {}, None, []
        self.tick, self.events = 0, []
        self._rig = rig = parse_rig(text, Path("rig.toml"))
        self._names = SettableNames(rig)
        plants = start_simulator(rig, 0)
        drivers = {name: _Tampered(plants.driver(name), self) for name in rig.devices}
        self.engine = build_engine(rig, drivers, rig.devices, plants)
        plants.observe(self.engine.row, {})
        self.engine.begin(read_back(rig, drivers, rig.devices))

    def run(self, ticks, **samples):
        """The rows of the next ticks. Keywords replace inputs' samples for these ticks alone."""
        lasting, self.samples = self.samples, self.samples | samples
        packed = bytearray()
        self.engine.run(self.tick, self.tick + ticks, packed, None)
        self.tick += ticks
        self.samples = lasting
        self.events += self.engine.journal.take()
        return np.frombuffer(packed, row_type(self._rig.columns()))

    def last(self, ticks, **samples):
        return self.run(ticks, **samples)[-1]

    def set(self, values):
        problems = Problems("set")
        changes = self._names.check(values, problems)
        problems.raise_if_any()
        self.engine.dispatcher.apply(Command(changes, "api"), self.tick)

    def reset(self):
        self.engine.reset(self.tick)

    def logged(self, kind):
        return [event for event in self.events if event["kind"] == kind]
