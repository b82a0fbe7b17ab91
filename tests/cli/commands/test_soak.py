import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest

import looprig
from looprig.cli.output.text import quoted_path
from tests.support.processes import LOOPRIG, cli, cli_json, wait_for
from tests.support.rigs import TEMPLATES, one_loop, pid, table, write_rig

POSIX = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell and its signals")
SOAK = {
    "vary": {"p.gain": [0.7, 1.3], "p.lags": [0.9, 1.1]},
    "expect": [{"signal": "y", "after": 100, "between": [0.9, 1.1]}],
}
DROPOUTS = table("[[faults]]", {"target": "y", "kind": "dropout", "every": 5, "for": 0.2})


def loop(kp, soak=SOAK, name="rig.toml"):
    """With kp = 4.5 it is stable as written, and unstable with a fifth more gain."""
    keys = {"plant": {"noise": 0.005}, "more": DROPOUTS + table("[soak]", soak)}
    return write_rig(one_loop(pid(kp, ti=5), {"lags": [1, 1, 1], "delay": 0.05}, **keys), name)


def with_law(body, soak=None, **keys):
    Path("law.py").write_text(
        "import os, time\nkept = []\nclass Law:\n    def step(self, r, y):\n"
        f"        {body}\n        return 0.0\n"
    )
    law = {"type": "python", "class": "law.py:Law"}
    return write_rig(one_loop(law, {"lags": [1]}, more=table("[soak]", soak or {}), **keys))


def test_a_sound_loop_passes():
    report = cli_json("soak", loop(1.5), "--for", 300)
    assert (report["passed"], report["runs"], report["ticks"]) == (True, 10, 30000)
    assert report["failures"] == report["warnings"] == []
    worst = {case["name"]: case for case in report["worst"]}
    assert 1 < worst["highest y after 100 s"]["value"] < 1.1
    assert worst["mean error of c"]["factors"]["p.gain"] < 0.9
    assert [path.name for path in Path().iterdir()] == ["rig.toml"]


def test_a_fragile_loop_fails_and_the_same_seed_gives_the_same_bytes_whatever_the_jobs():
    def soak(out, *more):
        arguments = ["--for", 300, "--runs", 8, "--out", out, "--junit", f"{out}/junit.xml", *more]
        text = cli("soak", loop(4.5), *arguments, status=1).stdout
        return text, Path(out, "soak.json").read_bytes(), Path(out, "junit.xml").read_bytes()

    text, saved, junit = soak("a", "--jobs", 1)
    assert soak("b", "--jobs", 3) == (text, saved, junit)
    failures = json.loads(saved)["failures"]
    assert 0 < len(failures) < 8
    assert f"FAILED in {len(failures)} of 8 runs" in text
    for failure in failures:
        assert failure["factors"]["p.gain"] > 1.05
        assert failure["command"] in text
    cases = ElementTree.fromstring(junit).findall("testsuite/testcase")
    failed = [case.get("name") for case in cases if case.find("failure") is not None]
    assert (len(cases), failed) == (8, [f"seed {failure['seed']}" for failure in failures])


@POSIX
def test_the_printed_command_repeats_a_failure_exactly_whatever_the_path():
    rig = loop(6, name="-it's $(touch x) `a` [b]\x1b;\n.toml")
    (failure,) = cli_json("soak", f"./{rig}", "--for", 200, "--runs", 1, "--seed", 5, status=1)[
        "failures"
    ]
    script = f'looprig() {{ "$0" -m looprig "$@"; }}; {failure["command"]} --out again'
    subprocess.run(["bash", "-c", script, sys.executable], check=True, capture_output=True)
    run = looprig.read_run("again")
    assert len(failure["rows"]) == 11
    for row in failure["rows"]:
        again = run.samples[round(row["t"] * 10)].item()
        assert [None if value != value else value for value in again] == list(row.values())
    assert f"gain = {failure['parameters']['p.gain']!r}" in run.rig_text
    assert not Path("x").exists()


@pytest.mark.parametrize(
    ("path", "word"),
    [("a/b.toml", "a/b.toml"), ("a & b", '"a & b"'), ("it's $x%y%", "'it''s $x%y%'")],
)
def test_paths_are_quoted_for_windows(path, word):
    assert quoted_path(Path(path), windows=True).replace("\\", "/") == word


def test_a_run_that_diverges_or_cannot_start_is_a_failure_with_its_cause():
    soak = table("[soak]", {"vary": {"p.delay": [-1, 1]}})
    rig = write_rig(one_loop(pid(1), {"num": [1], "den": [1, -30], "delay": 0.1}, more=soak))
    failures = cli_json("soak", rig, "--for", 60, "--runs", 2, "--seed", 6, "--jobs", 1, status=1)[
        "failures"
    ]
    for failure in failures:
        message = [failure, *failure["also"]][-1]["message"]
        assert ("cannot start" if failure["factors"]["p.delay"] < 0 else "diverged") in message
    assert {failure["factors"]["p.delay"] < 0 for failure in failures} == {True, False}


def test_a_users_code_cannot_spoil_the_report_or_the_next_run():
    rig = with_law("kept.append(print('noise')); len(kept) > 10 and os._exit(7)")
    assert cli_json("soak", rig, "--for", 1, "--runs", 2, "--jobs", 1)["passed"]
    failures = cli_json("soak", rig, "--for", 2, "--runs", 2, "--jobs", 1, status=1)["failures"]
    assert ["(exit code 7)" in failure["message"] for failure in failures] == [True, True]


def test_a_limit_that_the_runs_do_not_reach_is_pointed_out():
    assert "warning: soak.expect[0] begins at 100 s" in cli("soak", loop(1), "--for", 9).stdout


@POSIX
@pytest.mark.parametrize("number", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_a_soak_that_is_stopped_has_not_passed_and_leaves_no_process(number):
    rig = with_law("kept or kept.append(open('begun', 'w').close())")
    command = [*LOOPRIG, "soak", rig, "--for", "999d", "--runs", "3", "--jobs", "1", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as soak:
        try:
            wait_for(Path("begun").exists, 60)
            (worker,) = psutil.Process(soak.pid).children()
            soak.send_signal(number)
            output = soak.communicate(timeout=60)[0]
        finally:
            soak.kill()
    wait_for(lambda: has_ended(worker))
    if number == signal.SIGINT:
        report = json.loads(output)
        assert (soak.returncode, report["passed"], report["stopped"]) == (1, False, True)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_soak_in_real_time_is_recorded_and_excuses_simulated_missed_ticks():
    # A busy machine may miss real ticks, but hardly half of them.
    lenient = {"max_late": 1, "max_missed_percent": 40, "max_growth_mb": 50}
    more = table("[[faults]]", {"kind": "missed-ticks", "at": 0.1, "for": 0.6})
    rig = write_rig(one_loop(pid(1), {"lags": [1]}, more=more + table("[soak]", lenient)))
    report = cli_json("soak", rig, "--for", 1.2, "--realtime", "--out", "run")
    run = looprig.read_run("run")
    assert report["ticks"] == len(run) <= 6
    assert not run.info["virtual_time"]
    assert "memory growth of the loop process" in [case["name"] for case in report["worst"]]


def test_a_soak_in_real_time_fails_a_slow_and_leaking_controller():
    body = "kept.append(b'x' * 3_000_000); time.sleep(0.06)"
    rig = with_law(body, {"max_late": 1e-9}, period=0.05)
    (failure,) = cli_json("soak", rig, "--for", 2, "--realtime", status=1)["failures"]
    assert {each["check"] for each in [failure, *failure["also"]]} == {"late", "missed", "memory"}
    assert failure["rows"]
    assert Path(failure["folder"], "samples.npy").exists()


def test_wrong_calls_are_refused_before_any_run():
    Path("old").mkdir()
    Path("old/soak.json").write_text("kept")
    for arguments, message in [
        (["--out", "old"], "choose another --out"),
        (["--junit", "nowhere/junit.xml"], "cannot write"),
        (["--realtime", "--jobs", 2], "leave out --dask and --jobs"),
    ]:
        assert message in cli("soak", loop(1), "--for", "9d", *arguments, status=2).stderr
    assert Path("old/soak.json").read_text() == "kept"
    assert "varies nothing" in cli("sim", loop(1, {}), "--for", 1, "--vary", status=2).stderr


@pytest.mark.parametrize("template", ["soak", "two-tanks"])
def test_the_templates_pass_their_own_soak(template):
    shutil.copy(TEMPLATES[template], "rig.toml")
    report = cli_json("soak", "rig.toml", "--for", "45 min", "--runs", 2, "--jobs", 1)
    assert (report["passed"], report["warnings"]) == (True, [])
