"""``looprig identify``"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from looprig.cli import options
from looprig.cli.options import option
from looprig.cli.output.text import plain, print_json, print_warnings
from looprig.durations import parse_duration
from looprig.errors import InputError

if TYPE_CHECKING:
    from looprig.identify import Identification


Model = Annotated[
    str,
    option(
        "--model",
        "M",
        "auto, fopdt, sopdt, sopdt-zero, integrating, integrating-zero, double-integrating, "
        "unstable, arx or oe.",
    ),
]
Plot = Annotated[
    Path | None, option("--plot", "FILE", "Draw the fit and the frequency response: .png or .svg.")
]


def identify(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A run folder, or a table.")],
    input: Annotated[
        list[str] | None,
        option("--input", "C", "A column that moves the plant: a name or a number. Repeatable."),
    ] = None,
    output: Annotated[
        list[str] | None, option("--output", "C", "A column that is measured. Repeatable.")
    ] = None,
    step: Annotated[
        list[str] | None,
        option("--step", "AT,SIZE", "The step of an input that was not logged. Repeatable."),
    ] = None,
    time: Annotated[str | None, option("--time", "C", "The column of times.")] = None,
    period: Annotated[
        float | None, option("--period", "PERIOD", "The time between rows, in place of --time.")
    ] = None,
    model: Model = "auto",
    orders: Annotated[
        str | None, option("--orders", "NA,NB,NK", "For arx and oe; by default chosen.")
    ] = None,
    start: Annotated[
        str, option("--start", "S", "rest, free (a fitted initial state) or auto.")
    ] = "auto",
    detrend: Annotated[
        bool | None,
        typer.Option("--detrend/--no-detrend", help="Fit a linear drift; by default if one shows."),
    ] = None,
    fix: Annotated[
        list[str] | None,
        option("--fix", "NAME=VALUE", "Hold a parameter: delay=5, or lag=10..60. Repeatable."),
    ] = None,
    keep_outliers: Annotated[
        bool, typer.Option("--keep-outliers", help="Count spikes and dropouts too.")
    ] = False,
    validate: Annotated[
        Path | None, option("--validate", "DATA", "Score the model on this second record.")
    ] = None,
    input_before: Annotated[
        list[float] | None,
        option("--input-before", "VALUE", "The input's value before the first row."),
    ] = None,
    first: Annotated[
        float | None, option("--from", "D", "Fit from this long after the first row.")
    ] = None,
    last: Annotated[float | None, option("--to", "D", "Fit until this long after it.")] = None,
    time_unit: Annotated[
        str | None, option("--time-unit", "U", "ns, us, ms, s, min, h or d.")
    ] = None,
    date_order: Annotated[str | None, option("--date-order", "O", "dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, option("--decimal", "MARK", "point or comma.")] = None,
    sheet: Annotated[
        str | None, option("--sheet", "NAME", "A workbook's sheet: a name or a number.")
    ] = None,
    plot: Plot = None,
    write: Annotated[
        Path | None, option("--write", "RIG", "Put the model into this rig file.")
    ] = None,
    plant: Annotated[
        str | None, option("--plant", "NAME", "The plant to write; by default that of the signals.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit a plant model to a run, or to a table of measurements."""
    from looprig.cli.output.model import describe_paths
    from looprig.identify import Record, fit_paths, read_records

    options.check_plot(plot)
    if write:
        from looprig.identify.plant import plant_edits
        from looprig.rig.edit import edit_rig
        from looprig.rig.load import load_draft

        rig = load_draft(write)
    limits = dict(map(_limit, fix or ()))

    def read(source: Path, inputs: Sequence[str], outputs: Sequence[str]) -> list[Record]:
        # A run can validate a table, or the reverse, and a run needs no help to be read.
        how: dict[str, Any] = {"time": time, "period": period, "time_unit": time_unit}
        how |= {"date_order": date_order, "decimal": decimal, "sheet": sheet}
        how["steps"] = [_step(text) for text in step or ()]
        if source != data and source.is_dir():
            how = {}
        return read_records(source, inputs, outputs, input_before=input_before or (), **how)

    records = read(data, input or (), output or ())
    paths = fit_paths(
        [record.between(first, last) for record in records],
        model,
        start=start,
        orders=_numbers(orders),
        detrend=detrend,
        fix=limits,
        keep_outliers=keep_outliers,
        validate=read(validate, input or (), output or ()) if validate else None,
    )
    tables = _tables(paths, plant)
    try:
        if write:
            tables, edits = plant_edits(rig, paths, plant)
            edit_rig(write, edits)
    finally:
        # A model that does not fit into the file is still shown.
        if as_json:
            print_json(paths[0].as_json() if len(paths) == 1 else _paths_as_json(paths))
        else:
            print(plain("\n".join(describe_paths(paths, tables))), flush=True)
        show_doubts_and_plot(paths, plot)
    if write:
        written = ", ".join(f"plants.{name}" for name in tables)
        print(plain(f"wrote {written} to {write}"), file=sys.stderr)


def _tables(paths: list["Identification"], name: str | None) -> dict[str, dict[str, Any]]:
    if len(paths) == 1:
        return {name or "identified": paths[0].plant_table()}
    from looprig.identify.plant import path_name

    names = [path_name(name, found.record.input, found.record.output) for found in paths]
    return {
        f"{each}-{number}" if names.count(each) > 1 else each: found.plant_table()
        for number, (each, found) in enumerate(zip(names, paths, strict=True), 1)
    }


def _paths_as_json(paths: list["Identification"]) -> dict[str, Any]:
    return {
        "paths": [found.as_json() for found in paths],
        "reading": list(dict.fromkeys(note for found in paths for note in found.record.notes)),
        "warnings": _warnings(paths),
    }


def _warnings(paths: list["Identification"]) -> list[str]:
    return list(dict.fromkeys(warning for found in paths for warning in found.warnings))


def show_doubts_and_plot(found: "Identification | list[Identification]", plot: Path | None) -> None:
    paths = found if isinstance(found, list) else [found]
    print_warnings(_warnings(paths))
    if plot:
        from looprig.report.plots.identification import draw_identification

        draw_identification(paths, plot)


def _step(text: str) -> tuple[float, float]:
    at, _, size = text.partition(",")
    try:
        return parse_duration(at.strip()), float(size)
    except (InputError, ValueError):
        raise InputError(
            f"--step is a time and a size, as in --step 30s,10; not {text!r}"
        ) from None


def _limit(text: str) -> tuple[str, tuple[float | None, float | None]]:
    """``delay=5``, ``lag=10..60`` or ``gain=0..``. A time may have a unit."""
    name, _, value = (part.strip() for part in text.partition("="))
    low, ranged, high = (part.strip() for part in value.partition(".."))

    def number(part: str) -> float | None:
        try:
            return float(part) if part else None
        except ValueError:
            if name in ("gain", "damping", "natural_frequency"):
                raise
            return parse_duration(part.removeprefix("-")) * (-1 if part[0] == "-" else 1)

    with suppress(InputError, ValueError):
        if low or high:
            return name, (number(low), number(high if ranged else low))
    raise InputError(f"--fix is written as delay=5, lag=10..60 or gain=0..; not {text!r}")


def _numbers(orders: str | None) -> list[int] | None:
    try:
        return None if orders is None else [int(part) for part in orders.split(",")]
    except ValueError:
        raise InputError("--orders is three whole numbers, as in --orders 2,2,1") from None
