"""Files that a command writes for the user."""

from pathlib import Path

from looprig.errors import InputError


def write_new_file(path: Path, content: bytes) -> None:
    """A file that exists is never overwritten."""
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{path} exists, and is kept; name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
