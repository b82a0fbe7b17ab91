"""``looprig autotune``"""

import sys
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from looprig.cli import options
from looprig.cli.commands.design import MaxNoise, MaxSensitivity, Terms
from looprig.cli.commands.identify import Plot, show_doubts_and_plot
from looprig.cli.options import option
from looprig.cli.output.text import plain, print_json, print_warnings
from looprig.durations import format_duration
from looprig.errors import RunError

if TYPE_CHECKING:
    from looprig.autotune.experiment import Experiment
    from looprig.log.run import Run


def autotune(
    rig_file: options.RigFile,
    loop: options.Loop = None,
    simulated: Annotated[
        bool, typer.Option("--sim", help="Against the plants, in virtual time.")
    ] = False,
    write: Annotated[bool, typer.Option("--write", help="Put the PID into the rig file.")] = False,
    kind: Annotated[str, option("--experiment", "E", "relay or step.")] = "relay",
    amplitude: Annotated[
        float | None,
        option("--amplitude", "A", "How far the output may move; a tenth of its limits."),
    ] = None,
    max_change: Annotated[
        float | None,
        option("--max-change", "C", "Turn back once the input moved so far; a tenth of its range."),
    ] = None,
    duration: Annotated[float | None, option("--for", "D", "The time limit; 1 h.")] = None,
    rule: Annotated[
        str | None, option("--rule", "RULE", "As in `design RIG pid`; optimal.")
    ] = None,
    terms: Terms = None,
    closed_loop_time: Annotated[
        float | None, option("--closed-loop-time", "D", "As in `design RIG pid`.")
    ] = None,
    max_sensitivity: MaxSensitivity = None,
    max_noise: MaxNoise = None,
    overshoot: Annotated[
        float | None, option("--overshoot", "PERCENT", "After a setpoint step, at most; 2.")
    ] = None,
    out: options.Out = None,
    plot: Plot = None,
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Tune a loop's PID: run a bounded experiment, identify the plant, and design."""
    from looprig.autotune.experiment import plan_experiment
    from looprig.autotune.tuning import (
        NotTunedError,
        model_of,
        pid_for,
        require_tunable,
        specification_for,
    )
    from looprig.cli.output.design import describe_design, design_json
    from looprig.cli.output.model import describe_fit
    from looprig.design.pid.bounds import sample_noise
    from looprig.rig.edit import edit_rig
    from looprig.rig.sources import open_rig, parse_overrides

    rig = open_rig(rig_file, parse_overrides(overrides), draft=True)
    if write and overrides:
        print_warnings([options.SET_IS_NOT_WRITTEN])
    # A wrong option must not cost an experiment.
    wanted: dict[str, Any] = {"terms": terms, "overshoot": overshoot}
    wanted |= {"max_sensitivity": max_sensitivity, "max_noise": max_noise}
    specification_for(rule, closed_loop_time, **wanted)
    options.check_plot(plot)
    bounds = {"amplitude": amplitude, "max_change": max_change, "duration": duration}
    experiment = plan_experiment(rig, loop, kind, hardware=not simulated, **bounds)
    require_tunable(rig, experiment.loop, write)
    # With --json, the words still go to the user, and only the object to standard output.
    words = sys.stderr if as_json else sys.stdout
    try:
        with redirect_stdout(words):
            run = _simulate(experiment, out) if simulated else _run_live(experiment, out)
        found = model_of(experiment, run)
        print(plain("\n".join(["", *describe_fit(found), ""])), file=words, flush=True)
        show_doubts_and_plot(found, plot)
        design = pid_for(
            rig, experiment.loop, found, rule, closed_loop_time, writing=write, **wanted
        )
    except NotTunedError as error:
        if as_json:
            print_json({"loop": experiment.loop, "controller": None, "error": str(error)})
        raise
    if simulated and not sample_noise(rig, experiment.measured):
        remark = (
            f"{experiment.measured} has no noise in this simulation, so the gains may be too high "
            "for the real sensor; give its plant a noise"
        )
        design = replace(design, remarks=(*design.remarks, remark))
    *lines, last = describe_design(design, rig_file if write else None)
    # An experiment is costly, so its result is shown even if the file then does not take it.
    print(plain("\n".join(lines)), file=words, flush=True)
    if write:
        edit_rig(rig_file, design.edits)
    print(plain(last), file=words)
    if as_json:
        tuned = design_json(design)
        warnings = [*found.warnings, *tuned["warnings"]]
        # Here the operating point is the model's, as `identify` gives it.
        report = {**found.as_json(), **tuned, "operating_point": found.operating_point}
        print_json({**report, "warnings": warnings, "folder": str(run.folder), "written": write})


def _simulate(experiment: "Experiment", out: Path | None) -> "Run":
    from looprig.autotune.progress import simulated
    from looprig.log.folder import RunFolder
    from looprig.log.run import read_run

    print(plain(str(experiment)), flush=True)
    simulation = simulated(experiment)
    folder = RunFolder(experiment.rig, out)
    # A failure is in run.json.
    with suppress(RunError):
        simulation.record(folder)
    lasted = format_duration(simulation.done * experiment.rig.period)
    print(plain(f"simulated for {lasted}, into {folder.path}"))
    return read_run(folder.path)


def _run_live(experiment: "Experiment", out: Path | None) -> "Run":
    from looprig.autotune.progress import supervised
    from looprig.autotune.tuning import StoppedError
    from looprig.cli.live_run import run_in_terminal
    from looprig.log.run import read_run

    supervisor, progress = supervised(experiment, out)
    # The experiment follows no setpoint, so the figures of its loop would mean nothing.
    info = run_in_terminal(supervisor, False, [str(experiment)], show_loops=False)
    if info["status"] == "stopped" and not progress.over:
        raise StoppedError("the experiment was stopped before its end")
    return read_run(supervisor.folder.path)
