"""What the page shows, in a real browser."""

import numpy as np
import pytest
from playwright.sync_api import expect

from looprig.rig.edit import inline
from tests.support.page import drawn, shared_range
from tests.support.processes import wait_for
from tests.support.rigs import one_loop, pid, write_rig

LAG = {"gain": 1, "lags": [0.1]}
P = inline(pid(1))
MARKUP = '<img src=x onerror="document.title=1"><b>$x$</b>'
MANY = f"""
name = {inline(MARKUP)}
period = 0.05
inputs = {{ level = {{ unit = {inline(MARKUP)} }}, flow = {{ unit = "l/s" }}, __proto__ = {{}} }}
outputs = {{ valve = {{ unit = {inline(MARKUP)} }}, 7 = {{ initial = 3, safe = "hold" }} }}
loops.outer = {{ input = "level", output = "constructor", setpoint = 1, controller = {P} }}
loops.constructor = {{ input = "flow", output = "valve", controller = {P} }}
plants.pipe = {{ input = "valve", output = "flow", model = {inline(LAG)} }}
plants.tank = {{ input = "pipe", output = "level", model = {inline(LAG)}, load = 0.25 }}
plants.room = {{ input = "7", output = "__proto__", model = {inline(LAG)} }}
"""


def is_grey(locator):
    return locator.evaluate("(element) => getComputedStyle(element).filter") == "grayscale(1)"


def test_a_late_page_gets_the_history_and_can_zoom_and_pause(start_run, open_page):
    spike = '[[faults]]\ntarget = "y"\nkind = "spike"\nsize = 40\nat = 0.5\n'
    median = {"filters": [{"type": "median", "window": 3}]}
    text = one_loop(pid(1, ti=0.1), LAG, period=0.002, y=median, more=spike)
    live = start_run("run", write_rig(text), "--ui").started()
    live.until(lambda status: status["t"] > 1)
    page = open_page(live)

    raw = wait_for(lambda: (line := drawn(page, "raw"))["x"] and line)
    assert min(np.diff(raw["x"])) > 0
    assert max(np.diff(raw["x"])) > 0.005, "it is thinned"
    assert raw["x"][0] == 0
    assert max(raw["y"]) > 40 > 2 > max(drawn(page, "measured")["y"])
    assert drawn(page, "output")["shape"] == drawn(page, "setpoint")["shape"] == "hv"
    struck = drawn(page, "warning")["x"][0]

    page.get_by_role("button", name="Pause chart").click()
    expect(page.get_by_text("Only the chart is frozen")).to_be_visible()
    paused_by = live.call("status")["t"]
    wait_for(lambda: float(page.inner_text("#clock").removesuffix(" s")) > paused_by + 1)
    assert drawn(page, "raw")["x"][-1] <= paused_by

    end = shared_range(page)[1]
    box = page.locator(".surface").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] * struck / end, box["y"] + 40)
    expect(page.locator(".tip").first).to_contain_text("simulated spike")
    page.mouse.move(box["x"] + 1, box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.9 / end, box["y"] + 40)
    page.mouse.up()
    wait_for(lambda: shared_range(page)[1] == pytest.approx(0.9, abs=0.1))
    recorded = np.load(live.folder / "samples.npy")
    recorded = recorded[(recorded["t"] > 0.2) & (recorded["t"] < 0.8)][["t", "y"]].tolist()

    def points():
        line = drawn(page, "raw")
        return [(t, y) for t, y in zip(line["x"], line["y"], strict=True) if 0.2 < t < 0.8]

    wait_for(lambda: points() == recorded)

    page.get_by_role("button", name="Resume").click()
    page.get_by_label("Time shown").select_option(label="Last 1 s")
    wait_for(lambda: shared_range(page)[0] > paused_by and drawn(page, "raw")["x"][-1] > paused_by)
    assert np.diff(shared_range(page)) == pytest.approx(1)


def test_old_values_are_never_shown_as_live(dashboard):
    live, page = dashboard(one_loop(pid(1), LAG, period=0.05))
    lamp, readings = page.get_by_role("status"), page.locator(".readings")
    wait_for(lambda: not is_grey(readings))

    # A network that swallows requests gives no error to go by.
    swallowed = []
    page.route("**/page/update?*", lambda route: swallowed.append(route))
    expect(lamp).to_have_text("Disconnected")
    assert is_grey(readings)
    assert is_grey(page.locator(".chart").first)
    expect(page.locator("#notice")).to_contain_text("The rig may still be running")
    for route in swallowed:
        route.abort()
    page.unroute_all()
    expect(lamp).to_have_text("Live")

    # The supervisor answers, but always with the same row.
    with page.expect_response("**/page/update?*") as response:
        pass
    same = response.value.json() | {"events": []}
    page.route("**/page/update?*", lambda route: route.fulfill(json=same))
    expect(lamp).to_have_text("No new samples")
    assert is_grey(readings)
    page.unroute_all(behavior="ignoreErrors")
    expect(lamp).to_have_text("Live")

    live.kill()
    expect(page.get_by_label("Setpoint", exact=True).first).to_be_disabled()
    expect(lamp).to_have_text("Disconnected")
    assert is_grey(readings)
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#refusal")).to_contain_text("may not have been carried out")


def test_a_cascade_with_odd_names_on_a_dark_tablet(dashboard):
    tablet = {"viewport": {"width": 768, "height": 900}, "has_touch": True, "color_scheme": "dark"}
    live, page = dashboard(MANY, ready=".panel", **tablet)
    expect(page.locator("h1")).to_have_text(MARKUP)
    page.locator(".panel").first.scroll_into_view_if_needed()
    expect(page.locator("figcaption b").first).to_have_text(f"level ({MARKUP})")
    expect(page.locator("[name='tank.load']")).to_have_value("0.25")
    expect(page.locator(".signals li").last).to_have_text("73.000")
    expect(page.locator(".signals li").nth(2)).to_have_text("__proto__3.000")
    live.call("set", {"outer.setpoint": 2})
    expect(page.locator("#events")).to_contain_text(f"outer.setpoint = 2 {MARKUP}")
    page.locator(".surface").first.tap(position={"x": 2, "y": 40})
    expect(page.locator(".tip").first).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)
    page.get_by_role("button", name="constructor", exact=True).tap()
    expect(page.get_by_label("Setpoint, driven by outer (l/s)", exact=True)).to_be_disabled()

    page.locator(".panel").last.scroll_into_view_if_needed()
    expect(page.locator(".chart").last.locator(".trace").first).to_be_attached()
    expect(page.get_by_role("button", name="Stop")).to_be_in_viewport(ratio=1)
    assert page.evaluate("scrollY > 0 && document.documentElement.scrollWidth <= innerWidth")
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 20, 25)")
    page.get_by_role("button", name="Light").tap()
    expect(page.locator("body")).to_have_css("background-color", "rgb(238, 241, 244)")
    page.get_by_role("button", name="Stop").tap()
    expect(page.locator("#notice")).to_contain_text("7 keeps its last value")
