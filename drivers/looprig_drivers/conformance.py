"""The tests that every driver passes.

docs/reference/drivers/plugins.md shows how to run them on your own.

Subclass ``Conformance`` or ``InstrumentConformance`` in a pytest module, and give it a fixture
``bench``.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from looprig.engine.devices.driver import Channel, Driver
from looprig.engine.devices.session import Session
from looprig.errors import DeviceError
from looprig.rig.load import load_rig

# Generous, so that a busy machine fails no driver.
_PATIENCE_S = 30.0
_SLACK_S = 2.0
_PAUSE_S = 0.02


class Bench(Protocol):
    """A real or fake device, with a way to set and inspect it that bypasses the driver."""

    # A rig file with one device, which has at least one input and one output.
    rig: Path

    def set_input(self, name: str, raw: float) -> None: ...

    def output(self, name: str) -> float:
        """The raw value that the device has now."""

    def silence(self, silent: bool) -> None:
        """Make the device stop sending anything, or go on."""


class Conformance:
    """The pytest tests that every driver must pass.

    Subclass it, and give it a fixture ``bench`` that returns a ``Bench``. ``values`` and
    ``tolerance`` are in the device's raw units.

    >>> from looprig_drivers import conformance
    >>> class TestMyDriver(conformance.Conformance):
    ...     values = (0, 10)
    >>> hasattr(TestMyDriver, "test_it_can_be_closed_at_any_time")
    True
    """

    # The raw values to try, cut to what each channel carries, and how closely they must arrive.
    values: Sequence[float] = (1.0, 0.0, 42.0, 7.0)
    tolerance = 1e-6

    def test_it_can_be_closed_at_any_time(self, bench: Bench) -> None:
        driver = _driver_of(bench)
        driver.close()
        driver.open()
        driver.close()
        driver.close()
        with _opened(driver):
            self._check_inputs(bench, driver, 0)

    def test_it_claims_the_same_each_time(self, bench: Bench) -> None:
        claims = _driver_of(bench).claims()
        assert not isinstance(claims, str), "claims() gives a sequence of texts, not one text"
        assert all(isinstance(claim, str) and claim for claim in claims)
        assert list(claims) == list(_driver_of(bench).claims())

    def test_it_reads_each_input_in_order(self, bench: Bench) -> None:
        with _opened(_driver_of(bench)) as driver:
            for turn in range(len(self.values)):
                self._check_inputs(bench, driver, turn)

    def test_it_writes_each_output_in_order(self, bench: Bench) -> None:
        with _opened(_driver_of(bench)) as driver:
            for turn in range(len(self.values)):
                driver.read(turn)
                self._check_outputs(bench, driver, turn)

    def test_only_a_write_changes_an_output(self, bench: Bench) -> None:
        """``looprig probe`` and ``safe = "hold"`` rely on this."""
        with _opened(_driver_of(bench)) as driver:
            self._check_outputs(bench, driver, 0)
        before = _outputs(bench, driver)
        with _opened(_driver_of(bench)) as driver:
            driver.read_back()
            self._check_inputs(bench, driver, 0)
        assert _outputs(bench, driver) == before, "open, read, read_back or close moved an output"

    def test_it_reads_back_the_truth_or_nothing(self, bench: Bench) -> None:
        with _opened(_driver_of(bench)) as driver:
            written = self._check_outputs(bench, driver, 0)
            for found, wanted in zip(driver.read_back(), written, strict=True):
                assert math.isnan(found) or self._agree([found], [wanted]), f"{found} for {wanted}"

    def test_it_can_write_one_output_without_having_read(self, bench: Bench) -> None:
        """This is how the supervisor makes the outputs safe after the loop has died."""
        whole = _driver_of(bench)
        with _opened(whole):
            self._check_outputs(bench, whole, 1)
        setup = replace(whole.setup, outputs=whole.setup.outputs[-1:])
        wanted = self._values_for(whole, setup.outputs, 0)
        with _opened(type(whole)(setup)) as driver:
            driver.write(wanted)
        _eventually(lambda: self._agree(_outputs(bench, driver), wanted), "the write was lost")

    def test_it_works_from_any_thread(self, bench: Bench) -> None:
        with _opened(_driver_of(bench)) as driver, ThreadPoolExecutor(1) as other:
            other.submit(self._check_inputs, bench, driver, 0).result()
            other.submit(self._check_outputs, bench, driver, 0).result()

    def test_a_silent_device_gives_no_samples_and_does_not_hang(self, bench: Bench) -> None:
        with _opened(_driver_of(bench)) as driver:
            self._check_inputs(bench, driver, 0)
            bench.silence(True)
            _eventually(lambda: _has_no_samples(driver), "it goes on giving old samples")

    def test_it_comes_back_as_the_runtime_reconnects_it(self, bench: Bench) -> None:
        with _opened(_driver_of(bench)) as driver:
            self._check_inputs(bench, driver, 0)
            bench.silence(True)
            _eventually(lambda: _has_no_samples(driver), "it goes on giving old samples")
            bench.silence(False)
            _eventually(lambda: _reconnects(driver), "it does not come back")
            self._check_inputs(bench, driver, 1)
            self._check_outputs(bench, driver, 1)

    def _values_for(self, driver: Driver, channels: Sequence[Channel], turn: int) -> list[float]:
        """Neighbours get different values, so that a mix-up shows."""
        values = []
        for position, channel in enumerate(channels):
            low, high = driver.codes(channel.options) or (-math.inf, math.inf)
            value = self.values[(turn + position) % len(self.values)]
            values.append(float(min(max(value, low), high)))
        return values

    def _agree(self, found: Sequence[float], wanted: Sequence[float]) -> bool:
        assert len(found) == len(wanted), f"{len(found)} values for {len(wanted)} channels"
        return all(abs(a - b) <= self.tolerance for a, b in zip(found, wanted, strict=True))

    def _check_inputs(self, bench: Bench, driver: Driver, turn: int) -> None:
        wanted = self._values_for(driver, driver.setup.inputs, turn)
        for channel, value in zip(driver.setup.inputs, wanted, strict=True):
            bench.set_input(channel.name, value)
        _eventually(lambda: self._agree(driver.read(turn), wanted), f"it does not read {wanted}")

    def _check_outputs(self, bench: Bench, driver: Driver, turn: int) -> list[float]:
        wanted = self._values_for(driver, driver.setup.outputs, turn)
        driver.write(wanted)
        _eventually(lambda: self._agree(_outputs(bench, driver), wanted), f"{wanted} do not arrive")
        return wanted


class InstrumentConformance(Conformance):
    """For a driver that itself obeys ``pause``, ``write = "changed"`` and ``read_back``.

    >>> from looprig_drivers import conformance
    >>> class TestMyInstrument(conformance.InstrumentConformance):
    ...     tolerance = 0.05
    >>> hasattr(TestMyInstrument, "test_it_paces_its_messages")
    True
    """

    def test_it_paces_its_messages(self, bench: Bench) -> None:
        whole = _driver_of(bench)
        with _opened(type(whole)(replace(whole.setup, pause=_PAUSE_S))) as driver:
            messages = driver.pacer.messages
            self._check_outputs(bench, driver, 0)
            assert driver.pacer.messages > messages, "a write did not use `with self.pacer:`"
            self._check_inputs(bench, driver, 0)

    def test_it_shows_progress(self, bench: Bench) -> None:
        signs: list[None] = []
        with _opened(_driver_of(bench)) as driver:
            driver.link_state.on_progress = lambda: signs.append(None)
            self._check_outputs(bench, driver, 0)
        assert signs, "a write called neither `progress` nor the pacer"

    def test_it_writes_the_outputs_that_change(self, bench: Bench) -> None:
        session = Session(_with_outputs(_driver_of(bench), write_on_change=True))
        with _opened(session.driver) as driver:
            assert driver.selective_writes, "set selective_writes, and obey `is_due`"
            values = self._values_for(driver, driver.setup.outputs, 0)
            for position, other in enumerate(self._values_for(driver, driver.setup.outputs, 1)):
                session.write(values)
                values[position] = other
                session.write(values)
                _eventually(
                    lambda: self._agree(_outputs(bench, driver), values), "a change is lost"
                )

    def test_it_leaves_alone_what_must_not_be_read_back(self, bench: Bench) -> None:
        with _opened(_with_outputs(_driver_of(bench), read_back=False)) as driver:
            found = driver.read_back()
        assert all(map(math.isnan, found)), "it read an output whose read_back is false"

    def test_it_gives_reasons_for_bad_inputs_alone(self, bench: Bench) -> None:
        with _opened(_driver_of(bench)) as driver:
            self._check_inputs(bench, driver, 0)
            assert not any(driver.input_problems.values()), "a good input has a problem"

    def test_its_last_write_arrives(self, bench: Bench) -> None:
        """The last write of a run may not enable, and is followed by ``closing``."""
        with _opened(_driver_of(bench)) as driver:
            driver.link_state.may_enable = False
            self._check_outputs(bench, driver, 0)
            driver.send_closing()


def _with_outputs(driver: Driver, **changes: Any) -> Driver:
    outputs = tuple(replace(channel, **changes) for channel in driver.setup.outputs)
    return type(driver)(replace(driver.setup, outputs=outputs))


def _driver_of(bench: Bench) -> Driver:
    devices = [device for device in load_rig(bench.rig).devices.values() if device.driver]
    assert len(devices) == 1, "the bench's rig must have one hardware device"
    assert devices[0].driver is not None
    return devices[0].driver(devices[0].setup)


@contextmanager
def _opened(driver: Driver) -> Iterator[Driver]:
    driver.open()
    try:
        yield driver
    finally:
        driver.close()


def _outputs(bench: Bench, driver: Driver) -> list[float]:
    return [bench.output(channel.name) for channel in driver.setup.outputs]


def _eventually(condition: Callable[[], bool], complaint: str) -> None:
    give_up = time.monotonic() + _PATIENCE_S
    while not condition():
        assert time.monotonic() < give_up, complaint
        time.sleep(0.005)


def _has_no_samples(driver: Driver) -> bool:
    started = time.monotonic()
    try:
        return all(map(math.isnan, driver.read(0)))
    except (DeviceError, OSError):
        return True
    finally:
        took = time.monotonic() - started
        assert took < driver.setup.timeout + _SLACK_S, (
            f"a read took {took:.1f} s, far past its timeout"
        )


def _reconnects(driver: Driver) -> bool:
    with suppress(DeviceError, OSError):
        driver.read(0)
        return True
    with suppress(DeviceError, OSError):
        driver.close()
        driver.open()
    return False
