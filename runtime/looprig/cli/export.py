"""``looprig export``"""

from pathlib import Path
from typing import Annotated

import typer

from looprig.cli import options


def export(
    folder: options.RunFolder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .csv, .parquet or .mat.")],
) -> None:
    """Write a run's samples as CSV, Parquet or a MATLAB file."""
    from looprig.log.export import export_run
    from looprig.log.run import read_run

    run = read_run(folder)
    export_run(run, file)
    print(f"wrote {len(run)} rows to {file}")
