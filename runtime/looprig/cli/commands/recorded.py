"""``looprig export``, ``report``, ``replay`` and ``view``, which read run folders."""

import sys
import tempfile
import threading
from contextlib import ExitStack, redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from looprig.cli import options, ui
from looprig.cli.output.text import plain, print_json, print_warnings
from looprig.log.words import simulation_label

_MOST_COMPARED = 10


def export(
    folder: options.RunFolder,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Ends in .csv, .xlsx, .parquet or .mat.")
    ],
    uniform: Annotated[
        bool,
        typer.Option("--uniform", help="Only evenly spaced, gap-free segments, each numbered."),
    ] = False,
    fill: Annotated[
        float | None,
        options.option("--fill", "D", "As --uniform, and bridge the gaps up to this long."),
    ] = None,
    clock: Annotated[bool, typer.Option("--clock", help="Add each row's date and time.")] = False,
    start: Annotated[
        str | None, options.option("--from", "TIME", 'As in "2 h" or "2031-05-04 14:30".')
    ] = None,
    end: Annotated[str | None, options.option("--to", "TIME", "The last time to include.")] = None,
    columns: Annotated[
        list[str] | None, options.option("--columns", "A,B", "Only these columns, after t.")
    ] = None,
    every: Annotated[
        float | None, options.option("--every", "D", "One row of means for each such interval.")
    ] = None,
    units: Annotated[
        bool, typer.Option("--units", help="Put the units into a CSV file's header.")
    ] = False,
) -> None:
    """Write a run's samples as CSV, an Excel workbook, Parquet or a MATLAB file."""
    from looprig.log.export import FILLED, SEGMENT, excerpt, export_run, uniform_segments
    from looprig.log.run import open_run
    from looprig.log.thinning import thinning_text

    run = written = open_run(folder)
    print_warnings(run.losses)
    details = ""
    names = [name.strip() for text in columns or () for name in text.split(",") if name.strip()]
    if start is not None or end is not None:
        written = excerpt.between(written, start, end)
    if uniform or fill is not None:
        names += [SEGMENT, FILLED] if names else []
        written = uniform_segments(written, fill or 0.0)
        details = (
            f"; segments: {written[SEGMENT][-1]:.0f}, rows filled: {written[FILLED].sum():.0f}"
        )
        if dead := [name for name in run if name not in written]:
            details += f"; left out, as never good: {', '.join(dead)}"
    if names:
        written = excerpt.with_columns(written, names)
    if every is not None:
        written = excerpt.averaged(written, every)
    export_run(excerpt.with_clock(written) if clock else written, file, units)
    if thinned := thinning_text(run):
        details += f"; the run was thinned to {thinned}"
    if label := simulation_label({**run.info, "simulated": run.simulated}):
        details += f"; the run was {label}"
    print(plain(f"wrote {len(written)} rows to {file}{details}"))


def report(
    folder: options.RunFolder,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="Ends in .html, .png or .svg; by default RUN/report.html."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write a run's trends, figures and events as one HTML file or picture."""
    from looprig.log.run import open_run
    from looprig.report.write import REPORT, write_report

    run = open_run(folder)
    print_warnings(run.losses)
    file = file or (run.folder or folder) / REPORT
    write_report(run, file)
    if as_json:
        print_json({"file": str(file)})
    else:
        print(plain(f"wrote {file}"))


def replay(folder: options.RunFolder, as_json: options.Json = False) -> None:
    """Recompute a run's outputs from its logged inputs and events, and compare bit for bit."""
    from looprig.cli.output.progress import progress_bar
    from looprig.cli.output.text import plain, print_json
    from looprig.log.run import open_run
    from looprig.replay import replay_run

    run = open_run(folder)
    with progress_bar("replaying", len(run)) as advance, redirect_stdout(sys.stderr):
        result = replay_run(folder, advance)
    if as_json:
        print_json({"identical": result.identical, **asdict(result), "losses": list(run.losses)})
    elif result.identical:
        print(plain(f"{folder}: identical; all {result.ticks} ticks replay bit for bit"))
    else:
        first = result.differences[0]
        lines = [f"{folder}: DIFFERS first at tick {first.tick} (t = {first.t:.10g} s)"]
        lines += [
            f"  {d.column}: logged {d.logged!r}, replayed {d.replayed!r}"
            for d in result.differences
        ]
        print(plain("\n".join([*lines, *(f"  note: {note}" for note in result.notes)])))
    raise typer.Exit(0 if result.identical else 1)


def view(
    runs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RUN",
            help="Run folders, or folders of them. Without any: runs/ and your live runs.",
        ),
    ] = None,
    address: ui.Ui = None,
    no_browser: ui.NoBrowser = False,
) -> None:
    """Open the dashboard of live and past runs, and compare several."""
    from looprig.live.dashboard.viewer.app import build_viewer
    from looprig.live.dashboard.viewer.catalogue import Catalogue, key_of
    from looprig.live.http.server import Server
    from looprig.live.ipc.interrupts import stop_on_signals
    from looprig.log.run import is_run_folder

    catalogue = Catalogue(runs or ())
    address = address or ui.Address()
    server = Server(address.host, address.port)
    path = f"/?token={server.token}"
    keys = list(dict.fromkeys(key_of(root) for root in catalogue.roots))
    if len(keys) <= _MOST_COMPARED and all(map(is_run_folder, catalogue.roots)):
        path = f"/runs/{keys[0]}{path}" + (f"&with={','.join(keys[1:])}" if keys[1:] else "")
    app = build_viewer(catalogue, server.token)
    # From a thread, where uvicorn leaves the signals to us.
    serving = threading.Thread(target=server.serve, args=(app,), daemon=True)
    stopped = threading.Event()
    stop_on_signals(stopped.set)
    serving.start()
    lines = [*ui.address_lines(server, path), "Ctrl-C ends the viewer; live runs go on"]
    print(plain("\n".join(lines)), flush=True)
    with ExitStack() as stack:
        stack.callback(catalogue.close)
        if ui.has_a_screen() and not no_browser:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="looprig-")))
            stack.enter_context(ui.opened_in_browser(server.url + path, folder))
        while serving.is_alive() and not stopped.is_set():
            serving.join(0.2)
