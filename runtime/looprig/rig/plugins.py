"""Finds code that a rig file names: installed plugins, and classes in the user's own files."""

import hashlib
import sys
import types
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from looprig.choices import fold_case, suggest
from looprig.engine.driver import Driver
from looprig.errors import USER_MODULE, InputError

SIMULATED = "sim"


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    return {fold_case(entry.name): entry for entry in entry_points(group=group)}


def find_driver(name: str, folder: Path) -> type[Driver]:
    """The class behind ``driver = "modbus"`` or ``driver = "file.py:Name"``."""
    if ":" in name or name.endswith(".py"):
        found = load_object(name, folder)
    else:
        drivers = installed("looprig.drivers")
        if fold_case(name) not in drivers:
            mend = suggest(name, [*sorted(drivers), SIMULATED])
            raise InputError(f"no driver {name!r} is installed; {mend}")
        try:
            found = drivers[fold_case(name)].load()
        except Exception as error:
            raise InputError(f"the driver {name!r} cannot be loaded: {error!r}") from error
    if not (isinstance(found, type) and issubclass(found, Driver)):
        raise InputError(f"{name} must be a subclass of looprig.Driver")
    return found


def split_reference(reference: str, folder: Path) -> tuple[Path, str]:
    """The file and the name in ``"file.py:Name"``."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f'expected "file.py:Name", not {reference!r}')
    return folder / file.replace("\\", "/"), name


def load_object(reference: str, folder: Path) -> Any:
    """What ``"file.py:Name"`` names, with the file relative to ``folder``."""
    path, name = split_reference(reference, folder)
    try:
        source = path.read_bytes()
    except OSError as error:
        mend = "the path counts from the rig file's folder"
        raise InputError(f"cannot read {path}: {error.strerror}; {mend}") from error
    # Named by content, so that an edited file is loaded anew and an unchanged one only once.
    module_name = USER_MODULE + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if module_name not in sys.modules:
        _execute(module_name, path, source)
    public = [key for key in vars(sys.modules[module_name]) if not key.startswith("_")]
    if not hasattr(sys.modules[module_name], name):
        raise InputError(f"{path} defines no {name}; {suggest(name, public)}")
    return getattr(sys.modules[module_name], name)


def forget_user_files() -> None:
    """Have them loaded anew, so that one run's global variables do not reach the next."""
    for name in [name for name in sys.modules if name.startswith(USER_MODULE)]:
        del sys.modules[name]


def _execute(module_name: str, path: Path, source: bytes) -> None:
    module = sys.modules[module_name] = types.ModuleType(module_name)
    module.__file__ = str(path)
    # The file may import its neighbours, as a script could.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[module_name]
        raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error
