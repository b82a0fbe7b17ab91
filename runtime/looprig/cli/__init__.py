"""The command line. Each command imports what it needs when it runs, so that help is quick."""

import io
import os
import sys
from importlib import import_module

import typer

from looprig.cli.examples import epilog_of
from looprig.cli.output.text import plain
from looprig.errors import LooprigError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
# Each command, in the order of the help, and its module and function.
_COMMANDS = {
    "demo": "demo.demo",
    "new": "new.new",
    "check": "check.check",
    "probe": "probe.probe",
    "run": "run.run",
    "sim": "sim.sim",
    "set": "operate.set_values",
    "status": "operate.status",
    "note": "operate.note",
    "reset": "operate.reset",
    "stop": "operate.stop",
    "safe": "operate.safe",
    "service": "service.service",
    "view": "view.view",
    "soak": "soak.soak",
    "emulate": "emulate.emulate",
    "export": "recorded.export",
    "report": "recorded.report",
    "replay": "recorded.replay",
    "identify": "identify.identify",
    "design": "design.design",
    "autotune": "autotune.autotune",
}
for _name, _home in _COMMANDS.items():
    _module, _function = f"{__name__}.commands.{_home}".rsplit(".", 1)
    _code = import_module(_module)
    # A module whose options need a parser of their own names it ``Command``.
    _command = getattr(_code, _function)
    # Given outright, a description is wrapped in the list of commands and not cut short.
    _summary = " ".join((_command.__doc__ or "").split("\n\n")[0].split())
    app.command(
        _name, cls=getattr(_code, "Command", None), short_help=_summary, epilog=epilog_of(_name)
    )(_command)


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
