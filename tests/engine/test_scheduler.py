import pytest

from looprig.engine.scheduler import Scheduler


class VirtualClock:
    def __init__(self, oversleep):
        self.time = 1000.0
        self.naps = []
        self._oversleep = oversleep

    def now(self):
        self.time += 1e-6
        return self.time

    def sleep(self, seconds):
        self.naps.append(seconds)
        self.time += seconds + self._oversleep


def run(period, work, oversleep=50e-6, run_late=False):
    """The number, start and lateness of each tick, when the ticks take the times in `work`."""
    clock = VirtualClock(oversleep)
    scheduler = Scheduler(period, clock.now, clock.sleep, run_late)
    ticks = []
    for seconds in work:
        while not scheduler.wait():
            pass
        ticks.append((scheduler.tick, scheduler.started, scheduler.late))
        clock.time += seconds
    return *zip(*ticks, strict=True), clock


def test_deadlines_are_absolute_so_nothing_drifts():
    ticks, starts, lateness, _ = run(0.001, [0.0003] * 2000)
    assert ticks == tuple(range(2000))
    assert starts[-1] - starts[0] == pytest.approx(1.999, abs=3e-6)
    assert 0 <= min(lateness) <= max(lateness) < 3e-6


def test_an_overrun_skips_and_never_bursts():
    ticks, _, lateness, _ = run(0.01, [0, 0, 0.035, 0, 0.011, 0])
    assert ticks == (0, 1, 2, 6, 7, 9)
    assert max(lateness) < 3e-6


@pytest.mark.parametrize(("run_late", "hertz"), [(False, 25), (True, 1 / 0.022)])
def test_the_rate_of_a_22_ms_tick_at_a_20_ms_period(run_late, hertz):
    ticks, starts, lateness, _ = run(0.02, [0.022] * 500, run_late=run_late)
    assert 499 / (starts[-1] - starts[0]) == pytest.approx(hertz, rel=1e-3)
    assert list(ticks) == sorted(set(ticks))
    assert 0 <= min(lateness) <= max(lateness) < 0.02


def test_running_late_skips_only_ticks_that_are_a_whole_period_late():
    ticks, _, lateness, _ = run(0.01, [0, 0, 0.035, 0, 0.011, 0, 0], run_late=True)
    assert ticks == (0, 1, 2, 5, 6, 7, 8)
    assert lateness == pytest.approx([0, 0, 0, 0.005, 0, 0.001, 0], abs=2e-5)


def test_ticks_go_on_when_every_wake_up_is_periods_late():
    ticks, _, lateness, _ = run(0.001, [0] * 4, oversleep=0.0035)
    assert ticks == (0, 4, 8, 12)
    assert 0 < max(lateness) < 0.001


@pytest.mark.parametrize(("period", "busy"), [(100e-6, 0), (100e-6, 70e-6), (1e-3, 850e-6)])
def test_it_sleeps_more_than_the_twentieth_that_linux_demands(period, busy):
    ticks, *_, clock = run(period, [busy] * 100, oversleep=0)
    assert ticks[-1] == 99
    assert sum(clock.naps) > 0.07 * 100 * period


def test_a_long_period_is_waited_for_in_short_naps():
    _, starts, _, clock = run(10, [0, 0])
    assert starts[1] - starts[0] == pytest.approx(10, abs=1e-5)
    assert max(clock.naps) <= 0.05


def test_spinning_keeps_its_deadlines_without_sleeping():
    times = iter(0.001 * step for step in range(10_000))
    scheduler, starts = Scheduler(0.2, lambda: next(times), pytest.fail, spin=True), []
    while len(starts) < 4:
        if scheduler.wait():
            starts.append(scheduler.started)
    assert starts == pytest.approx([0, 0.2, 0.4, 0.6], abs=0.002)


def test_a_slow_loop_may_take_longer_naps_and_is_still_on_time():
    clock = VirtualClock(50e-6)
    scheduler = Scheduler(1.0, clock.now, clock.sleep, longest_nap=0.2)
    for _ in range(11):
        while not scheduler.wait():
            pass
        assert scheduler.late < 3e-6
    assert max(clock.naps) == 0.2
    assert len(clock.naps) <= 60
