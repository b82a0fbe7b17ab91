import json

import numpy as np
import pytest

import looprig
from looprig.rig.build.assembly import assemble
from looprig.rig.load import load_rig
from tests.support.processes import cli, cli_json
from tests.support.rigs import one_loop, pid, simulate, write_rig

LAG = {"num": [1], "den": [1, 1]}


def rig(alarm, **keys):
    return one_loop(pid(1, ti=1), LAG, more=f"[alarms.warm]\n{alarm}\n", **keys)


def times(run, kind):
    return [round(event["t"], 6) for event in run.events if event["kind"] == kind]


def test_an_alarm_waits_then_clears_and_changes_no_output():
    run = simulate(rig('when = "1.95 < t and t < 5.95 or t > 8.95"\nfor = "2 s"'), 10)
    assert (times(run, "alarm"), times(run, "alarm-cleared")) == ([4], [6])
    assert (run.info["alarms"], run.info["alarm_counts"]) == ({}, {"warm": 1})
    assert np.array_equal(run["u"], simulate(rig('when = "0"'), 10)["u"])


def test_bad_values_neither_clear_it_nor_restart_its_wait():
    run = simulate(rig('when = "1 if t % 2 < 0.95 else log(-1)"\nfor = 2.5'), 10)
    assert (times(run, "alarm"), times(run, "alarm-cleared")) == ([2.5], [])
    assert run.info["faults"]["alarms.warm"]


def test_chatter_is_bounded_and_previous_works():
    run = simulate(rig('when = "t < 100 and round(10 * previous(t)) % 2"'), 200)
    assert len(times(run, "alarm")) == len(times(run, "alarm-cleared")) == 20
    assert times(run, "alarm-cleared")[-1] == pytest.approx(160, abs=0.3)


def test_a_misspelt_signal_is_named():
    with pytest.raises(looprig.RigError, match=r"alarms\.warm\.when: .*yy"):
        simulate(rig('when = "yy > 1"'), 1)


@pytest.mark.parametrize(
    "notify",
    [
        '[notify]\nurls = [\n "json://me:s3cret@127.0.0.1/a", # json://s3cret\n "${A}"]',
        "[notify]\nurls = 'json://127.0.0.1/${A}/s3cret'\n# urls = ['json://s3cret']",
        '[notify]\ncommand = ["tell", "--token=s3cret"]',
    ],
)
def test_a_stored_run_shows_its_alarm_keeps_no_secret_and_replays(notify, tmp_path):
    path = write_rig(rig(f'when = "y > 0.5"\nmessage = "Too <warm>"\n{notify}'))
    assert "ALARM warm: Too <warm>" in cli("sim", path, "--for", 5, "--out", "run").stdout
    cli("report", "run", "run/report.html")
    assert "Too &lt;warm&gt;" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert not [file for file in (tmp_path / "run").iterdir() if b"s3cret" in file.read_bytes()]
    assert "s3cret" not in looprig.simulate(path, 1).rig_text
    assert cli_json("replay", "run")


@pytest.mark.parametrize(("edited", "raised_at"), [("integral(1) > 2.95", 1), ("t > 2.45", 0.5)])
def test_an_alarms_time_and_memory_go_on_in_a_resumed_run(edited, raised_at):
    def engine_for(when):
        assembly = assemble(load_rig(write_rig(rig(f'when = "{when}"'))), False, 0)
        assembly.begin()
        return assembly.engine

    first, second = engine_for("integral(1) > 2.95"), engine_for(edited)
    first.run(0, 20, bytearray(), None)
    second.restore(json.loads(json.dumps(first.save())))
    second.run(0, 20, bytearray(), None)
    raised = [event["t"] for event in second.journal.take() if event["kind"] == "alarm"]
    assert raised == [pytest.approx(raised_at, abs=0.11)]
