"""The process that judges gains for the dashboard, and autotunes one loop of a run that goes on.

``looprig.live.dashboard.tuning.worker`` starts it. It operates the run through the HTTP API.
"""

import json
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from looprig.errors import InputError, LooprigError, NotAnalysableError
from looprig.live.ipc.children import take_standard_input
from looprig.strict_json import strict_json

if TYPE_CHECKING:
    from looprig.analysis.loop import LoopAnalysis
    from looprig.autotune.experiment import Experiment
    from looprig.log.run import Run
    from looprig.rig.model import Rig

Json = dict[str, Any]
Tell = Callable[[Json], None]
_LOOK_EVERY_S = 0.2


def _rig_of(job: Json) -> "Rig":
    """The run's rig with the controllers of the job."""
    from looprig.rig.edit import KeyPath, edit_text
    from looprig.rig.load import parse_draft

    # A schedule or a soak may name gains that these controllers do not have.
    edits: dict[KeyPath, Any] = {(key,): None for key in ("schedule", "soak")}
    edits |= {("loops", name, "controller"): table for name, table in job["controllers"].items()}
    return parse_draft(edit_text(job["text"], edits), Path(job["path"]))


def _figures(analysis: "LoopAnalysis") -> Json:
    return {"stable": analysis.stable, **asdict(analysis.margins)}


def _margins(job: Json) -> Json:
    from looprig.analysis.loop import LoopAnalysis
    from looprig.analysis.stability import judge_loops

    try:
        rig, loop = _rig_of(job), job["loop"]
        if loop in rig.coupled:
            stable = judge_loops(rig, [loop])[loop]
            return {"stable": stable} if isinstance(stable, bool) else {"unknown": str(stable)}
        return _figures(LoopAnalysis(rig, loop))
    except NotAnalysableError as error:
        return {"unknown": str(error)}
    except LooprigError as error:
        return {"failed": str(error)}


def _autotune(job: Json, tell: Tell, dismissed: threading.Event) -> Json:
    from looprig.autotune.experiment import plan_experiment
    from looprig.autotune.tuning import model_of, pid_for
    from looprig.live.dashboard.tuning.controllers import controller_line

    rig, loop = _rig_of(job), job["loop"]
    experiment = plan_experiment(rig, loop, "relay", hardware=True, amplitude=job["amplitude"])
    run = _experiment(job, experiment, tell, dismissed)
    tell({"phase": "fitting", "text": "The loop has its controller back. Fitting a model."})
    # From here on there is nothing to put back, so a dismissal may end the process at once.
    threading.Thread(target=_exit_on, args=(dismissed, tell), daemon=True).start()
    found = model_of(experiment, run)
    tell({"phase": "fitting", "text": f"The model fits {found.fit_percent:.0f} %. Designing."})
    design = pid_for(rig, loop, found, keeps_filters=True)
    remarks = "".join(f" Note: {remark}." for remark in design.remarks)
    return {
        "phase": "proposal",
        "text": f"Proposed for a model that fits {found.fit_percent:.0f} %.{remarks}",
        "controller": design.controller,
        "line": controller_line(dict(design.controller)),
        "margins": _figures(design.analysis),
    }


def _exit_on(dismissed: threading.Event, tell: Tell) -> None:
    dismissed.wait()
    with suppress(OSError):
        tell({"phase": "failed", "text": "Autotune was cancelled."})
    os._exit(0)


def _experiment(
    job: Json, experiment: "Experiment", tell: Tell, dismissed: threading.Event
) -> "Run":
    """Lend the loop to the experiment's law, and give back the rows of that time."""
    import numpy as np

    from looprig.autotune.experiment import SWITCHES
    from looprig.autotune.progress import Progress
    from looprig.live.http.client import call
    from looprig.log.run import SAMPLES, open_run
    from looprig.log.samples import read_samples
    from looprig.rig.columns import demand_column

    folder, loop = Path(job["folder"]), experiment.loop
    controller = experiment.rig.loops[loop].controller
    assert controller is not None
    law, status = controller.as_written(), call(folder, "status")
    before = status["loops"][loop]
    if dismissed.is_set():
        raise InputError("it was cancelled")
    if status.get("record", {}).get("every"):
        raise InputError("[record] thins this run's rows; use `looprig autotune`")
    if before["mode"] not in ("auto", "manual") or status["trips"]:
        raise InputError(f"{loop} must be in auto or manual, and nothing may be tripped")
    back = {f"{loop}.mode": before["selected_mode"], f"{loop}.controller": job["controllers"][loop]}
    if before["selected_mode"] == "manual":
        back[f"{loop}.manual"] = before["output"]
    progress, first, seen = Progress(experiment), 0, 0
    try:
        began = call(folder, "set", {f"{loop}.controller": law, f"{loop}.mode": "auto"})["t"]
        while not progress.over:
            if dismissed.wait(_LOOK_EVERY_S):
                raise InputError("it was cancelled")
            status = call(folder, "status")
            now = status["loops"][loop]
            # What the operator has set meanwhile is not undone.
            if now["controller"] != law:
                back = {}
                raise InputError(f"the controller of {loop} was replaced")
            if now["selected_mode"] != "auto":
                back = {f"{loop}.controller": job["controllers"][loop]}
                raise InputError(f"{loop} was put in manual")
            if status["trips"] or now["mode"] != "auto":
                raise InputError(f"{loop} left auto or the rig tripped; try a smaller amplitude")
            if status["t"] - began > experiment.duration:
                break
            rows = read_samples(folder / SAMPLES)
            fresh = rows[seen:][rows["t"][seen:] >= began]
            first = first or (len(rows) - len(fresh) if len(fresh) else 0)
            progress.add(fresh, [])
            seen = len(rows)
            wanted = SWITCHES[experiment.kind]
            demands = rows[demand_column(loop)][first or seen : seen]
            moves = int(np.count_nonzero(np.diff(demands)))
            count = f"{moves} of {wanted} moves" if moves <= wanted else f"pulsing, {moves} moves"
            text = f"Experiment: {count} after {status['t'] - began:.0f} s."
            tell({"phase": "experiment", "text": text, "done": min(moves, wanted) / (wanted + 1)})
    finally:
        if back and back[f"{loop}.controller"] is None:
            del back[f"{loop}.controller"]
        if back:
            call(folder, "set", back)
    run = open_run(folder)
    samples = run.samples[first:seen].copy()
    samples["t"] -= samples["t"][0]
    return replace(run, samples=samples, events=[], info=run.info | {"status": "finished"})


def main() -> None:
    with suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
    # What a user's controller prints must not get among the answers.
    answers, sys.stdout = sys.stdout, sys.stderr
    dismissed = threading.Event()

    def tell(news: Json) -> None:
        print(strict_json(news), file=answers, flush=True)

    def wait_for_dismissal(pipe: int) -> None:
        os.read(pipe, 1)
        dismissed.set()

    for job in map(json.loads, iter(sys.stdin.readline, "")):
        if job["kind"] == "margins":
            tell(_margins(job))
            continue
        pipe = take_standard_input()
        threading.Thread(target=wait_for_dismissal, args=(pipe,), daemon=True).start()
        try:
            tell(_autotune(job, tell, dismissed))
        except LooprigError as error:
            reason = str(error).removeprefix("nothing was tuned, because ").replace("--", "")
            tell({"phase": "failed", "text": f"Nothing was tuned: {reason}."})
        return


if __name__ == "__main__":
    main()
