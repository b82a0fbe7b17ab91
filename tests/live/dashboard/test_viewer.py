"""`looprig view`: past runs, live ones without a dashboard of their own, and comparisons."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import looprig
from looprig.live.dashboard.console import ENDPOINTS, Console, Question
from looprig.live.dashboard.viewer import index
from looprig.live.dashboard.viewer.catalogue import key_of
from looprig.live.dashboard.viewer.stored import StoredRun
from looprig.log.samples import read_samples, row_type
from tests.support.page import check_accessibility, commands, drawn, enter, plotted, press
from tests.support.processes import cli, wait_for
from tests.support.rigs import ROOT, one_loop, pid, simulate, write_rig


def heater(kp, **keys):
    return one_loop(pid(kp, ti=1), {"lags": [1]}, period=0.01, **keys)


def test_a_list_a_comparison_and_a_live_run_that_ends(start_run, start_viewer, open_page):
    runs = [simulate(heater(kp), 100, out=f"runs/kp-{kp}") for kp in (1, 4)]
    live = start_run("run", write_rig(heater(2))).started()
    page = open_page(start_viewer(), lamp=None, ready="#runs tr")
    expect(page.locator("#runs a")).to_have_text(["run0", "kp-4", "kp-1"])
    expect(page.locator("#runs tr").first).to_contain_text("livesimulated")
    check_accessibility(page)

    page.get_by_label("Filter the runs").fill("KP-")
    expect(page.locator("#runs tr:visible")).to_have_count(2)
    page.get_by_label("Compare kp-1").check()
    page.get_by_label("Compare kp-4").check()
    press(page, "Compare")
    expect(page.locator("#comparison tbody tr").last).to_contain_text("kp = 4")
    expect(page.locator("#stop")).to_be_hidden()
    expect(page.locator("#kind")).to_have_text("simulated")

    # Zoomed in, each line is its run's own rows.
    press(page, "From, to")
    page.get_by_label("From (run time)").fill("500 ms")
    page.get_by_label("To (run time)").fill("0:00:02")
    press(page, "Show")
    panel = page.locator(".panel").first
    wanted = [run["y"][50:201].tolist() for run in runs]

    def measured():
        lines = plotted(panel, "chart.data.filter(({ name }) => name === 'measured')") or []
        points = [zip(line["x"], line["y"], strict=True) for line in lines]
        return [[y for t, y in line if 0.495 < t < 2.005] for line in points]

    wait_for(lambda: measured() == wanted)
    for button, shown in [
        ("Later", [1.25, 2.75]),
        ("Zoom in", [1.625, 2.375]),
        ("Earlier", [1.25, 2]),
        ("Zoom out", [0.875, 2.375]),
    ]:
        press(page, button)
        wait_for(lambda shown=shown: plotted(panel, "chart.layout.xaxis.range") == shown)
    wait_for(
        lambda: drawn(page, "measured")["x"][0] < 0.875 < 2.375 < drawn(page, "measured")["x"][-1]
    )
    low, high = plotted(panel, "chart.layout.yaxis.range")
    box = panel.locator(".surface").bounding_box()
    page.mouse.move(box["x"] + 50, box["y"] + box["height"] / 4)
    page.mouse.down()
    page.mouse.move(box["x"] + 50, box["y"] + box["height"] * 3 / 4)
    page.mouse.up()
    middle = pytest.approx([low + (high - low) / 4, high - (high - low) / 4], abs=0.01)
    wait_for(lambda: plotted(panel, "chart.layout.yaxis.range") == middle)
    check_accessibility(page)

    page.get_by_role("link", name="All runs").click()
    page.get_by_role("link", name="run0").click()
    expect(page.get_by_role("status")).to_have_text("Live")
    enter(page, "Setpoint", "3")
    expect(page.locator("#events")).to_contain_text("c.setpoint = 3")
    press(page, "Stop")
    expect(page.get_by_role("status")).to_have_text("Ended")
    run = live.ended()
    assert commands(run) == [("c.setpoint", 3)]
    page.get_by_label("Time shown").select_option(label="Last 1 s")
    wait_for(lambda: drawn(page, "measured")["y"][-20:] == run["y"][-20:].tolist())
    expect(page.locator("#events li")).to_have_count(len(run.events))


def test_it_is_guarded_and_serves_only_what_it_was_given(start_viewer):
    simulate(heater(1), 1, out="private")
    shutil.copytree(ROOT / "tests/fixtures/format-1-python/python-controller", "given/python")
    shutil.copytree(ROOT / "tests/fixtures/format-1/run", "given/old")
    shutil.copytree("private", "given/crashed")
    Path("given/python/own_pi.py").write_text("open('ran', 'w')")
    Path("given/link").symlink_to(Path("private").resolve())
    Path("given/crashed/run.json").write_text(json.dumps({"format": 1})[:-3])
    client = start_viewer("given").client

    listed = {run["title"]: run["key"] for run in client("/page/runs").json["runs"]}
    assert sorted(listed) == ["crashed", "old", "python"]
    for title, key in listed.items():
        assert client(f"/runs/{key}/page/layout").json["loops"]
        update = client(f"/runs/{key}/page/update").json
        assert update["ended"]
        assert update["trend"]["t"][1][-1] == np.load(f"given/{title}/samples.npy")["t"][-1]
        assert "has ended" in client(f"/runs/{key}/api/stop", b"").json["error"]
        loop = next(iter(update["status"]["loops"]))
        for path in ("save", "revert", "margins", "autotune"):
            assert client(f"/runs/{key}/page/{path}?loop={loop}", {"action": "start"}).status == 400
    assert not Path("ran").exists()
    assert client(f"/runs/{key_of(Path('private').resolve())}/page/layout").status == 404

    old = f"/runs/{listed['old']}"
    assert (
        client(f"{old}/api/samples.csv").body.count(b"\n") == len(looprig.read_run("given/old")) + 1
    )
    assert [client(f"{old}/{path}").status for path in ("page/save", "api/stop", "x")] == [
        405,
        404,
        404,
    ]
    for path in ("/", "/page/runs", f"{old}/", f"{old}/page/update", f"{old}/api/samples.csv"):
        assert client(path, authorization=None).status == 401
        assert client(path, host="lab.example").status == 403
        assert client(path, origin="http://lab.example").status == 403
    assert "not a folder" in cli("view", "nowhere", status=2).stderr


def test_the_page_is_served_before_the_modules_of_a_rig_are_loaded():
    code = "import sys, looprig.cli, looprig.live.dashboard.viewer.app; print(*sys.modules)"
    assert b"pydantic" not in subprocess.check_output([sys.executable, "-c", code])


def test_a_run_that_is_only_followed_is_not_compared_with_a_rig_file_here():
    write_rig(heater(9))
    info = simulate(heater(1), 1, out="going").info
    info |= {"status": "running", "pids": {"supervisor": os.getpid()}}
    Path("going/run.json").write_text(json.dumps(info))
    console = Console(StoredRun(Path("going"), is_live=lambda: False), lasting=True)
    update = json.loads(ENDPOINTS["/page/update"][1](console, Question({}, b"")).body)
    assert (update["ended"], update["tuning"]) == (False, {})


def test_the_index_of_a_long_run_keeps_every_extreme(monkeypatch):
    monkeypatch.setattr(index, "_VALUES_AT_ONCE", 4096)
    rows = np.zeros(300_001, row_type(["t", "y"]))
    rows["t"] = np.arange(len(rows))
    rows["y"][[123_457, 123_458, -1]] = 9, np.nan, -4
    np.save("rows.npy", rows)
    found = index.RowIndex(read_samples(Path("rows.npy")), 1.0)
    assert found.rough
    assert found.between(0, np.inf, 1024)[-1, 1, 0] == 300_000
    wait_for(lambda: not found.rough)
    whole = found.between(0, np.inf, 1024)
    assert np.flatnonzero(whole[:, 1, 1]).tolist() == [123_457 // 1024]
    assert (len(whole), whole[-1, 0, 1]) == (293, -4)
    assert found.between(123_455, 123_457, 1)[:, 0].tolist() == [
        [123_455, 0],
        [123_456, 0],
        [123_457, 9],
    ]
