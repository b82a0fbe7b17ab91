"""Tuning a loop from the page, in a real browser."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect

import looprig
from looprig.analysis.loop import LoopAnalysis
from looprig.live.dashboard.tuning.controllers import same_controller, save_controller
from looprig.rig.load import load_rig
from tests.support.page import commands, enter, press
from tests.support.processes import cli, wait_for
from tests.support.rigs import one_loop, pid, write_rig
from tests.support.web import Client

MODEL = {"gain": 2, "lags": [0.1, 0.02], "delay": 0.02}


def rig(controller):
    keys = {"u": {"range": [0, 100], "safe": 0}, "plant": {"noise": 0.005}, "setpoint": 40}
    return one_loop(controller, MODEL, period=0.01, **keys)


RIG = rig(pid(0.5, ti="100 ms")) + "# Mind this comment.\n"


def saved():
    return tomllib.loads(Path("rig.toml").read_text())["loops"]["c"]["controller"]


def test_step_test_margins_revert_save_and_autotune(dashboard):
    live, page = dashboard(RIG)
    expect(page.locator(".terms .number").nth(1)).to_have_text(re.compile(r"20\.0|19\.9"))

    page.get_by_text("Step test").click()
    page.get_by_label("Step size").fill("5")
    press(page, "Step up")
    expect(page.locator(".step-test")).to_contain_text(
        re.compile("From 40 to 45.*overshoot.*settling time")
    )
    press(page, "Step down")
    expect(page.locator(".step-test")).to_contain_text(re.compile("From 45 to 40.*settling time"))

    # The margins are those of what is typed, and nothing is set yet.
    kp, margins = page.get_by_label("kp", exact=True), page.locator(".margins")
    kp.fill("0.8")
    expected = LoopAnalysis(load_rig(write_rig(rig(pid(0.8, ti=0.1)), "typed.toml")), "c").margins
    expect(margins).to_contain_text(f"phase margin {expected.phase_margin_deg:.3g}°")
    kp.fill("30")
    expect(margins).to_contain_text("UNSTABLE")
    kp.press("Enter")
    expect(page.get_by_role("alertdialog")).to_contain_text("c is unstable with these gains")
    press(page, "Cancel")

    enter(page, "kp", "0.7")
    press(page, "Revert")
    expect(kp).to_have_value("0.5")
    enter(page, "kp", "0.6")
    press(page, "Save to file")
    expect(page.locator(".unsaved")).to_be_hidden()
    assert saved() == pid(0.6, ti="100 ms")
    assert "# Mind this comment." in Path("rig.toml").read_text()

    page.get_by_text("Autotune", exact=True).click()
    press(page, "Start autotune")
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.locator(".news")).to_contain_text(re.compile("Proposed|Nothing"), timeout=100_000)
    expect(page.locator(".news")).to_contain_text("phase margin", timeout=1000)
    assert live.call("status")["loops"]["c"]["gains"]["kp"] == 0.6
    press(page, "Accept")
    expect(page.locator(".unsaved")).to_be_visible()
    press(page, "Stop")

    run = live.ended()
    *by_hand, law, back, accepted = [each for each in commands(run) if each[0] != "c.mode"]
    assert [value for name, value in by_hand if name == "c.kp"] == [0.7, 0.5, 0.6]
    assert by_hand[:2] == [("c.setpoint", 45), ("c.setpoint", 40)]
    assert law[1]["parameters"]["amplitude"] == 10
    assert back == ("c.controller", pid(0.6, ti=0.1))
    tuned = LoopAnalysis(load_rig(write_rig(rig(accepted[1]), "tuned.toml")), "c")
    assert tuned.stable
    assert tuned.margins.max_sensitivity < 2
    assert "c: its gains were changed, and not saved" in live.output
    assert f"kp = {accepted[1]['kp']}" in live.output.split("not saved")[1]


def test_a_cancelled_autotune_gives_the_loop_back_and_saved_gains_are_not_listed(start_run):
    slow = one_loop(
        pid(1, ti=50), {"lags": [50]}, u={"range": [0, 100], "safe": 0}, mode="manual", manual=30
    )
    live = start_run("run", write_rig(slow), "--ui").started()
    client = Client.of(live)
    live.call("set", {"c.kp": 2})

    def autotune(**order):
        return client("/page/autotune?loop=c", order)

    assert "no proposal" in autotune(action="accept").json["error"]
    assert "must be a number" in autotune(action="start", amplitude="1,5").json["error"]
    assert autotune(action="start", amplitude=3).status == 200
    live.until(lambda status: status["loops"]["c"]["controller"]["type"] == "python")
    assert "being tuned" in autotune(action="start").json["error"]
    assert client("/page/save?loop=c", b"").status == 400
    autotune(action="cancel")
    wait_for(lambda: client("/page/update").json["tuning"]["autotune"]["phase"] == "failed")
    loop = live.call("status")["loops"]["c"]
    assert (loop["mode"], loop["output"], loop["gains"]["kp"]) == ("manual", 30, 2)

    # Also when the process that runs it is killed.
    autotune(action="start", amplitude=3)
    live.until(lambda status: status["loops"]["c"]["controller"]["type"] == "python")
    for child in psutil.Process(live.process.pid).children():
        with suppress(psutil.NoSuchProcess):
            if "looprig.autotune.online" in child.cmdline():
                child.kill()
    wait_for(lambda: client("/page/update").json["tuning"]["autotune"]["phase"] == "failed")
    assert live.call("status")["loops"]["c"]["gains"]["kp"] == 2
    assert client("/page/save?loop=c", b"").status == 200

    autotune(action="start", amplitude=3)
    live.until(lambda status: status["loops"]["c"]["controller"]["type"] == "python")
    live.call("stop")
    live.ended()
    refusal = cli("run", "rig.toml", "--resume", live.folder, status=2).stderr
    assert "during an autotune experiment on c" in refusal
    assert "not saved" not in live.output
    assert saved() == pid(2, ti=50)


@pytest.mark.parametrize(
    ("other", "same"),
    [(pid(2, ki=0.5), True), (pid(2, ti="4 s", td=0), True), (pid(2, ti=5), False), (None, False)],
)
def test_one_pid_is_known_in_each_of_its_forms(other, same):
    assert same_controller(pid(2, ti=4), other) == same


def test_saving_changes_the_form_of_a_gain_and_keeps_a_formula():
    scheduled = {"formula": "1 + y"}
    save_controller(load_rig(write_rig(rig(pid(scheduled, ti=3)))), "c", pid(scheduled, ki=0.25))
    assert saved() == pid(scheduled, ki=0.25)


def test_the_terms_add_up_to_the_demand():
    controller = looprig.PID(kp=2, ki=0.5, kd=0.3, period=0.1, derivative_filter=0)
    for measurement in (0, 1, 3):
        demand = controller.step(10, measurement)
    assert controller.terms() == pytest.approx({"p": 14, "i": 0.05 * (10 + 9 + 7), "d": -6})
    assert sum(controller.terms().values()) == pytest.approx(demand)
