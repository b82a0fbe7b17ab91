import tracemalloc

import numpy as np
import pytest

from looprig.errors import InputError
from looprig.live.dashboard.history import MOST_SLICES, History
from looprig.log.samples import row_type

PERIOD = 0.001
ROW = row_type(["t", "y"])


def noise(count):
    random = np.random.default_rng(1)
    ticks = np.flatnonzero(random.random(count) > 0.01)
    rows = np.zeros(len(ticks), ROW)
    rows["t"], rows["y"] = ticks * PERIOD, random.normal(size=len(ticks))
    return rows


def history_of(rows, recorded=None):
    history = History(ROW, PERIOD, recorded or (lambda: rows))
    for part in np.array_split(rows, np.arange(0, len(rows), 37)[1::9]):
        history.add(part)
    return history


def no_disk():
    raise InputError("cannot read it")


def assert_true_to(rows, slices):
    """The slices hold every row of their time once, and give its exact extremes."""
    firsts = np.searchsorted(rows["t"], slices[:, 0, 0])
    ends = np.searchsorted(rows["t"], slices[:, 1, 0], "right")
    assert np.array_equal(firsts[1:], ends[:-1])
    parts = [rows["y"][first:end] for first, end in zip(firsts, ends, strict=True)]
    assert slices[:, :, 1].tolist() == [[part.min(), part.max()] for part in parts]


@pytest.mark.parametrize("ticks", [1, 256, 4096])
def test_the_whole_run_keeps_every_spike_without_the_disk(ticks):
    rows = noise(200_000)
    rows["y"][[3, 77_777]] = 50, -50
    slices = history_of(rows, no_disk).between(0, np.inf, ticks)
    assert len(slices) <= MOST_SLICES + 1
    assert (slices[0, 0, 0], slices[-1, 1, 0]) == (rows["t"][0], rows["t"][-1])
    assert_true_to(rows, slices)


def test_a_close_look_at_old_rows_gives_them_exactly():
    rows = noise(100_000)
    slices = history_of(rows).between(rows["t"][500], rows["t"][900], 1)
    assert slices[:, 0].tolist() == [list(row) for row in rows[500:901].tolist()]


def test_rows_that_the_disk_lacks_come_in_wider_slices():
    rows = noise(100_000)
    slices = history_of(rows, lambda: rows[:600]).between(rows["t"][500], rows["t"][900], 1)
    assert slices[0, 0, 0] <= rows["t"][500] < rows["t"][900] <= slices[-1, 1, 0]
    assert_true_to(rows, slices)


def test_a_bad_sample_is_a_gap_only_in_a_slice_of_its_own():
    rows = np.array([(0, 1), (PERIOD, np.nan), (2 * PERIOD, 3), (3 * PERIOD, 4)], ROW)
    history = history_of(rows)
    assert np.isnan(history.between(0, 1, 1)[:, 0, 1]).tolist() == [False, True, False, False]
    assert history.between(0, 1, 2)[:, :, 1].tolist() == [[1, 1], [3, 4]]


def test_no_time_has_no_slices():
    assert not len(history_of(noise(0)).between(0, 1, 1))
    assert not len(history_of(noise(50_000)).between(1.002, 1.001, 1))


def test_memory_hardly_grows():
    rows = noise(1_000_000)
    tracemalloc.start()
    try:
        history = history_of(rows)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert history.between(0, np.inf, 1024)[:, 1, 1].max() == rows["y"].max()
    assert held < rows.nbytes / 10
