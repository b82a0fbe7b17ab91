"""A file that would take minutes or gigabytes is refused, or its analysis is cut short."""

import subprocess
import sys

import pytest

from looprig import RigError
from looprig.analysis import rig_check, stability
from looprig.analysis.stability import require_stable
from looprig.design import check_loops
from looprig.errors import LooprigError
from looprig.rig.document import parse_toml
from tests.support.designs import rig_of
from tests.support.processes import cli
from tests.support.rigs import one_loop, pid, write_rig

LAG = {"lags": [10]}


def averaged(*windows):
    filters = [{"type": "moving-average", "window": window} for window in windows]
    return one_loop(pid(0.1), LAG, y={"filters": filters})


def cascade(depth):
    loop = 'loops.c{} = {{ input = "y", output = "{}", mode = "manual" }}\n'.format
    loops = [loop(n, f"c{n - 1}" if n else "u") for n in range(depth)]
    return "period = 1\ninputs.y = {}\noutputs.u = {}\n" + "".join(loops)


def ladder(rungs):
    """Each rung doubles the number of different delays."""
    plant = '[plants.q{}]\ninput = "{}"\noutput = "s{}"\nmodel.delay = {}\n'.format
    plants = [
        plant(f"{n}-{side}", f"s{n - 1}" if n else "u", n, side * 1.1**n)
        for n in range(rungs)
        for side in (0, 1)
    ]
    return one_loop(pid(1), LAG, plant={"input": f"s{rungs - 1}"}, more="".join(plants))


TOO_LARGE = {
    "dots in a key": "a" + ".a" * 50_000 + " = 1",
    "dots in a header": "[" + '"a" . ' * 50_000 + "a]",
    "dots in an inline table": "x = { a" + ".'a'" * 50_000 + " = 1 }",
    "dots in all": "".join(f"k{n}{'.a' * 60} = 1\n" for n in range(6000)),
    "cascade": cascade(1999),
    "windows": averaged(*[10**6] * 11),
    "delays between plants": ladder(40),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_it_is_refused_with_the_limit(case):
    with pytest.raises(RigError, match="the limit of"):
        rig_of(TOO_LARGE[case])


def test_dots_in_text_comments_and_numbers_do_not_count():
    dots = ".a" * 100
    text = f"a = 'x{dots}' # {dots}\nb = \"\\\"{dots}\"\nc = '''\n{dots}'''\nd = {[0.5] * 100}"
    assert len(parse_toml(text, "")) == 4


@pytest.mark.parametrize("window", [30_000, 1_000_000])
def test_a_skipped_stability_check_says_so(window):
    (notice,) = require_stable(rig_of(averaged(window)))
    assert "the stability check of c was skipped" in notice
    assert "stability check is skipped" in cli("check", write_rig(averaged(window))).stdout


def many_loops(count):
    """The last one is unstable."""
    return "period = 1\n" + "".join(
        f"inputs.y{n} = {{}}\noutputs.u{n} = {{}}\n"
        f'plants.p{n} = {{ input = "u{n}", output = "y{n}", model.lags = 10 }}\n'
        f'loops.c{n} = {{ input = "y{n}", output = "u{n}", setpoint = 1, '
        f'controller = {{ type = "pid", kp = {99 if n == count - 1 else 1} }} }}\n'
        for n in range(count)
    )


def test_each_of_many_loops_is_judged(monkeypatch):
    with pytest.raises(LooprigError, match="the loop c199 is unstable"):
        require_stable(rig_of(many_loops(200)))
    monkeypatch.setattr(stability, "TIME_LIMIT_S", -1)
    (notice,) = require_stable(rig_of(many_loops(20)))
    assert "c7 and 12 more was skipped" in notice


def test_check_judges_only_the_stability_of_later_loops_once_time_is_up(monkeypatch):
    monkeypatch.setattr(rig_check, "_TIME_FOR_DETAILS_S", -1)
    check = check_loops(rig_of(many_loops(6)))
    assert check.stability_only == {"c4": True, "c5": False}
    assert not check.stable
    assert check.as_json()["loops"]["c5"]["stable"] is False


def test_only_a_plant_that_grows_past_the_largest_number_in_a_period_is_refused():
    for pole in (90, 700, -1e6):
        rig_of(one_loop(pid(1), {"num": [1], "den": [1, -pole]}, period=1))
    with pytest.raises(RigError, match="overflows within one period"):
        rig_of(one_loop(pid(1), {"num": [1], "den": [1, -720]}, period=1))


def test_an_ordinary_rig_loads_without_scipy():
    write_rig(one_loop(pid(1), LAG))
    script = "import sys; from looprig.rig.load import load_rig; load_rig('rig.toml'); "
    subprocess.run([sys.executable, "-c", script + "sys.exit('scipy' in sys.modules)"], check=True)
