"""The [record] table, and the warning of a full disk."""

import shutil
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from looprig.live.supervisor.recorder import Recorder
from looprig.log.folder import RunFolder, disk_warning
from looprig.report.digest import Digest
from looprig.rig.load import load_rig
from tests.support.processes import cli
from tests.support.rigs import one_loop, pid, simulate, write_rig


def rig_text(record=""):
    keys = {"y": {"trip": {"above": 5}}, "u": {"safe": 0}, "schedule": [(300, {"p.offset": 9})]}
    return one_loop(pid(1, ti=2), {"gain": 1, "lags": [3]}, more=f"[record]\n{record}", **keys)


def test_a_thinned_run_keeps_the_rows_around_a_trip_and_says_what_it_is():
    whole, thin = simulate(rig_text(), 600), simulate(rig_text("every = 5"), 600, out="thin")
    (trip,) = [event["tick"] for event in thin.events if event["kind"] == "trip"]
    kept = sorted({*range(0, 6000, 50), *range(trip - 100, trip + 101), 5999})
    assert thin.samples.tobytes() == whole.samples[kept].tobytes()
    assert thin.losses == ()
    assert "record" not in whole.info
    assert "was thinned" in cli("replay", "thin", status=2).stderr
    assert "wrote 120 rows" in cli("export", "thin", "even.csv", "--uniform").stdout


@pytest.mark.parametrize("seed", range(5))
def test_a_live_run_goes_back_for_the_rows_before_a_fault(seed):
    folder = RunFolder(load_rig(write_rig(rig_text("every = 5"))), None)
    rows = np.zeros(2000, folder.samples.dtype)
    rows["t"] = np.arange(2000) * 0.1
    random, recorder = np.random.default_rng(seed), Recorder(folder)
    faults = random.integers(100, 1800, 3).tolist()
    for first, end in pairwise([0, *sorted(random.integers(0, 2000, 400)), 2000]):
        # Each event arrives a little after its row.
        events = [{"t": n * 0.1, "kind": "fault"} for n in faults if first <= n + 7 < end]
        recorder.add(rows[first:end], events)
    recorder.close()
    kept = {*range(0, 2000, 50), 1999, *(n + k for n in faults for k in range(-100, 101))}
    assert np.load(folder.path / "samples.npy").tobytes() == rows[sorted(kept)].tobytes()


def test_old_rows_are_dropped():
    whole, kept = simulate(rig_text(), 5000), simulate(rig_text('keep = "10 min"'), 5000, out="k")
    assert 6000 <= len(kept) <= 7501
    assert np.load("k/samples.npy").tobytes() == whole.samples[-len(kept) :].tobytes()
    assert kept.losses == ()
    (loop,) = Digest(kept).summary.loops
    assert loop.judged_steps() == []
    assert "no rows before" in cli("replay", "k", status=2).stderr


@pytest.mark.parametrize(
    ("record", "left", "warns"),
    [("", 1e9, True), ("", 60, False), ("every = 10", 1e9, False), ("keep = 600", 1e9, False)],
)
def test_a_disk_that_will_be_full_within_a_day(monkeypatch, record, left, warns):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=720 * 7200))
    folder = RunFolder(load_rig(write_rig(rig_text(record))), None)
    assert ("full in about 2 h" in disk_warning(folder, left)) == warns
    folder.close()
