"""``looprig sim``"""

import sys
from contextlib import redirect_stdout, suppress
from typing import Annotated

import typer

from looprig.cli import options
from looprig.errors import InputError, RunError
from looprig.files import check_destination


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
    from looprig.cli.output import closing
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
        closing.print_warnings(warnings)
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
