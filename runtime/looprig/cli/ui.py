"""The ``--ui`` option, putting the dashboard on a run, and opening it in a browser."""

import os
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from looprig.errors import InputError

if TYPE_CHECKING:
    from looprig.live.http.server import Server
    from looprig.live.supervisor.supervisor import Supervisor

_HIGHEST_PORT = 65535
_ADDRESS = re.compile(r"(?:(?:\[([\da-f:.]+)\]|([a-z\d][\w.-]*))?:)?(\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Address:
    host: str = "127.0.0.1"
    port: int = 0


def parse_address(text: str) -> Address:
    match = _ADDRESS.fullmatch(text.strip().lower())
    if not match or int(match[3]) > _HIGHEST_PORT:
        raise typer.BadParameter(
            f"{text!r} is not [HOST:]PORT; write 8080, 0.0.0.0:8080, or 0 for a free port"
        )
    return Address(match[1] or match[2] or Address.host, int(match[3]))


Ui = Annotated[
    Address | None,
    typer.Option(
        "--ui",
        parser=parse_address,
        metavar="[HOST:]PORT",
        help="Serve the dashboard. Alone, or with 0, on a free port of 127.0.0.1.",
    ),
]
NoBrowser = Annotated[
    bool, typer.Option("--no-browser", help="Do not open the dashboard in a browser.")
]


class Command(TyperCommand):
    """Lets ``--ui`` stand without its value, which typer cannot."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not any("--ui" in parameter.opts for parameter in self.params):
            return super().parse_args(ctx, args)
        filled = [
            "--ui=0" if word == "--ui" and _is_no_address(following) else word
            for word, following in zip(args, [*args[1:], "--"], strict=False)
        ]
        return super().parse_args(ctx, filled)


def _is_no_address(word: str) -> bool:
    if _ADDRESS.fullmatch(word):
        return False
    return word.startswith("-") or word.lower().endswith(".toml") or Path(word).exists()


def add_dashboard(supervisor: "Supervisor") -> list[str]:
    """Returns the lines that say where it is."""
    from looprig.live.dashboard.routes import Dashboard

    server = supervisor.server
    server.page = Dashboard(supervisor.view, supervisor.folder.path, server.token)
    return address_lines(server, f"/?token={server.token}")


def address_lines(server: "Server", path: str) -> list[str]:
    lines = [f"dashboard: {server.url}{path}"]
    if server.everywhere:
        lines.append(f"from other machines: http://{socket.gethostname()}:{server.port}{path}")
    if not server.on_loopback:
        lines.append("this is plain HTTP: whoever can read the network can operate the rig")
    return lines


def has_a_screen() -> bool:
    """Without a desktop, the browser would be a text one that takes over the terminal."""
    desktop = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.stdout.isatty() and bool(desktop or sys.platform in ("win32", "darwin"))


@contextmanager
def opened_in_browser(url: str, folder: Path) -> Iterator[None]:
    """Through a private file in ``folder``, since other users can read a command line's token."""
    import html
    import threading
    import webbrowser

    from looprig.files import secret_file

    path = folder.resolve() / "open-dashboard.html"
    page = f'<meta http-equiv="refresh" content="0; url={html.escape(url)}">\n'
    with ExitStack() as stack:
        with suppress(InputError):
            stack.enter_context(secret_file(path, page))
            # Some browsers return only when they are closed.
            threading.Thread(target=webbrowser.open, args=(path.as_uri(),), daemon=True).start()
        yield
