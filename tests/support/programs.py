"""Outside programs that tests need. A missing one skips the test, which CI counts as a failure."""

import shutil
import subprocess

import pytest


def require_program(name, package=None):
    path = shutil.which(name)
    if path is None:
        pytest.skip(f"needs {name} (Debian package {package or name})")
    return path


def compile_c(source, folder, package, *flags):
    program = folder / source.stem
    command = [require_program("gcc"), "-O2", source, "-o", program, *flags]
    result = subprocess.run(command, capture_output=True, text=True)
    if "No such file" in result.stderr or "cannot find -l" in result.stderr:
        pytest.skip(f"needs the Debian package {package}")
    assert result.returncode == 0, result.stderr
    return program
