"""The rigs that the timing benchmarks run, and a way to run them as a user does."""

import itertools
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

LOOPRIG = [sys.executable, "-m", "looprig"]
_folder_numbers = itertools.count()

# A filter, a PI that saturates after each setpoint step, and a plant.
_LOOP = """
[inputs.y{n}]
filters = [{{ type = "exponential", alpha = 0.5 }}]
[outputs.u{n}]
limits = [0, 100]
[loops.c{n}]
input = "y{n}"
output = "u{n}"
setpoint = 70
controller = {{ type = "pid", kp = 8, ki = 0.5 }}
[plants.p{n}]
input = "u{n}"
output = "y{n}"
model = {{ gain = 1, lags = [20] }}
"""


def simulated_rig(period: float, loops: int = 1) -> Path:
    path = Path(f"rig-{period}-{loops}.toml")
    path.write_text(f"period = {period}\n" + "".join(_LOOP.format(n=n) for n in range(loops)))
    return path


def new_folder() -> Path:
    return Path(f"run{next(_folder_numbers)}")


def start_run(
    rig: Path, seconds: float, prefix: Sequence[str] = ()
) -> tuple[subprocess.Popen[bytes], Path]:
    folder = new_folder()
    command = [*prefix, *LOOPRIG, "run", rig, "--for", str(seconds), "--out", folder]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL), folder
