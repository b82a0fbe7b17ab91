"""Large rigs, formulas and sequences on the page. The run's log is the witness."""

import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.support.page import check_accessibility, commands, drawn, enter, plotted, press
from tests.support.processes import wait_for
from tests.support.rigs import one_loop, pid, table

LAG = {"gain": 5, "lags": [0.5]}
PERCENT = {"range": [0, 100], "unit": "%", "safe": 0}
PHONE = {"width": 360, "height": 740}


def furnace():
    """Eight loops and twenty inputs. The sensor of zone 7 is dead."""
    parts = [table("", {"name": "furnace", "period": 0.1})]
    for n in range(1, 9):
        wiring = {"input": f"T{n}", "output": f"heater{n}"}
        parts += [
            table(f"[inputs.T{n}]", {"unit": "°C"}),
            table(f"[outputs.heater{n}]", PERCENT),
            table(f"[loops.zone{n}]", {**wiring, "setpoint": 20 * n, "controller": pid(0.2, ti=1)}),
            table(f"[plants.p{n}]", {"input": f"heater{n}", "output": f"T{n}", "model": LAG}),
        ]
    parts += [table(f"[inputs.wall{n}]", {"formula": f"T1 + {n}", "unit": "°C"}) for n in range(11)]
    parts.append(
        table("[inputs.vacuum]", {"formula": "2.5e-6 + 1e-3 * exp(-9 * t)", "unit": "mbar"})
    )
    return "\n".join(
        [*parts, table("[[faults]]", {"target": "T7", "kind": "dropout", "at": 0.5, "for": 900})]
    )


def test_eight_zones_on_one_screen_and_on_a_phone(dashboard):
    live, page = dashboard(furnace(), viewport={"width": 1920, "height": 1080}, timezone_id="UTC")
    expect(page.get_by_role("status")).to_have_text("Live, 2 alerts")
    expect(page).to_have_title("⚠ fault T7, zone7 safe · furnace (simulated) · looprig")
    expect(page.locator("header")).to_contain_text("fault of T7: no sample arrived")
    expect(page.locator("#overview .opener")).to_have_count(28)
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")
    expect(page.locator(".signals li").last).to_have_text("vacuumformula2.50e-6 mbar")

    page.evaluate(
        """beeps = 0;
        Object.assign(OscillatorNode.prototype, { start: () => beeps++, stop: () => {} }); 0"""
    )
    press(page, "Sound")
    page.wait_for_selector("#silence")
    wait_for(lambda: page.evaluate("beeps") >= 1)
    press(page, "Silence")
    expect(page.locator("#silence")).to_be_hidden()

    page.get_by_role("button", name="zone3", exact=True).press("Enter")
    expect(page.get_by_role("region", name="Loop zone3")).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.type("65\n")
    live.until(lambda status: status["loops"]["zone3"]["target"] == 65)

    # A chart of one's own: two units, a log scale, a fixed end, and one line switched off.
    press(page, "Add chart")
    panel = page.locator(".panel").last
    for name in ("vacuum", "heater2", "T5"):
        panel.get_by_role("checkbox", name=name, exact=True).check()
    panel.get_by_label("Log scale").check()
    panel.get_by_label("Axis from").fill("1e-7")
    panel.get_by_role("button", name="T5", exact=True).click()
    check_accessibility(page)
    with page.expect_response(
        lambda answer: '"clockTime":true' in (answer.request.post_data or "")
    ):
        press(page, "Clock time")

    # All of it is remembered, and not by the browser.
    page.evaluate("localStorage.clear()")
    page.reload()
    expect(page.locator("#detail h2")).to_have_text("zone3")
    panel.scroll_into_view_if_needed()
    expect(panel.locator("figcaption b")).to_have_text("vacuum and 2 more (mbar; % on the right)")
    assert plotted(panel, "chart.layout.yaxis.type") == "log"
    assert plotted(panel, "chart.layout.yaxis.range[0]") == pytest.approx(-7)
    assert plotted(panel, "chart.data.filter((line) => line.yaxis).map((l) => l.yaxis)") == [
        "y",
        "y2",
    ]
    t, text = plotted(panel, "[chart.layout.xaxis.tickvals[1], chart.layout.xaxis.ticktext[1]]")
    told = datetime.fromisoformat(live.info["started"]).timestamp() + t
    assert text.endswith(f"{datetime.fromtimestamp(round(told), UTC):%H:%M:%S}")

    # The cursor reads every chart.
    page.locator(".surface").first.press("Shift+ArrowLeft")
    expect(page.locator(".tip").first).to_contain_text(re.compile(r"T3 \d"))
    expect(panel.locator(".tip")).to_contain_text(re.compile(r"vacuum \d.*mbarheater2 \d"))
    panel.get_by_role("button", name="Edit").click()
    press(page, "Remove chart")
    expect(page.get_by_text("vacuum and 2 more")).to_have_count(0)

    page.set_viewport_size(PHONE)
    page.emulate_media(color_scheme="dark")
    press(page, "zone8")
    for part in ("#kind", "#stop", "#alerts", "#detail .measurement"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    check_accessibility(page)
    press(page, "Stop")
    assert commands(live.ended()) == [("zone3.setpoint", 65)]


KILN = one_loop(
    pid({"formula": "gain / 10"}, ti=1),
    LAG,
    y={"unit": "°C", "trip": {"above": 400}},
    u=PERCENT,
    more="""
    [parameters]
    gain = { value = 2, limits = [0, 5] }
    [outputs.fan]
    range = [0, 100]
    safe = 0
    permit = "gain > 2.5"
    [outputs.damper]
    [loops.follow]
    input = "y"
    output = "damper"
    setpoint = { formula = "c.setpoint / 2" }
    controller = { type = "pid", kp = 1 }
    [alarms.eager]
    when = "gain > 2.5"
    message = "The gain is <high>"
    [sequences.firing]
    autostart = false
    steps = [
      { name = "ramp", set = { "c.setpoint" = 300 }, over = "1 h" },
      { name = "soak", for = "30 min" },
      { name = "cool", set = { "c.setpoint" = 20 }, over = "1 h" },
    ]
    """,
)


def test_sequences_parameters_outputs_limits_and_notes(dashboard):
    live, page = dashboard(KILN)
    expect(page.get_by_label("kp (%/°C)", exact=True)).to_be_disabled()
    expect(page.locator(".gains")).to_contain_text("kp = gain / 10")
    expect(page.get_by_label("Controller as TOML")).to_have_value(
        re.compile('formula = "gain / 10"')
    )
    expect(page.locator(".unsaved")).to_be_hidden()

    fan = page.locator(".signals li", has_text="fan")
    expect(fan).to_contain_text("no permit")
    enter(page, "gain", "3")
    enter(page, "fan", "40")
    expect(fan).to_have_text(re.compile(r"fan40\.0+"))
    expect(page.locator("header")).to_contain_text("alarm eager: The gain is <high>")
    expect(page).to_have_title(re.compile("⚠ alarm eager"))

    page.get_by_text("Limits and trips").click()
    enter(page, "Trip of y above (°C)", "350")
    enter(page, "High limit of u (%)", "80")
    expect(page.locator(".scale")).to_contain_text("80 %")

    # It asks before a setpoint beyond the trip that is in force now.
    setpoint = page.get_by_label("Setpoint (°C)", exact=True)
    setpoint.fill("360")
    setpoint.press("Enter")
    expect(page.get_by_role("alertdialog")).to_contain_text("beyond the trip of y above 350")
    page.get_by_role("button", name="Stop", exact=True).click(trial=True)
    page.get_by_role("button", name="Cancel", exact=True).press("Escape")
    setpoint.press("Escape")

    step = page.locator(".steps [aria-current=step]")
    press(page, "Start")
    expect(step).to_have_text("ramp")
    planned = wait_for(lambda: (line := drawn(page, "planned"))["y"][-1:] == [20] and line)
    at_the_top = [t for t, y in zip(planned["x"], planned["y"], strict=True) if y == 300]
    assert at_the_top[-1] - at_the_top[0] == pytest.approx(1800, abs=1)
    assert planned["x"][-1] - at_the_top[-1] == pytest.approx(3600, abs=1)
    # A setpoint that a ramp moves has a reading's digits, and not all fourteen.
    press(page, "Hold")
    expect(page.locator(".sequence .tag")).to_have_text("paused")
    assert len(setpoint.input_value()) < 12
    press(page, "Continue")
    press(page, "Skip step")
    expect(step).to_have_text("soak")
    page.get_by_label("Step of firing").select_option("cool")
    press(page, "Go to step")
    expect(step).to_have_text("cool")
    press(page, "End sequence")
    expect(page.locator(".sequence .tag")).to_have_text("stopped")

    page.get_by_label("Note", exact=True).fill("lid <open>")
    press(page, "Add note")
    expect(page.locator("#events")).to_contain_text("lid <open>")
    press(page, "follow")
    expect(page.get_by_label("Setpoint = c.setpoint / 2 (°C)", exact=True)).to_be_disabled()
    fan.click()
    expect(page.locator("#detail")).to_contain_text("Permitted while this is true: gain > 2.5")
    check_accessibility(page)

    press(page, "Stop")
    run = live.ended()
    assert commands(run) == [
        ("gain", 3),
        ("fan", 40),
        ("y.trip.above", 350),
        ("u.limits", [0, 80]),
        ("firing.state", "running"),
        ("firing.state", "paused"),
        ("firing.state", "running"),
        ("firing.step", "next"),
        ("firing.step", 3),
        ("firing.state", "stopped"),
    ]
    assert [event["text"] for event in run.events if event["kind"] == "note"] == ["lid <open>"]
    assert run["fan"][-1] == 40
