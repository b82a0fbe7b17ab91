import json
import math
import os
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest

import looprig
from looprig.errors import InputError
from looprig.report import listings
from looprig.report.digest import SLICES, Digest
from looprig.report.events import moment
from looprig.report.facts import status_of
from looprig.report.page import html_table
from looprig.report.panels import panels_of
from looprig.report.plots.style import styled_figure
from looprig.report.plots.trends import draw_trends
from looprig.report.write import write_report
from looprig.rig.edit import inline
from tests.support.processes import cli, cli_json, wait_for
from tests.support.rigs import one_loop, pid, simulate, write_rig

LAG = {"gain": 1, "lags": [1]}
# With ki = 1 the closed loop is 1 / (s² + s + 1).
STEPS = one_loop(
    pid(0, ki=1),
    LAG,
    period=0.002,
    y={"unit": "°C"},
    u={"unit": "%", "limits": [-50, 50]},
    schedule=[(30, {"c.setpoint": 3}), (60, {"c.setpoint": -1})],
)


class Page(HTMLParser):
    def __init__(self, run):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        write_report(run, Path("report.html"))
        self.source = Path("report.html").read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)

    def says(self, words):
        return any(words in text for text in self.texts)


def drawn(run):
    """The axes of the trends, and their lines by label."""
    digest = Digest(run)
    with styled_figure(8, 6) as figure:
        draw_trends(figure, digest, panels_of(digest.rig))
    return figure.axes, {line.get_label(): line for axes in figure.axes for line in axes.lines}


def rewrite_info(folder, **changes):
    path = Path(folder, "run.json")
    path.write_text(json.dumps(json.loads(path.read_bytes()) | changes))


def test_the_page_has_every_part_and_needs_nothing_else():
    page = Page(simulate(STEPS, 90))
    assert page.tags.count("svg") == 3
    assert {"y (°C), loop c", "c.setpoint = 3 °C", "lateness of a tick", STEPS} <= {*page.texts}
    assert page.says("3 → -1 °C")
    assert all(link.startswith("#") for link in page.links)
    assert not re.search(r"https?:|<script|@import|url\((?!#)", page.source)


def test_each_change_has_the_textbook_figures():
    table = listings.changes_listing(Digest(simulate(STEPS, 90)), 10)
    assert [row[0] for row in table.rows] == ["0 s", "30 s", "60 s"]
    overshoot = 100 * math.exp(-math.pi / math.sqrt(3))
    for row in table.rows:
        assert float(row[3].removesuffix(" %")) == pytest.approx(overshoot, abs=0.1)
        assert float(row[4].removesuffix(" s")) == pytest.approx(8.076, abs=0.02)


def test_a_channel_s_own_limit_counts_as_one():
    plc = '[devices.plc]\ndriver = "modbus"\nhost = "127.0.0.1"\n'
    register = {"device": "plc", "channel": "holding:0", "safe": 0}
    run = simulate(one_loop(pid(1), LAG, u=register, setpoint=1e6, more=plc), 3)
    assert listings.loops_listing(Digest(run)).rows[0][:3] == ("c", "3 s", "3 s")


def test_no_change_and_no_alarm_is_lost_among_many():
    schedule = [(at, {"c.setpoint": at}) for at in range(2, 151)]
    run = simulate(one_loop(pid(1, ti=1), LAG, y={"trip": {"above": 1e3}}, schedule=schedule), 152)
    run.events.insert(70, {"t": 71.5, "kind": "trip", "name": "y", "reason": "hot"})
    digest = Digest(run)
    assert len(listings.changes_listing(digest, 2000).rows) == 150
    events = listings.events_listing(digest, 5)
    assert [row[0] for row in events.rows] == ["2 s", "3 s", "71.5 s", "149 s", "150 s"]
    assert events.note.startswith("5 of 150 events")


def test_a_short_run_is_drawn_exactly_with_its_output_in_steps():
    run = simulate(one_loop(pid(1, ti=1), LAG, schedule=[(1, {"c.mode": "manual"})]), 2)
    (upper, lower), lines = drawn(run)
    assert upper.get_shared_x_axes().joined(upper, lower)
    assert lines["output"].get_drawstyle() == lines["setpoint"].get_drawstyle() == "steps-post"
    held = [*zip(run["t"], run["u"], strict=True), (2, run["u"][-1])]
    assert np.unique(lines["output"].get_xydata(), axis=0) == pytest.approx(np.array(held))
    (band,) = lower.collections
    assert band.get_label() == "manual"
    assert band.get_paths()[0].get_extents().intervalx == pytest.approx([1, 2])


def test_thinning_keeps_spikes_and_counts_every_tick():
    run = simulate(STEPS, 240)
    run.samples["y.filtered"][[49_999, 50_000, 119_999]] = 70, -80, 90
    run.samples["y.filtered"][1000:1100] = np.nan
    late = run.samples["late"] = np.random.default_rng(0).lognormal(-10, 1, len(run))
    line = drawn(run)[1]["measured"]
    assert len(line.get_xdata()) <= 2 * SLICES + 2
    assert {70, -80, 90} <= set(line.get_ydata())
    assert np.isnan(line.get_ydata()).any()
    counts, edges = Digest(run).summary.lateness.coarse_counts(10)
    assert np.array_equal(counts, np.histogram(late, edges)[0])


def test_text_of_the_rig_file_stays_text():
    markup = "</pre></svg><script>alert(1)</script>--> $\\x{$ 温度"
    text = f"name = {inline(markup)}\n" + one_loop(pid(1), LAG, y={"unit": markup})
    run = simulate(text, 2)
    run.events.append({"t": 1, "kind": markup, "reason": "\ud800"})
    page = Page(run)
    assert "script" not in page.tags
    assert {f"{markup} (simulated)", text, f"y ({markup}), loop c"} <= set(page.texts)
    write_report(run, Path("report.svg"))
    assert not ElementTree.parse("report.svg").findall(".//{*}script")


def test_the_code_that_a_rig_file_names_is_not_run():
    law = "class Law:\n    def step(self, setpoint, measurement):\n        return 1\n"
    Path("law.py").write_text(law)
    simulate(one_loop({"type": "python", "class": "law.py:Law"}, LAG), 1, out="run")
    for folder in (".", "run"):
        Path(folder, "law.py").write_text("open('was-run', 'w').close()\n" + law)
    assert Page(looprig.read_run("run")).says("law.py:Law")
    assert not Path("was-run").exists()


def test_a_run_that_a_power_cut_tore():
    simulate(STEPS, 2, out="run")
    rewrite_info("run", status="running")
    os.utime("run/run.json", (0, 0))
    row = looprig.read_run("run").samples.itemsize
    data = Path("run/samples.npy").read_bytes()
    Path("run/samples.npy").write_bytes(data[: -500 * row] + bytes(100 * row + 5))
    Path("run/events.jsonl").write_text('7\n{"t": 0.5, "kind": "reset"}\n{"kind": "x"}\n{"t": 0.')
    Path("run/rig.toml").write_bytes(b"\0" * 99)
    page = Page(looprig.read_run("run"))
    assert {"crashed", "500", "1 s", "reset", "y (°C), loop c"} <= set(page.texts)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (STEPS, 0),
        (STEPS, 1),
        ("period = 1", 3),
    ],
    ids=["no rows", "one row", "no signals"],
)
def test_odd_runs_have_reports(text, rows):
    whole = simulate(text, 3)
    run = looprig.Run(whole.samples[:rows], [], whole.info, text)
    assert str(rows) in Page(run).texts
    write_report(run, Path("report.png"))
    assert matplotlib.image.imread("report.png").std() > 0.01


def test_numbers_that_overflow_leave_the_rest_readable():
    run = simulate(STEPS, 1)
    for column in ("y", "y.filtered", "u"):
        run.samples[column][-4:] = 1e200, -1.7e308, 1.7e308, np.inf
    assert Page(run).says("not settled")


def test_a_logger_with_many_inputs_groups_them_by_unit():
    units = {"a": "V", "b": "K", "c": "V", "d": "K"}
    text = "period = 1\n" + "".join(
        f'inputs.{name}.unit = "{unit}"\n'
        f"plants.p{name} = {inline({'output': name, 'model': LAG})}\n"
        for name, unit in units.items()
    )
    column, _ = drawn(simulate(text, 5))
    assert [[line.get_label() for line in axes.lines] for axes in column] == [[*"ac"], [*"bd"]]


def test_a_live_run_and_the_same_once_it_is_killed(start_run):
    live = start_run("run", write_rig(STEPS)).started()
    wait_for(lambda: len(looprig.read_run(live.folder)) > 10)
    assert cli_json("report", live.folder) == {"file": str(live.folder / "report.html")}
    assert "<dd>running</dd>" in (live.folder / "report.html").read_text(encoding="utf-8")
    live.kill()
    assert status_of(looprig.read_run(live.folder)) == "crashed"


def test_wrong_calls_are_refused_and_write_nothing():
    assert "is not a run folder" in cli("report", "nowhere", status=2).stderr
    run = simulate(STEPS, 0.1, out="run")
    for name, message in [("run/samples.npy", "end it in .html"), ("no/report.html", "folder")]:
        with pytest.raises(InputError, match=message):
            write_report(run, Path(name))
    rewrite_info("run", period=None)
    with pytest.raises(InputError, match="has no period"):
        write_report(looprig.read_run("run"), Path("report.html"))
    assert not list(Path().glob("*report*"))


@pytest.mark.parametrize(
    ("t", "length", "text"),
    [
        (0.1 + 0.2, 599, "0.3 s"),
        (0, 600, "0:00:00"),
        (3599.9999999, 1e4, "1:00:00"),
        (90_610.25, 1e6, "25:10:10.25"),
    ],
)
def test_times_of_a_long_run_read_as_a_clock(t, length, text):
    assert moment(t, length) == text


def test_the_header_of_a_listing_stays_text():
    assert "<th>&lt;b&gt;</th>" in html_table(listings.Listing(("<b>",), [("1",)]))
