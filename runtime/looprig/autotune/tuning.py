"""From the experiment's run to a model, and from that to a PID."""

import re
from typing import Any

from looprig.autotune.experiment import Experiment
from looprig.design import Design, design_pid
from looprig.errors import InputError, LooprigError
from looprig.identify import Identification, fit_model, read_record
from looprig.identify.doubts import POOR_FIT_PERCENT, POOR_VALIDATION, wild_samples
from looprig.identify.plant import free_name
from looprig.log.run import Run
from looprig.rig.edit import KeyPath, edit_text
from looprig.rig.load import parse_draft
from looprig.rig.model import Rig

_MEND = "try a larger --amplitude or a longer --for, and check the wiring"


class NotTunedError(LooprigError):
    def __str__(self) -> str:
        return f"nothing was tuned, because {self.args[0]}"


class StoppedError(NotTunedError):
    """The user ended the experiment, in good order."""

    exit_status = 0


def model_of(experiment: Experiment, run: Run) -> Identification:
    """Raises ``NotTunedError`` unless the run gives a model good enough to design for."""
    if trips := run.info["trips"]:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in trips.items())
        mend = "try a smaller --amplitude or --max-change"
        raise NotTunedError(f"the experiment tripped ({reasons}); {mend}")
    if run.info["status"] not in ("finished", "stopped"):
        raise NotTunedError(f"the experiment failed: {run.info.get('error', 'see its run folder')}")
    try:
        found = fit_model(read_record(run, experiment.moved, experiment.measured))
        record = found.record
        # Nobody is there to take spikes out of the data.
        if (wild := wild_samples(record.y, record.y - found.simulated)).any():
            found = fit_model(record.without(wild))
    except InputError as error:
        # Without its mend, which names the options of identify.
        raise NotTunedError(f"{re.split('[:;]', str(error))[0]}; {_MEND}") from error
    if found.fit_percent < POOR_FIT_PERCENT:
        raise NotTunedError(f"the best model fits only {found.fit_percent:.0f} %; {_MEND}")
    gain = found.parameters["gain"]
    if not 2 * gain.std < abs(gain.value):
        raise NotTunedError(
            f"the data does not even fix the sign of the plant's gain; if it is stable, {_MEND}"
        )
    # A plant that is barely unstable passes for an integrator. A drift only blurs a lag.
    if found.kind == "integrating" and POOR_VALIDATION in found.warnings:
        raise NotTunedError(
            "a model of the experiment's first part does not predict the rest; the plant must be "
            "stable or integrating, and at rest when it begins; `looprig identify` shows the fit"
        )
    return found


def pid_for(
    rig: Rig, loop: str, found: Identification, rule: str, closed_loop_time: float | None
) -> Design:
    """Designed for the loop with its own filters and timing, around the model alone."""
    edits: dict[KeyPath, Any] = {(key,): None for key in ("schedule", "faults", "soak")}
    edits |= {("plants", name): None for name in rig.plants}
    edits |= {("loops", name): None for name in rig.loops if name != loop}
    edits |= {("inputs", name, "trip"): None for name in rig.inputs}
    edits["loops", loop, "feedforward"] = None
    driven = rig.loops[loop].output
    if driven in rig.loops:
        # The model includes the inner loop, which becomes a bare output.
        edits["outputs", driven] = {"unit": found.record.input_unit}
    plant = {**found.plant_table(), "input": driven}
    edits |= {("plants", free_name(rig, "identified"), key): v for key, v in plant.items()}
    modelled = parse_draft(edit_text(rig.text, edits), rig.path)
    return design_pid(modelled, loop=loop, rule=rule, closed_loop_time=closed_loop_time)
