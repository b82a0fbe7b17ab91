"""Arguments and options that several commands share."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from looprig.durations import parse_duration, parse_frequency, parse_period
from looprig.errors import InputError

_PARSERS: dict[str, Callable[[str], float]] = {
    "D": parse_duration,
    "PERIOD": parse_period,
    "HZ": parse_frequency,
    "RAD/S": partial(parse_frequency, angular=True),
}


def _parsed(parse: Callable[[str], float], text: str) -> float:
    try:
        return parse(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def option(flag: str, metavar: str, help: str) -> Any:
    """One that takes a value. With the metavar D, PERIOD, HZ or RAD/S, that may have a unit."""
    parser = partial(_parsed, _PARSERS[metavar]) if metavar in _PARSERS else None
    return typer.Option(flag, metavar=metavar, help=help, parser=parser)


RigFile = Annotated[Path, typer.Argument(metavar="RIG", help="The rig file.")]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
For = Annotated[float, option("--for", "D", 'How long, as in 90 or "2 h".')]
ForOrUntilEnded = Annotated[
    float | None, option("--for", "D", 'How long, as in "2 h"; else until a sequence ends the run.')
]
ForOrUntilStopped = Annotated[float | None, option("--for", "D", "How long; else until stopped.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The run folder; by default runs/DATE-TIME-NAME."),
]
Csv = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Also export the samples as CSV.")
]
Seed = Annotated[
    int | None, typer.Option("--seed", min=0, metavar="N", help="In place of the rig file's seed.")
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="In place of the rig file's value, as in loops.heat.controller.kp=3. May be repeated.",
    ),
]
SET_IS_NOT_WRITTEN = (
    "the controller is designed for the values of --set, which --write does not put into the file"
)
Loop = Annotated[str | None, option("--loop", "NAME", "Which loop, where there are several.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


def check_plot(plot: Path | None) -> None:
    """Refuse a wrong ``--plot`` before the long work."""
    if plot:
        from looprig.report.plots.style import check_picture

        check_picture(plot)
