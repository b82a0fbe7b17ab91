"""Each way of installing gives a demo that runs outside the checkout, without privileges."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import looprig
from tests.support.programs import require_program
from tests.support.rigs import ROOT

pytestmark = pytest.mark.timeout(900)


def built(kind):
    subprocess.run([sys.executable, "-m", "build", kind, "--outdir", "dist", ROOT], check=True)
    return next(Path("dist").iterdir())


def repository():
    shutil.unpack_archive(built("--sdist"), "unpacked", filter="data")
    folder = next(Path("unpacked").iterdir()).resolve()
    git = [require_program("git"), "-C", folder, "-c", "user.name=t", "-c", "user.email=t@t.test"]
    for arguments in (["init"], ["add", "."], ["commit", "--message", "Test"]):
        subprocess.run([*git, *arguments], check=True)
    return f"git+{folder.as_uri()}"


def unprivileged():
    if os.geteuid() != 0:
        return []
    return [require_program("setpriv", "util-linux"), "--bounding-set=-all", "--inh-caps=-all"]


@pytest.mark.parametrize(
    ("source", "compiler", "build"),
    [
        (lambda: built("--wheel"), "gcc", "compiled"),
        (lambda: built("--sdist"), "no-such-compiler", "interpreted"),
        (repository, "gcc", "compiled"),
    ],
    ids=["wheel", "sdist without a compiler", "git"],
)
def test_the_demo_runs_in_a_clean_environment(source, compiler, build):
    venv.create("clean", with_pip=True)
    environment = {**os.environ, "CC": compiler}
    subprocess.run(["clean/bin/pip", "install", "--quiet", source()], env=environment, check=True)
    subprocess.run([*unprivileged(), "clean/bin/looprig", "demo"], check=True)
    (folder,) = Path("runs").iterdir()
    info = looprig.read_run(folder).info
    assert (info["status"], info["build"]) == ("finished", build)
    assert (folder / "report.html").exists()
    assert list(Path("clean").glob("lib/*/site-packages/looprig_drivers/firmware/*/*.ino"))
