"""``looprig set``, ``status``, ``note``, ``reset``, ``stop`` and ``safe``"""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from looprig.cli import options
from looprig.cli.output.closing import print_trouble
from looprig.cli.output.text import plain, print_json, print_warnings, quantity
from looprig.errors import InputError

LiveRun = Annotated[
    Path | None, typer.Option("--run", metavar="DIR", help="Its folder; by default the only one.")
]


def set_values(
    assignments: Annotated[
        list[str], typer.Argument(metavar="NAME=VALUE...", help="As in heat.setpoint=90.")
    ],
    folder: LiveRun = None,
    as_json: options.Json = False,
) -> None:
    """Change setpoints, gains, parameters, outputs or limits of a live run, all on one tick."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not text:
            raise InputError(f"expected NAME=VALUE, in quotes if it has spaces, not {assignment!r}")
        if name in values:
            raise InputError(f"{name} is given twice; keep one")
        values[name] = _value(text)
    print_warnings(_operate(folder, "set", as_json, values).get("warnings", ()))


def status(folder: LiveRun = None, as_json: options.Json = False) -> None:
    """Show a live run's loops, signals, devices and trips."""
    _operate(folder, "status", as_json)


def note(
    words: Annotated[list[str], typer.Argument(metavar="TEXT", help='As in "opened the lid".')],
    folder: LiveRun = None,
    as_json: options.Json = False,
) -> None:
    """Add a note to a live run's events, which its report shows."""
    _operate(folder, "note", as_json, {"text": " ".join(words)})


def reset(folder: LiveRun = None, as_json: options.Json = False) -> None:
    """Clear a live run's trips. Exits 1 if one fires again at once."""
    if _operate(folder, "reset", as_json)["trips"]:
        raise typer.Exit(1)


def stop(folder: LiveRun = None, as_json: options.Json = False) -> None:
    """End a live run. Returns once its outputs are safe."""
    last = _operate(folder, "stop", as_json)
    print_trouble(last)
    if last.get("unsafe"):
        raise typer.Exit(1)


def _value(text: str) -> Any:
    """A number, a TOML value such as a table, or else plain text."""
    try:
        return float(text)
    except ValueError:
        pass
    from looprig.rig.document import parse_toml

    try:
        return parse_toml(f"value = {text}", "set")["value"]
    except (ValueError, RecursionError):
        return text


def _operate(
    folder: Path | None, action: str, as_json: bool, values: dict[str, Any] | None = None
) -> dict[str, Any]:
    from looprig.cli.output.run import describe_status
    from looprig.live.http.client import call

    answer = call(folder, action, values)
    if folder is None and action in ("status", "stop"):
        from looprig.live.ipc.unsafe_runs import unsafe_runs

        print_warnings(run.warning for run in unsafe_runs())
    if as_json:
        print_json(answer)
    else:
        lines = describe_status(answer)
        # The last row of a stopped run does not show the safe values that followed it.
        lines[0] += "; the note is recorded" if action == "note" else ""
        print(plain(lines[0] if action in ("stop", "note") else "\n".join(lines)))
    return answer


def safe(
    rig_file: options.RigFile,
    if_needed: Annotated[
        bool, typer.Option("--if-needed", help="Only if its last run left its outputs unsafe.")
    ] = False,
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Write a rig's safe values, when no run holds its devices."""
    from looprig.live.ipc.interrupts import stop_on_signals
    from looprig.live.supervisor.holding import Holding, make_safe
    from looprig.rig.build.scaling import safe_of
    from looprig.rig.sources import open_rig, parse_overrides

    def report(news: dict[str, str]) -> None:
        for name, why in news.items():
            if why:
                print(plain(f"{name} is not safe yet: {why}"), file=sys.stderr)

    # A user's driver may print.
    with redirect_stdout(sys.stderr):
        rig = open_rig(rig_file, parse_overrides(overrides), draft=True)
        devices = [name for name, device in rig.devices.items() if device.driver]
        holding = Holding(rig, devices)
        needed = holding.earlier is not None or not if_needed
        # As at the end of a run, Ctrl-C does not cut the last write short.
        stop_on_signals(lambda: None)
        unsafe = make_safe(rig, holding, report) if needed else {}
    written = {n: safe_of(rig, n) for n in holding.outputs if needed and n not in unsafe}
    real = [channel.name for name in devices for channel in rig.devices[name].setup.outputs]
    held = [name for name in real if name not in holding.outputs]
    if as_json:
        print_json({"safe": written, "held": held, "unsafe": unsafe})
    elif not needed:
        print(plain(f"{rig.name}: no run has left its outputs unsafe, so nothing was written"))
    else:
        lines = [f"{n} = {quantity(v, rig.outputs[n].unit)}: safe" for n, v in written.items()]
        lines += [f'{name} is left as it is, because it has safe = "hold"' for name in held]
        for line in lines if real else [f"{rig.name} has no output on a real device"]:
            print(plain(line))
    print_trouble({"unsafe": unsafe})
    raise typer.Exit(1 if unsafe else 0)
