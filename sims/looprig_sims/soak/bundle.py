"""The code and the calibrations that a rig names, packed for a machine that lacks them."""

import ast
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from looprig.sim_interface.soak import file_path, split_reference
from looprig_sims.soak.findings import Outcome
from looprig_sims.soak.job import Job

_KEYS = ("python", "class", "driver")


class Bundle:
    """Each file goes with the neighbours that it imports, into a numbered folder."""

    def __init__(self, document: dict[str, Any], folder: Path) -> None:
        self._files: dict[str, bytes] = {}
        self._folders: list[str] = []
        self._references: dict[str, str] = {}
        self._tables: dict[str, str] = {}
        _mapped(document, lambda reference: self._pack(reference, folder))
        for table, key in _data_files(document):
            packed = self._tables.setdefault(table[key], f"tables/{len(self._tables)}")
            self._files[packed] = file_path(table[key], folder).read_bytes()

    def unpack(self, folder: Path) -> None:
        for name, content in self._files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)

    def moved(self, job: Job, folder: Path) -> Job:
        """The job as it runs from the unpacked files."""
        document = _mapped(job.document, self._references.__getitem__)
        for table, key in _data_files(document):
            table[key] = self._tables[table[key]]
        return replace(job, document=document, path=str(folder / "rig.toml"))

    def name_originals(self, outcome: Outcome, folder: Path) -> None:
        for breach in outcome.breaches:
            for number, original in reversed(list(enumerate(self._folders))):
                breach.message = breach.message.replace(str(folder / str(number)), original)

    def _pack(self, reference: str, folder: Path) -> str:
        path, name = split_reference(reference, folder)
        if str(path.parent) not in self._folders:
            self._folders.append(str(path.parent))
        number = self._folders.index(str(path.parent))
        waiting = [path]
        while waiting:
            file = waiting.pop()
            packed = f"{number}/{file.relative_to(path.parent).as_posix()}"
            if packed not in self._files:
                self._files[packed] = file.read_bytes()
                waiting += _neighbours(self._files[packed], path.parent)
        return self._references.setdefault(reference, f"{number}/{path.name}:{name}")


def _mapped(value: Any, change: Callable[[str], str], key: str = "") -> Any:
    """A copy of a document, with each reference to a file changed."""
    if isinstance(value, dict) and key not in ("parameters", "arguments"):
        return {name: _mapped(item, change, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_mapped(item, change) for item in value]
    is_reference = key in _KEYS and isinstance(value, str) and ":" in value
    return change(value) if is_reference else value


def _data_files(document: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Each table that names a calibration or an FMU, with the key that does."""
    tables = [(signal.get("convert"), "file") for signal in document.get("inputs", {}).values()]
    tables += [(plant.get("model"), "fmu") for plant in document.get("plants", {}).values()]
    return [(table, key) for table, key in tables if isinstance(table, dict) and key in table]


def _neighbours(source: bytes, folder: Path) -> Iterator[Path]:
    """The modules and packages in ``folder`` that this source imports."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    for name in {name.partition(".")[0] for name in names}:
        yield from folder.glob(f"{name}.py")
        yield from folder.glob(f"{name}/**/*.py")
