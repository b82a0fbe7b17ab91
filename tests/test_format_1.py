"""What users stored in format 1 opens in every later release. Never regenerate these fixtures."""

import numpy as np
import pytest

import looprig
from looprig.replay import replay_run
from tests.support.processes import cli, cli_json
from tests.support.rigs import ROOT

RIG = ROOT / "tests/fixtures/format-1/rig.toml"
RUN = RIG.with_name("run")


def test_the_run_folder_opens_whole():
    run = looprig.read_run(RUN)
    assert (run.info["format"], run.info["status"]) == (1, "finished")
    assert (len(run), run.info["missed"], len(run.events)) == (195, 5, 16)
    assert run.samples.tobytes() == np.load(RUN / "samples.npy").tobytes()
    assert run.rig_text == RIG.read_text(encoding="utf-8")
    assert (run["heater"][-1], run.info["units"]["jacket"]) == (pytest.approx(0.7), "°C")


def test_it_replays_through_its_faults_trip_and_commands():
    replay = replay_run(RUN)
    assert (replay.identical, replay.ticks) == (True, 195)


def test_it_can_be_reported_and_exported():
    cli("report", RUN, "report.html")
    cli("export", RUN, "run.csv")
    assert np.loadtxt("run.csv", delimiter=",", skiprows=1).shape == (195, 14)


def test_the_rig_file_still_means_the_same():
    assert cli_json("check", RIG)["loops"]["outer"]["stable"]
    # Up to the first command that was given by hand.
    simulated, recorded = looprig.simulate(RIG, 2.2), looprig.read_run(RUN)
    for column in ("jacket", "core.filtered", "heater", "outer.demand", "inner.mode"):
        assert simulated[column] == pytest.approx(recorded[column][: len(simulated)], nan_ok=True)
