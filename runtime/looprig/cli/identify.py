"""``looprig identify``"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from looprig.cli import options
from looprig.cli.options import option
from looprig.cli.text import plain, print_json
from looprig.errors import InputError

if TYPE_CHECKING:
    from looprig.identify import Identification


Model = Annotated[str, option("--model", "M", "auto, fopdt, sopdt, integrating, arx or oe.")]
Plot = Annotated[
    Path | None, option("--plot", "FILE", "Draw data, model and residual into a .png or .svg.")
]


def identify(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A run folder, or a table.")],
    input: Annotated[
        str | None, option("--input", "C", "The column that moves the plant: a name or a number.")
    ] = None,
    output: Annotated[str | None, option("--output", "C", "The column that is measured.")] = None,
    time: Annotated[str | None, option("--time", "C", "The column of times.")] = None,
    period: Annotated[
        float | None, option("--period", "D", "The time between rows, in place of --time.")
    ] = None,
    model: Model = "auto",
    orders: Annotated[
        str | None, option("--orders", "NA,NB,NK", "For arx and oe; by default chosen.")
    ] = None,
    start: Annotated[
        str, option("--start", "S", "rest, free (a fitted initial state) or auto.")
    ] = "auto",
    input_before: Annotated[
        float | None, option("--input-before", "VALUE", "The input's value before the first row.")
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
    from looprig.cli.model_text import describe_identification
    from looprig.identify import fit_model, read_record

    check_plot(plot)
    if write:
        from looprig.identify.plant import plant_in
        from looprig.rig.edit import edit_rig
        from looprig.rig.load import load_draft

        rig = load_draft(write)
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
    name, table = plant or "identified", found.plant_table()
    try:
        if write:
            name, table = plant_in(rig, found, plant)
            keys = ("model", "operating_point") if name in rig.plants else table
            edit_rig(write, {("plants", name, key): table[key] for key in keys})
    finally:
        # A model that does not fit into the file is still shown.
        if as_json:
            print_json(found.as_json())
        else:
            print(plain("\n".join(describe_identification(found, name, table))), flush=True)
        show_doubts_and_plot(found, plot)
    if write:
        print(plain(f"wrote plants.{name} to {write}"), file=sys.stderr)


def check_plot(plot: Path | None) -> None:
    if plot:
        from looprig.report.style import check_picture

        check_picture(plot)


def show_doubts_and_plot(found: "Identification", plot: Path | None) -> None:
    for warning in found.warnings:
        print(plain(f"warning: {warning}"), file=sys.stderr)
    if plot:
        from looprig.report.identification import draw_identification

        draw_identification(found, plot)


def _numbers(orders: str | None) -> list[int] | None:
    try:
        return None if orders is None else [int(part) for part in orders.split(",")]
    except ValueError:
        raise InputError("--orders is three whole numbers, as in --orders 2,2,1") from None
