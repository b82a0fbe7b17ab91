"""Each way of installing gives a demo that runs outside the checkout, without privileges."""

import os
import pwd
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

import looprig
from tests.support.programs import require_program
from tests.support.rigs import ROOT

pytestmark = pytest.mark.timeout(900)
FIT = "import sys, ensurepip; sys.exit(sys.version_info < (3, 11))"


class User:
    """Whoever runs the tests or, in place of root, nobody. It has a home of its own."""

    def __init__(self, home):
        self.home = home
        self._identity = {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self._identity = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(home, nobody.pw_uid, nobody.pw_gid)

    def run(self, *command, **variables):
        environment = {**os.environ, "HOME": str(self.home), "TMPDIR": str(self.home), **variables}
        del environment["LOOPRIG_STATE_DIR"]
        subprocess.run(command, cwd=self.home, env=environment, check=True, **self._identity)

    def python(self):
        """Ours, unless it lies in root's home."""
        for program in (sys.executable, "/usr/bin/python3"):
            with suppress(OSError, subprocess.CalledProcessError):
                self.run(program, "-c", FIT)
                return program
        pytest.skip("needs the Debian packages python3-venv and python3-dev")


@pytest.fixture
def user():
    # pytest's own folders are closed to other users, and so may root's TMPDIR be.
    with tempfile.TemporaryDirectory(dir="/tmp" if os.geteuid() == 0 else None) as home:
        yield User(Path(home))


def sdist(user):
    subprocess.run([sys.executable, "-m", "build", "--sdist", "--outdir", "dist", ROOT], check=True)
    return shutil.copy(next(Path("dist").iterdir()), user.home)


def wheel(user):
    user.run("clean/bin/pip", "wheel", "--quiet", "--no-deps", sdist(user))
    return next(user.home.glob("*.whl"))


def repository(user):
    user.run("tar", "--extract", "--file", sdist(user))
    (folder,) = user.home.glob("looprig-*/")
    git = [require_program("git"), "-C", folder, "-c", "user.name=t", "-c", "user.email=t@t.test"]
    for arguments in (["init"], ["add", "."], ["commit", "--message", "Test"]):
        user.run(*git, *arguments)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize(
    ("source", "compiler", "build"),
    [
        (wheel, "no-such-compiler", "compiled"),
        (sdist, "no-such-compiler", "interpreted"),
        (repository, "gcc", "compiled"),
    ],
    ids=["wheel", "sdist without a compiler", "git"],
)
def test_the_demo_runs_in_a_clean_environment(user, source, compiler, build):
    user.run(user.python(), "-m", "venv", "clean")
    user.run("clean/bin/pip", "install", "--quiet", source(user), CC=compiler)
    user.run("clean/bin/looprig", "demo")
    (folder,) = (user.home / "runs").iterdir()
    info = looprig.read_run(folder).info
    assert (info["status"], info["build"]) == ("finished", build)
    assert (folder / "report.html").stat().st_uid != 0
    assert list(user.home.glob("clean/lib/*/site-packages/looprig_drivers/firmware/*/*.ino"))
