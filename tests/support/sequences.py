"""A small oven for sequences to act on."""

from looprig.engine.commands import Command
from looprig.rig.build.assembly import assemble
from looprig.rig.checks.settable import SettableNames
from looprig.rig.load import load_rig
from looprig.rig.tables.problems import Problems
from tests.support.rigs import simulate, write_rig

OVEN = """
period = 1
[parameters]
level = {{ value = 0, limits = [-1000, 1000] }}
[inputs.oven]
unit = "°C"
trip = {{ above = 300, bad_for = "1 h" }}
[outputs.heater]
limits = [0, 100]
safe = 0
[outputs.fan]
limits = [0, 100]
safe = 0
[loops.heat]
input = "oven"
output = "heater"
{loop}
controller = {{ type = "pid", kp = 4, ti = 50 }}
[plants.box]
input = "heater"
output = "oven"
model = {{ gain = 2, lags = [50] }}
operating_point = {{ output = 20 }}
[sequences.program]
steps = [{steps}]
{more}
"""


def oven(steps, more="", loop="setpoint = 20"):
    return OVEN.format(steps=steps, more=more, loop=loop)


def run_oven(steps, duration, more="", loop="setpoint = 20", **options):
    return simulate(oven(steps, more, loop), duration, **options)


def entries(run):
    """The time and the label of each step that began."""
    return [(event["t"], event["label"]) for event in run.events if event["kind"] == "step"]


class Operated:
    """An oven that is ticked by hand, and takes commands between its ticks."""

    def __init__(self, steps, more=""):
        self.rig = load_rig(write_rig(oven(steps, more)))
        assembly = assemble(self.rig, hardware=False)
        assembly.begin()
        self.engine, self.tick = assembly.engine, 0

    def __getitem__(self, column):
        return self.engine.row[self.rig.columns().index(column)]

    def run(self, ticks):
        self.engine.run(self.tick, self.tick + ticks, bytearray(), None)
        self.tick += ticks
        return self.engine.sequences[0].status()

    def set(self, values):
        problems = Problems("set")
        changes = SettableNames(self.rig).check(values, problems)
        problems.raise_if_any()
        self.engine.dispatcher.apply(Command(changes, "api"), self.tick)
