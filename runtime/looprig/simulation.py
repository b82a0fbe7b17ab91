"""Runs a rig against its plants, in virtual time."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from looprig.durations import format_duration, parse_duration
from looprig.engine.alarms import alarm_state
from looprig.engine.journal import TRACE
from looprig.engine.sequences.outlook import sequence_status
from looprig.errors import InputError, LooprigError, RunError, describe_crash
from looprig.log.folder import RunFolder
from looprig.log.info import describe_run
from looprig.log.run import Event, Run, read_run
from looprig.log.samples import Samples, row_type
from looprig.log.summary import Summary
from looprig.log.words import sequence_text
from looprig.rig.build.assembly import assemble
from looprig.rig.checks.sequence_flow import patience_ticks, planned_ticks
from looprig.rig.model import Rig
from looprig.rig.secrets import without_secrets
from looprig.rig.sources import Overrides, RigSource, open_rig

# A piece is large enough to hide numpy's cost for each call, and small enough to stay in memory.
_ROWS_AT_ONCE = 16_384
_VALUES_AT_ONCE = 2**21
# A stop is heeded after this many ticks.
_TICKS_AT_ONCE = 512
_INFO_EVERY_S = 1.0


class Simulation:
    """``info`` is the run's run.json, and is kept up to date while ``pieces`` is consumed."""

    def __init__(self, rig: Rig, duration: float | str | None, seed: int | None = None) -> None:
        """Without a ``duration``, it runs until a sequence ends the run."""
        self.rig = rig
        self._open_ended = duration is None
        self.ticks = (
            patience_ticks(rig) if duration is None else rig.ticks(parse_duration(duration))
        )
        self.expected_ticks = planned_ticks(rig) if duration is None else self.ticks
        if self.ticks == 0:
            raise InputError("the duration must be above 0")
        seed = rig.seed if seed is None else seed
        self.done = 0
        self._stopping = False
        self.info = describe_run(rig, seed, virtual_time=True, hardware=False)
        self.summary = Summary(rig)
        self._assembly = assemble(rig, hardware=False, seed=seed)
        simulator = self._assembly.simulator
        # Asked before each tick, whether a simulated fault costs the run that tick.
        self._skips = simulator.skips if simulator else None

    def stop(self) -> None:
        """End soon, with a last piece."""
        self._stopping = True

    def pieces(self) -> Iterator[tuple[Samples, list[Event]]]:
        """Run, giving the rows and events in pieces. Those before a failure are given too."""
        engine = self._assembly.engine
        size = max(1, min(_ROWS_AT_ONCE, _VALUES_AT_ONCE // len(engine.row)))
        dtype = row_type(self.rig.columns())
        self._assembly.begin()
        while self.done < self.ticks and not self._stopping:
            packed = bytearray()
            failure = self._advance(min(self.ticks, self.done + size), packed)
            rows = np.frombuffer(packed, dtype)
            self._account(rows, failure)
            yield rows, engine.journal.take()
            if failure is not None:
                raise RunError(self.info["error"]) from failure

    def _advance(self, end: int, packed: bytearray) -> BaseException | None:
        """Tick until ``end``, a stop or a failure."""
        engine = self._assembly.engine
        while self.done < min(end, self.ticks) and not self._stopping:
            until = min(end, self.done + _TICKS_AT_ONCE)
            try:
                engine.run(self.done, until, packed, self._skips)
            except (Exception, SystemExit) as error:
                self.done = round(engine.row[0] / self.rig.period)
                return error
            self.done = until
            if engine.ended:
                self.done = self.ticks = round(engine.row[0] / self.rig.period) + 1
            elif self._open_ended and (failure := self._give_up_waiting()):
                return failure
        return None

    def _give_up_waiting(self) -> RunError | None:
        """Nobody is there to reset a trip, or to stop a sequence whose condition never comes."""
        sequences = self._assembly.engine.sequences
        ending = [sequence for sequence in sequences if sequence.plan.ends_run]
        if all(sequence.surroundings.is_latched() for sequence in ending):
            self.ticks = self.done
        elif self.done == self.ticks:
            places = [sequence_text(sequence.name, sequence.status()) for sequence in ending]
            waited = format_duration(self.done * self.rig.period)
            return RunError(
                f"no sequence has ended the run after {waited} "
                f"({'; '.join(places)}); give that step a timeout, or say how long with --for"
            )
        return None

    def _account(self, rows: Samples, failure: BaseException | None) -> None:
        info, engine = self.info, self._assembly.engine
        self.summary.hear(engine.journal.pending)
        self.summary.add(rows)
        info["ticks"] += len(rows)
        info.update(missed=self.done - info["ticks"], timing=self.summary.timing())
        info.update(faults=engine.journal.fault_counts(), trips=engine.tripped())
        info.update(alarm_state(engine.alarms))
        if engine.sequences:
            info["sequences"] = {
                s.name: sequence_status(s.plan, s.status()) for s in engine.sequences
            }
        info["figures"] = self.summary.figures()
        if failure is not None:
            info.update(status="failed", error=describe_crash(failure))
        elif self.done == self.ticks or self._stopping:
            ended = "finished" if self.done == self.ticks else "stopped"
            info["status"] = "tripped" if info["trips"] else ended

    def in_memory(self) -> Run:
        chunks, events = [], []
        for rows, new_events in self.pieces():
            chunks.append(rows)
            events += [event for event in new_events if event["kind"] != TRACE]
        return Run(np.concatenate(chunks), events, self.info, without_secrets(self.rig.text))

    def record(self, folder: RunFolder, progress: Callable[[int], Any] = int) -> None:
        """Write the run as it goes. ``progress`` is told how many ticks are done."""
        noted = time.monotonic()
        try:
            folder.write_info(self.info)
            for rows, events in self.pieces():
                folder.add(rows, events, last=self.info["status"] != "running")
                progress(self.done)
                if time.monotonic() - noted > _INFO_EVERY_S:
                    noted = time.monotonic()
                    folder.write_info(self.info)
            if not folder.follow():
                folder.restore()
        except OSError as error:
            self.info.update(status="failed", error=f"cannot write {folder.path}: {error.strerror}")
            self.info["dropped"] = self.info["ticks"] - folder.samples.rows
            raise LooprigError(self.info["error"]) from error
        finally:
            if self.info["status"] == "running":
                self.info["status"] = "stopped"
            with suppress(OSError):
                folder.write_info(self.info)
            folder.close()


def simulate(
    rig: RigSource,
    duration: float | str | None = None,
    *,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overrides: Overrides = None,
) -> Run:
    """Simulate a rig's file or dict for ``duration``: seconds, or text such as ``"1 h"``.

    The duration may be left out where a sequence ends the run.
    The run stays in memory, unless ``out`` names a folder for it. ``overrides`` gives new
    values to the rig's keys, as in ``{"loops.heat.controller.kp": 3}``.

    >>> import looprig
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> round(float(looprig.simulate(rig, "1 min")["y"][-1]), 2)
    1.0
    """
    simulation = Simulation(open_rig(rig, overrides), duration, seed)
    if out is None:
        return simulation.in_memory()
    folder = RunFolder(simulation.rig, Path(out))
    simulation.record(folder)
    return read_run(folder.path)
