"""``looprig sim``"""

from contextlib import suppress

import typer

from looprig.cli import options
from looprig.errors import RunError


def sim(
    rig_file: options.RigFile,
    duration: options.For,
    out: options.Out = None,
    seed: options.Seed = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a rig in virtual time, with its plants for its devices."""
    from looprig.cli import closing
    from looprig.cli.progress import progress_bar
    from looprig.live.interrupts import stop_on_signals
    from looprig.log.folder import RunFolder
    from looprig.rig.load import load_rig
    from looprig.simulation import Simulation

    simulation = Simulation(load_rig(rig_file), duration, seed)
    closing.check_csv(csv, out)
    stop_on_signals(simulation.stop)
    folder = RunFolder(simulation.rig, out)
    # A failure is in the summary, and the rows up to it are kept.
    with progress_bar("simulating", simulation.ticks) as advance, suppress(RunError):
        simulation.record(folder, advance)
    closing.save_csv(csv, folder.path)
    closing.print_summary(simulation.info, folder.path, as_json)
    closing.print_trouble(simulation.info)
    raise typer.Exit(closing.exit_status(simulation.info))
