"""``looprig emulate``"""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from looprig.cli import options
from looprig.cli.output.text import plain, print_json, quoted_path
from looprig.files import write_new_file

if TYPE_CHECKING:
    from looprig_sims.emulators import Emulation


def emulate(
    rig_file: options.RigFile,
    duration: options.ForOrUntilStopped = None,
    copy: Annotated[
        Path | None,
        typer.Option(
            "--copy",
            metavar="FILE",
            help="Keep a copy of the rig there that reaches the emulators, while they run.",
        ),
    ] = None,
    seed: options.Seed = None,
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Serve a rig's plants over its devices' own protocols, to rehearse without hardware."""
    from dataclasses import asdict

    from looprig.live.ipc.interrupts import ignore_signals, stop_on_signals
    from looprig.rig.sources import open_rig, parse_overrides
    from looprig_sims.emulators import Emulation

    emulation = Emulation(open_rig(rig_file, parse_overrides(overrides)), seed)
    stop_on_signals(emulation.stop)
    with emulation:
        written = b""
        if copy is not None:
            written = emulation.rig_text().encode()
            write_new_file(copy, written)
        try:
            if as_json:
                places = {name: asdict(place) for name, place in emulation.places.items()}
                print_json({"devices": places, "not_emulated": emulation.left_out})
            else:
                print(plain("\n".join(_describe(emulation, rig_file, copy))))
            sys.stdout.flush()
            emulation.serve(math.inf if duration is None else duration)
        finally:
            ignore_signals()
            # Its ports are gone with us. A copy that has been edited is the user's own.
            if copy is not None and copy.is_file() and copy.read_bytes() == written:
                copy.unlink()


def _describe(emulation: "Emulation", rig_file: Path, copy: Path | None) -> list[str]:
    lines = []
    for name, place in emulation.places.items():
        where = place.pty or f"{place.host}:{place.port}"
        link = f", linked from {place.port}" if place.pty and place.as_written else ""
        lines.append(f"{name}: {place.protocol} on {where}{link}")
    lines += [f"{name} has NO emulator: a run uses the real device" for name in emulation.left_out]
    elsewhere = [name for name, place in emulation.places.items() if not place.as_written]
    if elsewhere and copy is None:
        lines.append(
            f"{rig_file} still names the real {', '.join(elsewhere)}; put in the address above, "
            "or add --copy FILE for a rig that has it"
        )
    else:
        lines.append(f"in another terminal: looprig run {quoted_path(copy or rig_file)}")
    return [*lines, "Ctrl-C stops it"]
