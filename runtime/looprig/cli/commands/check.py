"""``looprig check``"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from looprig.cli import options
from looprig.cli.output.text import plain, print_json
from looprig.durations import format_duration

if TYPE_CHECKING:
    from looprig.rig.model import Rig


def check(
    rig_file: options.RigFile,
    loop: Annotated[
        str | None, typer.Option("--loop", metavar="NAME", help="Only this loop.")
    ] = None,
    tables: Annotated[
        bool, typer.Option("--tables", help="Also the Jury and Routh tables.")
    ] = False,
    word_length: Annotated[
        int | None,
        typer.Option(
            "--word-length",
            min=1,
            max=64,
            metavar="BITS",
            help="Also how poles and zeros move in each form, with so many fractional bits.",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option("--plot", metavar="FILE", help="Also a figure, as .png or .svg."),
    ] = None,
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Validate a rig file, and judge its loops on its plants."""
    from looprig.analysis.rig_check import ONLY_STABILITY
    from looprig.cli.output.analysis import (
        describe_coupled,
        describe_loop,
        describe_relative_gains,
        describe_requested,
        requested,
    )
    from looprig.design import check_loops
    from looprig.rig.sources import parse_overrides

    options.check_plot(plot)
    result = check_loops(rig_file, loop, overrides=parse_overrides(overrides))
    extras = {name: requested(one, tables, word_length) for name, one in result.loops.items()}
    if plot is not None:
        from looprig.report.plots.analysis import draw_check

        draw_check(result, plot)
    if as_json:
        report = result.as_json()
        for name, extra in extras.items():
            report["loops"][name] |= extra
        print_json(report)
    else:
        lines = [_inventory(result.rig), *(f"warning: {text}" for text in result.warnings)]
        for name in (*result.rig.loops, *result.rig.coupled):
            if name in result.loops:
                lines += ["", *describe_loop(result.loops[name]), *describe_requested(extras[name])]
            elif name in result.coupled:
                lines += ["", *describe_coupled(result.coupled[name])]
            elif reason := result.skipped.get(name):
                lines += ["", f"{name}: not analysed: {reason}; its stability check is skipped"]
            elif name in result.stability_only:
                verdict = "stable" if result.stability_only[name] else "UNSTABLE"
                lines.append(f"{name}: {verdict} ({ONLY_STABILITY})")
        for array in result.relative_gains:
            lines += ["", *describe_relative_gains(array)]
        print(plain("\n".join(lines + ([f"\nwrote {plot}"] if plot else []))))
    raise typer.Exit(0 if result.stable else 1)


def _inventory(rig: "Rig") -> str:
    sizes = {name: len(getattr(rig, f"{name}s")) for name in ("input", "output", "loop", "plant")}
    sizes["loop"] += len(rig.coupled)
    sizes |= {"sequence": len(rig.sequences)} if rig.sequences else {}
    counts = [f"{size} {name}{'s' * (size != 1)}" for name, size in sizes.items()]
    return f"{rig.name} is valid: {', '.join(counts)}; a tick every {format_duration(rig.period)}"
