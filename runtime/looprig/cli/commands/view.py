"""``looprig view``"""

import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from looprig.cli import ui
from looprig.cli.output.text import plain

Command = ui.Command
_MOST_COMPARED = 10


def view(
    runs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[RUN]...",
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
