"""Compiles the tick with mypyc, from copies of the packages in the current folder into built/."""

import re
import subprocess
import sys
from pathlib import Path
from shutil import copytree

from c_docstrings import add_docstrings
from mypyc.build import mypycify
from setuptools import setup

COMPILED = [
    "looprig/blocks/**/*.py",
    "looprig/engine/**/*.py",
    "looprig_sims/plants/equations.py",
    "looprig_sims/runge_kutta.py",
    "looprig_sims/stages.py",
    "looprig_sims/transducers.py",
]
# Plugins subclass these, or they are pickled, or they only wait for the system.
INTERPRETED = {
    *("__init__", "commands", "plans", "realtime"),
    *("driver", "reconnecting", "background", "session", "lanes"),
}
_LAST_INCLUDE = '#include "__native_internal_tick.h"\n'
# How mypyc writes `cells[index] = number`.
_FLOAT_STORE = r"(\w+) = PyFloat_FromDouble\((\w+)\);\s+(\w+) = CPyList_SetItem\((\w+, \w+), \1\);"


def add_fast_paths(c_file: Path) -> None:
    header = Path(__file__).with_name("fast_paths.h").read_text(encoding="utf-8")
    code = re.sub(_FLOAT_STORE, r"\3 = fast_set_float(\4, \2);", c_file.read_text(encoding="utf-8"))
    code = code.replace("= CPyDef_engine___append_row(cpy_r_", "= fast_append_row(cpy_r_")
    c_file.write_text(code.replace(_LAST_INCLUDE, _LAST_INCLUDE + header), encoding="utf-8")


sources = sorted(path for pattern in COMPILED for path in Path().glob(pattern))
sources = [path for path in sources if path.stem not in INTERPRETED]
modules = {".".join(path.with_suffix("").parts): path for path in sources}
# Its lazy imports would lead mypy to numpy and the like, which are not installed yet.
Path("looprig/__init__.py").write_text("")
extensions = mypycify(
    ["--follow-imports=silent", "--ignore-missing-imports", *map(str, sources)],
    group_name="looprig.tick",
    debug_level="0",
)
for extension in extensions:
    for c_file in extension.sources:
        add_docstrings(Path(c_file), modules)
        add_fast_paths(Path(c_file))
    if sys.platform != "win32":
        # A fused multiply-add rounds once where Python rounds twice.
        extension.extra_compile_args += ["-ffp-contract=off", "-Wno-error"]
    if sys.platform == "linux":
        # Calls into Python then need one jump, and not two.
        extension.extra_compile_args.append("-fno-plt")
setup(ext_modules=extensions, packages=[], script_args=["build_ext", "--build-lib", "built"])

# What cannot be imported must not be shipped.
copytree("built", ".", dirs_exist_ok=True)
subprocess.run([sys.executable, "-c", f"import {', '.join(modules)}"], check=True)
