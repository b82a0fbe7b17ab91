"""An operator at the page, in a real browser. The run's log is the witness."""

import re
import tomllib

import numpy as np
from playwright.sync_api import expect

from looprig.engine.loops.modes import AUTO, MANUAL, SAFE
from tests.support.page import commands, enter, press
from tests.support.processes import cli, wait_for
from tests.support.rigs import heater_on_modbus, one_loop, pid, table

RIG = one_loop(
    pid(0.5, ti=0.2, setpoint_weight=0.8),
    {"gain": 1, "lags": [0.1]},
    period=0.02,
    y={"unit": "°C", "trip": {"above": 80}},
    u={"unit": "%", "range": [0, 100], "safe": 2},
    setpoint=10,
    setpoint_limits=[0, 70],
)


def test_setpoint_manual_trip_reset_and_stop(dashboard):
    live, page = dashboard(RIG)
    mode, alarm = page.locator("#detail .mode"), page.locator("#trips")
    enter(page, "Setpoint (°C)", "42.5")
    expect(page.locator(".reading.measurement")).to_have_text(re.compile(r"y42\.50+ °C"))

    press(page, "Manual")
    expect(mode).to_have_text("manual")
    enter(page, "Manual output (%)", "30")
    expect(page.locator("#detail").get_by_role("meter")).to_have_attribute("aria-valuenow", "30")
    press(page, "Auto")
    expect(mode).to_have_text("auto")

    enter(page, "p offset (°C)", "100")
    expect(alarm).to_contain_text("TRIPPED by y")
    expect(mode).to_have_text("safe")
    expect(page).to_have_title(re.compile("⚠ TRIPPED y, c safe"))
    press(page, "Reset")
    expect(page.locator("#refusal")).to_contain_text("tripped again")
    enter(page, "p offset (°C)", "0")
    live.until(lambda status: status["inputs"]["y"]["value"] < 80)
    press(page, "Reset")
    expect(alarm).to_be_hidden()
    expect(mode).to_have_text("auto")
    expect(page.locator("#events")).to_contain_text("c.setpoint = 42.5 °C")

    press(page, "Stop")
    expect(page.locator("#notice")).to_contain_text("The run stopped. Its outputs were made safe.")
    expect(page.locator(".reading.output")).to_have_text("u– %")
    run = live.ended()
    assert run.info["status"] == "stopped"
    assert commands(run) == [
        ("c.setpoint", 42.5),
        ("c.mode", "manual"),
        ("c.manual", 30),
        ("c.mode", "auto"),
        ("p.offset", 100),
        ("p.offset", 0),
    ]
    others = [event["kind"] for event in run.events if event["kind"] != "command"]
    assert others == ["trip", "reset", "trip", "reset", "end"]
    modes = run["c.mode"]
    assert modes[np.diff(modes, prepend=-1) != 0].tolist() == [AUTO, MANUAL, AUTO, SAFE, AUTO]
    assert run["u"][modes == MANUAL][-1] == 30
    assert set(run["u"][modes == SAFE]) == {2}
    assert run["c.setpoint"][-1] == 42.5


def test_tuning_by_keyboard_and_copying_it_out(dashboard):
    live, page = dashboard(RIG, permissions=["clipboard-read", "clipboard-write"])
    setpoint, refusal = page.get_by_label("Setpoint (°C)"), page.locator("#refusal")
    for text, reason in [("1,5", "with a point"), ("", "not ''"), ("71", "setpoint_limits")]:
        setpoint.fill(text)
        setpoint.press("Enter")
        expect(refusal).to_contain_text(reason)
    press(page, "Dismiss")
    expect(refusal).to_be_hidden()
    setpoint.press("Escape")
    expect(setpoint).to_have_value("10")

    # Set, Auto, Manual, kp.
    for _ in range(4):
        page.keyboard.press("Tab")
    expect(page.get_by_label("kp (%/°C)")).to_be_focused()
    page.keyboard.type("0.123456789")
    page.keyboard.press("Tab")
    page.keyboard.type("400 ms")
    # What is being typed outlasts the updates.
    clock = page.locator("#clock")
    expect(clock).not_to_have_text(clock.inner_text())
    page.keyboard.press("Enter")
    expect(page.get_by_label("kp (%/°C)")).to_have_value("0.12346")

    press(page, "Copy TOML")
    copied = tomllib.loads(wait_for(lambda: page.evaluate("navigator.clipboard.readText()")))
    assert copied == {"controller": pid(0.123456789, ti=0.4, setpoint_weight=0.8)}

    page.get_by_text("Controller: pid").click()
    table = {"type": "difference", "b": [0.1], "a": [1, -1]}
    line = 'controller = { type = "difference", b = [0.1], a = [1, -1] }'
    page.get_by_label("Controller as TOML").fill(line)
    press(page, "Replace controller")
    expect(page.get_by_text("Controller: difference")).to_be_visible()
    expect(page.get_by_label("kp (%/°C)")).to_have_count(0)

    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert download.value.path().read_text().startswith("t,late,busy,y,y.filtered,u,c.setpoint")
    live.call("stop")
    run = live.ended()
    assert commands(run) == [("c.kp", 0.123456789), ("c.ti", 0.4), ("c.controller", table)]
    assert len({event["t"] for event in run.events[:2]}) == 1
    expect(page.get_by_role("button", name="Replace controller")).to_be_disabled()
    expect(page.get_by_role("button", name="Copy TOML")).to_be_enabled()


def test_a_lost_device_and_an_output_left_on_are_shown(modbus_server, dashboard, monkeypatch):
    monkeypatch.setenv("LOOPRIG_SAFE_RETRY", "0.3 s")
    live, page = dashboard(heater_on_modbus(modbus_server.port))
    expect(page.locator("#kind")).to_have_text("hardware")
    expect(page.locator("#devices")).to_contain_text("plcconnected")
    expect(page.locator("#plants")).to_be_hidden()
    modbus_server.stop()
    expect(page.locator("#devices .alarm")).to_be_visible()
    expect(page.locator(".reading.measurement")).to_have_text("temperaturebad")
    press(page, "Stop")
    expect(page.locator("#notice")).to_contain_text("DANGER: heater could NOT be made safe")
    expect(page.locator("#notice")).not_to_contain_text("were made safe")
    assert list(live.ended(status=1).info["unsafe"]) == ["heater"]


def test_danger_is_shown_during_the_run_until_the_output_is_safe(modbus_server, dashboard):
    trip = {"trip": {"above": 200}}
    live, page = dashboard(heater_on_modbus(modbus_server.port, temperature=trip))
    modbus_server.stop()
    expect(page.locator("#danger")).to_contain_text("DANGER: heater could NOT be made safe")
    expect(page).to_have_title(re.compile("⚠ DANGER heater"))
    assert "DANGER: heater" in cli("status").stdout
    wait_for(lambda: "s  DANGER: heater" in live.output and "| DANGER: heater" in live.output)
    modbus_server.start()
    expect(page.locator("#danger")).to_be_hidden()
    wait_for(lambda: "heater is safe now" in live.output)


def test_a_partly_simulated_lock_shows_its_digits_and_warnings(modbus_server, dashboard):
    plc = {"driver": "modbus", "host": "127.0.0.1", "port": modbus_server.port, "timeout": 2}
    more = table("[devices.plc]", plc) + table(
        "[inputs.room]", {"device": "plc", "channel": "input:0"}
    )
    plant = {"operating_point": {"input": 75, "output": 710.9625}, "noise": 5e-7}
    keys = {"y": {"valid": [710, 711]}, "plant": plant, "setpoint": 710.96273, "more": more}
    live, page = dashboard(one_loop(pid(0, ki=4000), {"gain": 2e-4, "lags": [0.1]}, **keys))
    expect(page.locator("#kind")).to_have_text("partly simulated")
    expect(page.locator(".reading.measurement")).to_contain_text("y (simulated)710.9627")
    expect(page.locator(".reading.setpoint")).to_contain_text("710.962730")
    status = cli("status").stdout
    assert "setpoint 710.96273," in status
    assert "(partly simulated)" in status
    assert "| partly simulated |" in live.output

    page.get_by_label("Setpoint", exact=True).first.fill("712")
    page.keyboard.press("Enter")
    press(page, "Set anyway")
    expect(page.locator("#refusal")).to_contain_text("with a warning")
    assert "warning: " in cli("set", "c.setpoint=713").stderr
    cli("set", "c.ti=00:01:30")
    assert "stopped by the stop command" in cli("stop").stdout
    expect(page.locator("#notice")).to_contain_text("ended by the stop command")
    assert commands(live.ended())[-1] == ("c.ti", 90)
