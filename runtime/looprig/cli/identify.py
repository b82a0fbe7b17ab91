"""``looprig identify``"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from looprig.cli import options
from looprig.cli.text import plain, print_json
from looprig.errors import InputError


def _text(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


def _duration(flag: str, help: str) -> Any:
    return typer.Option(flag, parser=options.duration, metavar="D", help=help)


Model = Annotated[str, _text("--model", "M", "auto, fopdt, sopdt, integrating, arx or oe.")]
Plot = Annotated[
    Path | None, _text("--plot", "FILE", "Draw data, model and residual into a .png or .svg.")
]


def identify(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A run folder, or a table.")],
    input: Annotated[
        str | None, _text("--input", "C", "The column that moves the plant: a name or a number.")
    ] = None,
    output: Annotated[str | None, _text("--output", "C", "The column that is measured.")] = None,
    time: Annotated[str | None, _text("--time", "C", "The column of times.")] = None,
    period: Annotated[
        float | None, _duration("--period", "The time between rows, in place of --time.")
    ] = None,
    model: Model = "auto",
    orders: Annotated[
        str | None, _text("--orders", "NA,NB,NK", "For arx and oe; by default chosen.")
    ] = None,
    start: Annotated[
        str, _text("--start", "S", "rest, free (a fitted initial state) or auto.")
    ] = "auto",
    input_before: Annotated[
        float | None, _text("--input-before", "VALUE", "The input's value before the first row.")
    ] = None,
    first: Annotated[
        float | None, _duration("--from", "Fit from this long after the first row.")
    ] = None,
    last: Annotated[float | None, _duration("--to", "Fit until this long after it.")] = None,
    time_unit: Annotated[
        str | None, _text("--time-unit", "U", "ns, us, ms, s, min, h or d.")
    ] = None,
    date_order: Annotated[str | None, _text("--date-order", "O", "dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, _text("--decimal", "MARK", "point or comma.")] = None,
    sheet: Annotated[
        str | None, _text("--sheet", "NAME", "A workbook's sheet: a name or a number.")
    ] = None,
    plot: Plot = None,
    write: Annotated[
        Path | None, _text("--write", "RIG", "Put the model into this rig file.")
    ] = None,
    plant: Annotated[
        str | None, _text("--plant", "NAME", "The plant to write; by default that of the signals.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit a plant model to a run, or to a table of measurements."""
    from looprig.cli.model_text import describe_identification
    from looprig.identify import fit_model, read_record

    check_plot(plot)
    if write:
        from looprig.identify.plant import plant_edits
        from looprig.rig.edit import edit_rig
        from looprig.rig.load import load_rig

        rig = load_rig(write)
    record = read_record(
        data,
        input,
        output,
        time=time,
        period=period,
        input_before=input_before,
        time_unit=time_unit,
        date_order=date_order,
        decimal=decimal,
        sheet=sheet,
    )
    found = fit_model(record.between(first, last), model, start=start, orders=_numbers(orders))
    if as_json:
        print_json(found.as_json())
    else:
        print(plain("\n".join(describe_identification(found, plant or "identified"))), flush=True)
    for warning in found.warnings:
        print(plain(f"warning: {warning}"), file=sys.stderr)
    if plot:
        from looprig.report.identification import draw_identification

        draw_identification(found, plot)
    if write:
        name, edits = plant_edits(rig, found, plant)
        edit_rig(write, edits)
        print(plain(f"wrote plants.{name} to {write}"), file=sys.stderr)


def check_plot(plot: Path | None) -> None:
    if plot:
        from looprig.report.style import check_picture

        check_picture(plot)


def _numbers(orders: str | None) -> list[int] | None:
    try:
        return None if orders is None else [int(part) for part in orders.split(",")]
    except ValueError:
        raise InputError("--orders is three whole numbers, as in --orders 2,2,1") from None
