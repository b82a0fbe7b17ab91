"""``looprig run`` and ``sim``, which run a rig in real and in virtual time."""

import sys
from contextlib import redirect_stdout, suppress
from typing import Annotated

import typer

from looprig.cli import options, ui
from looprig.cli.detach import announce_when_live, start_detached
from looprig.cli.output import closing
from looprig.cli.output.text import print_warnings
from looprig.errors import InputError, RunError
from looprig.files import check_destination


def run(
    rig_file: options.RigFile,
    duration: options.ForOrUntilStopped = None,
    out: options.Out = None,
    simulated: Annotated[
        bool, typer.Option("--sim", help="In real time, but against the plants.")
    ] = False,
    speed: Annotated[
        float | None, options.option("--speed", "N", "With --sim, N times as fast as real time.")
    ] = None,
    address: ui.Ui = None,
    csv: options.Csv = None,
    force: Annotated[
        bool, typer.Option("--force", help="Run even a loop that the plants show to be unstable.")
    ] = False,
    overrides: options.Set = None,
    resume: Annotated[
        str | None,
        options.option("--resume", "RUN", 'Go on where this run ended, or the "latest" in runs/.'),
    ] = None,
    resume_within: Annotated[
        float | None,
        options.option("--resume-within", "D", "For how long that run may have been down."),
    ] = None,
    or_start: Annotated[
        bool,
        typer.Option(
            "--or-start", help="With nothing to resume, start afresh. Trips stay latched."
        ),
    ] = False,
    detach: Annotated[
        bool, typer.Option("--detach", help="Run in the background; return once it is live.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Run a rig in real time, on its devices."""
    if detach:
        raise typer.Exit(start_detached(as_json))
    from looprig.analysis.stability import require_stable
    from looprig.cli import live_run
    from looprig.live.http.server import Server
    from looprig.live.supervisor.supervisor import Supervisor
    from looprig.log.resuming import plan_resumption
    from looprig.rig.checks.warnings import rig_warnings
    from looprig.rig.sources import open_rig, parse_overrides

    rig = open_rig(rig_file, parse_overrides(overrides))
    if csv:
        check_destination(csv, out)
    resumption = None
    if resume is not None:
        resumption = plan_resumption(
            rig,
            resume,
            hardware=not simulated,
            duration=duration,
            within=resume_within,
            or_start=or_start,
        )
    elif or_start or resume_within is not None:
        raise InputError("--or-start and --resume-within need --resume")
    warnings = rig_warnings(rig, hardware=not simulated)
    if force:
        warnings.append("the stability check was skipped, because of --force")
    else:
        warnings += require_stable(rig)
    live_run.print_warnings(warnings)
    server = Server(address.host, address.port) if address else None
    supervisor = Supervisor(
        rig,
        hardware=not simulated,
        duration=duration,
        out=out,
        server=server,
        warnings=warnings,
        resumption=resumption,
        speed=speed,
    )
    notices = ui.add_dashboard(supervisor) if address else []
    announce_when_live(supervisor, notices)
    info = live_run.run_in_terminal(
        supervisor,
        as_json,
        notices=notices,
        afterwards=lambda: closing.save_csv(csv, supervisor.folder.path),
    )
    raise typer.Exit(closing.exit_status(info))


def sim(
    rig_file: options.RigFile,
    duration: options.ForOrUntilEnded = None,
    out: options.Out = None,
    seed: options.Seed = None,
    vary: Annotated[
        bool, typer.Option("--vary", help="With the values that a soak draws for the seed.")
    ] = False,
    csv: options.Csv = None,
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a rig in virtual time, with its plants for its devices."""
    from looprig.cli.output.progress import progress_bar
    from looprig.live.ipc.interrupts import stop_on_signals
    from looprig.log.folder import RunFolder
    from looprig.rig.checks.warnings import rig_warnings
    from looprig.rig.sources import open_rig, parse_overrides
    from looprig.simulation import Simulation

    # A user's own code may print, and must not spoil the JSON.
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        rig = open_rig(rig_file, parse_overrides(overrides))
        if vary:
            from looprig.rig.sources import drawn_rig

            if not rig.soak.vary:
                raise InputError(f"{rig_file} varies nothing; add [soak] vary, or leave out --vary")
            rig = drawn_rig(rig, rig.seed if seed is None else seed)
        simulation = Simulation(rig, duration, seed)
        warnings = rig_warnings(rig, hardware=False)
        print_warnings(warnings)
        if csv:
            check_destination(csv, out)
        stop_on_signals(simulation.stop)
        folder = RunFolder(simulation.rig, out)
        # A failure is in the summary, and the rows up to it are kept.
        with progress_bar("simulating", simulation.expected_ticks) as advance, suppress(RunError):
            simulation.record(folder, advance)
    closing.save_csv(csv, folder.path)
    closing.print_summary({**simulation.info, "warnings": warnings}, folder.path, as_json)
    closing.print_trouble(simulation.info)
    raise typer.Exit(closing.exit_status(simulation.info))
