"""Adds the compiled tick to a wheel. Where that cannot be built, the wheel is pure Python."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_LAST_LINES_SHOWN = 15


class CompileTheTick(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="looprig-build-"))
        if version == "editable" or os.environ.get("LOOPRIG_COMPILE") == "0":
            return
        for package in self.build_config.packages:
            source = Path(self.root, package)
            shutil.copytree(source, self._folder / source.name)
        # In a process of its own, because mypyc and setuptools exit when they fail.
        result = subprocess.run(
            [sys.executable, Path(self.root, "packaging", "compile_tick.py")],
            cwd=self._folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
        if result.returncode != 0:
            reason = "\n".join(result.stdout.splitlines()[-_LAST_LINES_SHOWN:])
            self.app.display_warning(f"looprig will run interpreted; compiling failed:\n{reason}")
            return
        built = self._folder / "built"
        for library in built.rglob("*" + sysconfig.get_config_var("EXT_SUFFIX")):
            build_data["force_include"][str(library)] = library.relative_to(built).as_posix()
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
