"""The command line. Each command imports what it needs when it runs, so that help is quick."""

import io
import os
import sys
from importlib import import_module

import typer

from looprig.cli.output.text import plain
from looprig.cli.ui import Command
from looprig.errors import LooprigError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
# Each command, in the order of the help: its module and function, and then the arguments of each
# example in its help.
_COMMANDS = {
    "demo": ("demo.demo", "", "--for 60 --no-browser"),
    "new": ("new.new", "oven", "--list"),
    "check": ("check.check", "oven.toml"),
    "probe": ("probe.probe", "", "oven.toml"),
    "run": ("run.run", "oven.toml --sim --ui", "oven.toml --for 2h --out firing"),
    "sim": ("run.sim", "oven.toml --for 10min --csv oven.csv"),
    "set": ("operate.set_values", "heat.setpoint=90", "heat.mode=manual heat.manual=20"),
    "status": ("operate.status", "", "--run runs/firing --json"),
    "note": ("operate.note", '"opened the lid"'),
    "reset": ("operate.reset", ""),
    "stop": ("operate.stop", "", "--run runs/firing"),
    "safe": ("operate.safe", "oven.toml"),
    "service": ("service.service", "oven.toml"),
    "view": ("recorded.view", "", "runs/first runs/second"),
    "soak": ("soak.soak", "oven.toml --for 1h"),
    "emulate": ("emulate.emulate", "oven.toml"),
    "export": ("recorded.export", "runs/firing firing.csv"),
    "report": ("recorded.report", "runs/firing", "runs/firing firing.png"),
    "replay": ("recorded.replay", "runs/firing"),
    "identify": (
        "identify.identify",
        "runs/experiment --write oven.toml",
        "step.csv --input power --output temp",
    ),
    "design": ("design.design", "oven.toml pid --write"),
    "autotune": ("autotune.autotune", "oven.toml --sim", "oven.toml --amplitude 10 --write"),
}


def _add_command(name: str, home: str, *examples: str) -> None:
    module, _, function = home.partition(".")
    command = getattr(import_module(f"{__name__}.commands.{module}"), function)
    # Given outright, a description is wrapped in the list of commands and not cut short.
    summary = " ".join((command.__doc__ or "").split("\n\n")[0].split())
    lines = [f"  looprig {name} {arguments}".rstrip() for arguments in examples]
    # The backspace keeps click from joining the lines.
    epilog = "\n".join(["\b", f"Example{'s' * (len(lines) > 1)}:", *lines])
    app.command(name, cls=Command, short_help=summary, epilog=epilog)(command)


for _name, _entry in _COMMANDS.items():
    _add_command(_name, *_entry)


def _print_version(wanted: bool) -> None:
    if wanted:
        import looprig
        from looprig.native import build_kind

        print(f"looprig {looprig.__version__} ({build_kind()})")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Run, soak-test and identify a lab rig's control loops, all from one rig file."""


def main() -> None:
    # Our matrices are small, and OpenBLAS's idle threads would spin beside the tick.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # A unit such as °C must not crash a terminal that lacks the sign.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="looprig")
    except LooprigError as error:
        print(plain(str(error)), file=sys.stderr)
        sys.exit(error.exit_status)
