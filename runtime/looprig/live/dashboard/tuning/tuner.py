"""What the page's tuning controls do."""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from looprig.choices import fold_case, suggest
from looprig.engine.commands import GAINS, OTHER_FORM, Change
from looprig.errors import InputError, LooprigError
from looprig.live.dashboard.source import Source
from looprig.live.dashboard.tuning.controllers import (
    Table,
    in_seconds,
    is_experiment,
    is_pid,
    running_controller,
    same_controller,
    save_controller,
    saved_controllers,
    with_gain,
    without_gains,
)
from looprig.live.dashboard.tuning.worker import Worker
from looprig.rig.channels import loop_names, split_setting
from looprig.rig.checks.settable import SettableNames
from looprig.rig.checks.warnings import change_warnings
from looprig.rig.model import Rig
from looprig.rig.tables.problems import Problems

Json = dict[str, Any]
_ANALYSIS_S = 40.0
_LOOK_AT_THE_FILE_EVERY_S = 1.0
_BUSY = ("experiment", "fitting")


class Tuner:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._analyst: Worker | None = None
        self._analysing = threading.Lock()
        self._starting = threading.Lock()
        self._experimenter: Worker | None = None
        # The latest autotune: its ``loop``, its ``phase``, and what it has reported.
        self._autotune: Json = {}
        self._saved: dict[str, Table | None] = {}
        self._file_state: object = ()
        self._look_due = 0.0

    def state(self, status: Json) -> Json:
        """The loops whose controller is not the rig file's, and how far autotune is."""
        saved, running = self._saved_now(), self._running(status)
        unsaved = [name for name in running if not same_controller(running[name], saved.get(name))]
        return {"unsaved": unsaved, "canSave": bool(self._file_state), "autotune": self._autotune}

    def review(self, values: Json) -> Json:
        """What the operator should confirm before these values are set."""
        self._require_tunable()
        status = self._source.status()
        changes = self._checked(values, status)
        setpoints = [change for change in changes if split_setting(change.name)[1] == "setpoint"]
        questions = change_warnings(
            _as_adjusted(self._source.rig, status), setpoints, status["loops"]
        )
        for name in {c.target: None for c in changes if c.key in (*GAINS, "controller")}:
            found = self._analyse(name, changes, status)
            if found.get("stable") is False:
                questions.append(f"the model says that {name} is unstable with these gains")
            elif "failed" in found:
                questions.append(f"the stability of {name} could not be checked: {found['failed']}")
        return {"questions": questions}

    def margins(self, loop: str, values: Json) -> Json:
        """Of the loop on the rig's plants, if these values were set."""
        self._known(loop)
        status = self._source.status()
        return self._analyse(loop, self._checked(values, status), status)

    def revert(self, loop: str) -> Json:
        """Back to the rig file's controller: by its gains alone, where only they differ."""
        self._known(loop)
        saved = saved_controllers(self._source.rig).get(loop)
        if saved is None:
            raise InputError(f"the rig file gives {loop} no controller")
        saved, running = in_seconds(saved), self._running(self._source.status())[loop]
        if not (
            running and is_pid(saved) and without_gains(saved) == without_gains(in_seconds(running))
        ):
            return self._source.set({f"{loop}.controller": saved})
        gains = {gain: saved[gain] for gain in GAINS if gain in saved}
        # A term that the file does not have is switched off.
        added = [g for g in ("ki", "kd") if running.get(g) or running.get(OTHER_FORM[g])]
        gains |= {gain: 0.0 for gain in added if not {gain, OTHER_FORM[gain]} & gains.keys()}
        plain = {f"{loop}.{g}": value for g, value in gains.items() if not isinstance(value, dict)}
        return self._source.set(plain)

    def save(self, loop: str) -> Json:
        self._known(loop)
        table = self._running(self._source.status())[loop]
        if table is None or is_experiment(table):
            raise InputError(f"{loop} has no controller to save just now")
        save_controller(self._source.rig, loop, table)
        self._look_due = 0.0
        return {"file": str(self._source.rig.path)}

    def autotune(self, loop: str, order: Json) -> Json:
        """``order["action"]`` is ``start``, with an ``amplitude``, or ``accept`` or ``cancel``."""
        with self._starting:
            action, busy = order.get("action"), self._autotune.get("phase") in _BUSY
            if action == "start" and not busy:
                self._start(self._known(loop), order.get("amplitude"))
            elif action == "start":
                raise InputError(f"{self._autotune['loop']} is being tuned; wait, or cancel that")
            elif action == "accept" and "controller" in self._autotune:
                name, table = self._autotune["loop"], self._autotune["controller"]
                answer = self._source.set({f"{name}.controller": table})
                self._autotune = {}
                return answer
            elif action != "cancel":
                raise InputError("there is no proposal to accept")
            elif busy and self._experimenter:
                self._experimenter.dismiss()
            else:
                self._autotune = {}
        return {}

    def close(self) -> None:
        for worker in (self._analyst, self._experimenter):
            if worker:
                worker.close()

    def _start(self, loop: str, amplitude: object) -> None:
        if amplitude is not None and not isinstance(amplitude, int | float):
            raise InputError(f"the amplitude must be a number, not {amplitude!r}")
        if loop in self._source.rig.coupled:
            raise InputError(f"{loop} is a coupled loop; use `looprig design` for its controller")
        if self._source.rig.formulas.get(loop, {}).keys() & set(GAINS):
            raise InputError(f"formulas give the gains of {loop}; use `looprig autotune`")
        job = self._job("autotune", loop, self._running(self._source.status()))
        if any(map(is_experiment, job["controllers"].values())):
            raise InputError("an autotune experiment is running; wait, or press Revert to end it")
        worker = self._experimenter = Worker()
        self._autotune = {"loop": loop, "phase": "experiment", "text": "Starting.", "done": 0}

        def follow() -> None:
            for news in worker.ask({**job, "amplitude": amplitude}):
                self._autotune = {"loop": loop, **news}
                if news["phase"] not in _BUSY:
                    break
            else:
                # The process was killed, and may have left the loop without feedback.
                with suppress(LooprigError):
                    if is_experiment(self._running(self._source.status())[loop]):
                        self._source.set({f"{loop}.controller": job["controllers"][loop]})
                text = f"Autotune ended unexpectedly. Check the controller of {loop}."
                self._autotune = {"loop": loop, "phase": "failed", "text": text}
            worker.close()

        threading.Thread(target=follow, name="autotune", daemon=True).start()

    def _analyse(self, loop: str, changes: list[Change], status: Json) -> Json:
        if not self._source.rig.plants:
            return {"unknown": "the rig file has no plant"}
        tables = self._running(status)
        for change in sorted(changes, key=lambda change: change.key != "controller"):
            if change.key == "controller" and isinstance(change.value, dict):
                tables[change.target] = change.value
            elif change.key in GAINS:
                table = tables[change.target] or {}
                tables[change.target] = with_gain(table, change.key, change.value)
        with self._analysing:
            if self._analyst is None or not self._analyst.alive:
                self._analyst = Worker()
            limit = threading.Timer(_ANALYSIS_S, self._analyst.kill)
            limit.daemon = True
            limit.start()
            answers = self._analyst.ask(self._job("margins", loop, tables))
            found = next(answers, {"failed": "the analysis gave no answer"})
            limit.cancel()
        return found

    def _job(self, kind: str, loop: str, tables: dict[str, Table | None]) -> Json:
        rig = self._source.rig
        run = {"text": rig.text, "path": rig.path, "folder": self._source.folder}
        return {"kind": kind, "loop": loop, "controllers": tables, **run}

    def _require_tunable(self) -> None:
        if self._source.snapshot()[0] or not self._source.tunable:
            raise InputError("this run has ended, or its rig file does not load here")

    def _known(self, loop: str) -> str:
        self._require_tunable()
        if loop not in (known := loop_names(self._source.rig)):
            raise InputError(f"there is no loop {loop!r}; {suggest(loop, known)}")
        return loop

    def _running(self, status: Json) -> dict[str, Table | None]:
        rig = self._source.rig
        return {n: running_controller(rig, n, loop) for n, loop in status["loops"].items()}

    def _checked(self, values: Json, status: Json) -> list[Change]:
        names, problems = SettableNames(self._source.rig), Problems("set")
        names.controller_types = {
            name: loop["controller"] and fold_case(loop["controller"]["type"])
            for name, loop in status["loops"].items()
        }
        changes = names.check(values, problems)
        problems.raise_if_any()
        return changes

    def _saved_now(self) -> dict[str, Table | None]:
        """The file is read again only when it has changed."""
        if time.monotonic() >= self._look_due:
            self._look_due = time.monotonic() + _LOOK_AT_THE_FILE_EVERY_S
            try:
                found = self._source.rig.path.stat()
                state = (found.st_mtime_ns, found.st_size, found.st_ino)
            except OSError:
                state = None
            if state != self._file_state:
                self._file_state, self._saved = state, saved_controllers(self._source.rig)
        return self._saved


def _as_adjusted(rig: Rig, status: Json) -> Rig:
    """With the trip levels that are in force, which may be tighter than the file's."""
    inputs = dict(rig.inputs)
    for setting, level in status.get("adjusted", {}).items():
        name, _, side = setting.partition(".trip.")
        if side and (trip := inputs[name].trip):
            tightened = trip.model_copy(update={side: level})
            inputs[name] = inputs[name].model_copy(update={"trip": tightened})
    return replace(rig, inputs=inputs)
