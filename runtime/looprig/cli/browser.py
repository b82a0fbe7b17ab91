"""Opens a page in the user's browser."""

import html
import os
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def has_a_screen() -> bool:
    """Without a desktop, the browser would be a text one that takes over the terminal."""
    desktop = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.stdout.isatty() and bool(desktop or sys.platform in ("win32", "darwin"))


@contextmanager
def opened_in_browser(url: str, folder: Path) -> Iterator[None]:
    """Through a private file in ``folder``, since other users can read a command line's token."""
    path = folder.resolve() / "open-dashboard.html"
    with suppress(OSError):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(f'<meta http-equiv="refresh" content="0; url={html.escape(url)}">\n')
        # Some browsers return only when they are closed.
        threading.Thread(target=webbrowser.open, args=(path.as_uri(),), daemon=True).start()
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
