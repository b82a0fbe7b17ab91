"""Opens a page in the user's browser."""

import html
import os
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from looprig.errors import InputError
from looprig.files import secret_file


def has_a_screen() -> bool:
    """Without a desktop, the browser would be a text one that takes over the terminal."""
    desktop = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.stdout.isatty() and bool(desktop or sys.platform in ("win32", "darwin"))


@contextmanager
def opened_in_browser(url: str, folder: Path) -> Iterator[None]:
    """Through a private file in ``folder``, since other users can read a command line's token."""
    path = folder.resolve() / "open-dashboard.html"
    page = f'<meta http-equiv="refresh" content="0; url={html.escape(url)}">\n'
    with ExitStack() as stack:
        with suppress(InputError):
            stack.enter_context(secret_file(path, page))
            # Some browsers return only when they are closed.
            threading.Thread(target=webbrowser.open, args=(path.as_uri(),), daemon=True).start()
        yield
