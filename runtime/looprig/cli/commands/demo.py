"""``looprig demo``"""

import sys
import tempfile
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from looprig.cli import options, ui
from looprig.cli.output.text import plain
from looprig.cli.templates import template_path
from looprig.errors import InputError, LooprigError

if TYPE_CHECKING:
    from looprig.live.http.server import Server


_PROGRAMME = (
    "a simulated heater: a setpoint step saturates it, then come a load change and a sensor spike",
    "touch the page to take over: the script then stops, and the rig runs until you stop it",
)
_TAKEN_OVER = "you have taken over; the script has stopped, and the rig runs until you stop it"
_NEXT = """
next:
  looprig new demo               write this rig's file, demo.toml, to read and change
  looprig run demo.toml --ui     run it with its dashboard, for as long as you like
  looprig view                   open this run again, and any other
  looprig check demo.toml        its stability and margins
  looprig new --list             rig files for real hardware"""


def demo(
    duration: options.For = 25.0,
    out: options.Out = None,
    address: ui.Ui = None,
    no_browser: ui.NoBrowser = False,
) -> None:
    """Watch a simulated rig, live in the terminal and on its dashboard."""
    from looprig.cli.demo_script import DemoScript, without_script
    from looprig.cli.live_run import run_in_terminal
    from looprig.cli.output.closing import exit_status
    from looprig.cli.output.terminal import write_or_give_up
    from looprig.live.dashboard.routes import Dashboard
    from looprig.live.supervisor.supervisor import Supervisor
    from looprig.rig.load import load_rig

    rig = load_rig(template_path("demo"))
    if not rig.ticks(duration):
        raise InputError("the duration must be above 0")
    server, notices = _any_server(address or ui.Address())
    supervisor = Supervisor(
        without_script(rig), hardware=False, out=out or _spare_folder(), server=server
    )
    folder = supervisor.folder.path
    notices += [*ui.add_dashboard(supervisor), *_PROGRAMME]
    assert isinstance(server.page, Dashboard)
    take_over = partial(supervisor.view.post_event, "note", text=_TAKEN_OVER)
    DemoScript(rig, supervisor, duration, server.page.touched, take_over).start()
    opens = ui.has_a_screen() and not no_browser
    url = f"{server.url}/?token={server.token}"
    with ui.opened_in_browser(url, folder) if opens else nullcontext():
        info = run_in_terminal(
            supervisor, False, notices, afterwards=lambda: _report(supervisor.folder.path)
        )
    folder = supervisor.folder.path
    write_or_give_up(sys.stdout, plain(f"  report: {folder / 'report.html'}\n{_NEXT}\n"))
    raise typer.Exit(exit_status(info))


def _any_server(address: ui.Address) -> tuple["Server", list[str]]:
    """On the port that was asked for or, with a line that says so, on a free one."""
    from looprig.live.http.server import Server

    try:
        return Server(address.host, address.port), []
    except LooprigError:
        return Server(address.host), [
            f"port {address.port} is not available, so a free port is used"
        ]


def _spare_folder() -> Path | None:
    """A temporary run folder, if ``runs`` cannot be written here."""
    try:
        Path("runs").mkdir(exist_ok=True)
        with tempfile.TemporaryFile(dir="runs"):
            return None
    except OSError:
        return Path(tempfile.mkdtemp(prefix="looprig-demo-"))


def _report(folder: Path) -> None:
    from looprig.log.run import read_run
    from looprig.report.write import REPORT, write_report

    write_report(read_run(folder), folder / REPORT)
