"""What a rig file or a command allows, but probably does not mean."""

import pytest

from looprig.engine.commands import Change
from looprig.rig.checks.warnings import change_warnings, rig_warnings
from looprig.rig.load import load_draft, load_rig
from looprig.rig.sources import open_rig
from tests.support.processes import cli, cli_json
from tests.support.rigs import TEMPLATES, write_rig

RIG = """
period = 1
inputs.y = { unit = "°C", range = [800, 0], valid = [-5, 750], trip = { above = 700, below = 5 } }
outputs.u = { range = [0, 100], safe = 0 }
plants.p = { input = "u", output = "y", model = { lags = [60] }, offset = 20 }
[loops.c]
input = "y"
output = "u"
controller = { type = "pid", kp = 1 }
"""
PLC = 'period = 1\ndevices.plc = { driver = "modbus", host = "127.0.0.1" }'
SWING = 'excite = { target = "c.setpoint", type = "doublet", amplitude = 30, for = 10 }'


def at(time, line):
    return f"\n[[schedule]]\nat = {time}\n{line}"


def warnings(text, **options):
    return rig_warnings(load_rig(write_rig(text)), **options)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("", ["no setpoint", "toward 0 °C"]),
        (at(5, "set.c.setpoint = 50"), ["no setpoint"]),
        ('mode = "manual"' + at(5, 'set.c.mode = "auto"'), ["t = 5 s", "no setpoint"]),
        ('mode = "manual"' + at(0, 'set.c.mode = "auto"'), ["no setpoint"]),
        ("setpoint = 700", ["trip of y above 700"]),
        ("setpoint = 2", ["trip of y below 5"]),
        ("setpoint = 50" + at(9, "set.c.setpoint = 6000"), ["6000 °C", "trip", "valid", "range"]),
        ("setpoint = 50" + at(1, "set.c.setpoint = 680") + at(9, SWING), ["710 °C", "trip"]),
        ("setpoint = 50" + at(9, "set.c.manual = 5"), ["c.manual has no effect"]),
    ],
)
def test_a_doubtful_rig_gets_one_warning(more, words):
    (warning,) = warnings(RIG + more)
    assert all(word in warning for word in words)


@pytest.mark.parametrize(
    "more",
    [
        "setpoint = 50" + at(9, 'set.c = { mode = "manual", manual = 5 }'),
        at(0, "set.c.setpoint = 50"),
        'mode = "manual"' + at(1, "set.c.setpoint = 50") + at(5, 'set.c.mode = "auto"'),
        '[loops.outer]\ninput = "y"\noutput = "c"\nmode = "manual"',
    ],
)
def test_a_sound_rig_gets_none(more):
    assert warnings(RIG + more) == []


@pytest.mark.parametrize("path", TEMPLATES.values(), ids=lambda path: path.stem)
def test_no_template_gets_a_warning(path):
    assert rig_warnings(load_draft(path)) == []


@pytest.mark.parametrize(("b", "count"), [([10], 0), ([2], 1), ([1, -1], 0)])
def test_a_setpoint_is_compared_behind_the_filters(b, count):
    text = RIG.replace('unit = "°C"', f'filters = {{ type = "difference", b = {b} }}')
    assert len(warnings(text + "setpoint = 6000")) == count


def test_a_simulated_input_on_a_real_output():
    text = RIG.replace("period = 1", PLC) + "setpoint = 50"
    text = text.replace("safe = 0", 'safe = 0, device = "plc", channel = "holding:0"')
    (warning,) = warnings(text)
    assert "y is simulated" in warning
    assert "drives the real output u and guards the real output u" in warning
    assert warnings(text, hardware=False) == []


def test_live_changes():
    rig = load_rig(write_rig(RIG))

    def after(mode, setpoint, **values):
        changes = [Change("c", key.strip("_"), value) for key, value in values.items()]
        loops = {"c": {"selected_mode": mode, "target": setpoint}}
        return "".join(change_warnings(rig, changes, loops))

    assert "no effect" in after("auto", 50, manual=5.0)
    assert "trip" in after("auto", 50, setpoint_=720.0)
    assert "no setpoint" in after("manual", 0, mode_="auto")
    assert not after("auto", 50, manual=5.0, mode_="manual")
    assert not after("manual", 50, mode_="auto")
    assert not after("manual", 0, mode_="auto", setpoint_=50.0)


@pytest.mark.parametrize("command", [["check"], ["soak", "--for", 2]])
def test_commands_print_them(command):
    arguments = (command[0], write_rig(RIG), *command[1:])
    assert "warning: c is in auto with no setpoint" in cli(*arguments).stdout
    assert "no setpoint" in cli_json(*arguments)["warnings"][0]


def test_a_parameter_that_is_a_setpoint_is_compared_with_the_trip():
    def warnings_for(first, later, **more):
        loop = {"input": "y", "output": "u", "setpoint": {"formula": "target"}, "mode": "manual"}
        rig = {
            "period": 1,
            "parameters": {"target": first, "other": 99},
            "inputs": {"y": {"trip": {"above": 11}}},
            "outputs": {"u": {}},
            "loops": {"c": loop},
            "plants": {"p": {"input": "u", "output": "y", "model": {"lags": [5]}}},
            "schedule": [{"at": 5, "set": {"target": later}}],
        }
        return rig_warnings(open_rig(rig | more))

    assert warnings_for(7, 8) == []
    start, scheduled = warnings_for(12, 13)
    assert "setpoint 12 of c is at or beyond the trip" in start
    assert "t = 5 s in the schedule, the setpoint 13" in scheduled
    steps = [{"set": {"target": 14}, "for": 1}, {"profile": {"points": {"target": [[5, 15]]}}}]
    stepped, profiled = warnings_for(7, 8, sequences={"s": {"steps": steps}})
    assert "step 1: the setpoint 14 of c" in stepped
    assert "step 2: the setpoint 15 of c" in profiled


@pytest.mark.parametrize(("third", "warned"), [(20, False), (200, True), (40, False)])
def test_a_calibration_table_that_turns_back(third, warned):
    convert = {"type": "table", "points": [[1, 60], [2, 40], [3, third], [4, 0]]}
    plant = {"input": "u", "output": "y", "model": {"gain": 1, "lags": [5]}}
    tables = {"inputs": {"y": {"convert": convert}}, "outputs": {"u": {}}, "plants": {"p": plant}}
    found = rig_warnings(open_rig({"period": 1, **tables}), hardware=False)
    assert any("turns back between the readings 2 and 3" in text for text in found) == warned
