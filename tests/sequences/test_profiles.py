"""Profiles, from files as people save them."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from looprig.errors import RigError
from looprig.replay import replay_run
from tests.support.sequences import entries, run_oven

SAVED = {
    "plain": "t,heat.setpoint\n0,20\n90,65.5\n120,40\n",
    "no header": "0 20\n90 65.5\n120 40",
    "German": "\ufeffZeit (min);Soll [°C]\r\n0;20\r\n1,5;65,5\r\n2;40\r\n;\r\n",
    "clock": "# a roast\nOven (°C)\tTime\tgas\n20\t0:00:00\t1\n65.5\t0:01:30\t2\n40\t0:02:00\t3\n",
    "minutes": "time (mm:ss),heat\n0:00,20\n1:30,65.5\n2:00,40\n",
    "midnight": "time,oven\n23:59:00,20\n00:00:30,65.5\n00:01:00,40\n",
    "dates": "time,oven\n2024-03-30 11:00:00,20\n2024-03-30 11:01:30,65.5\n2024-03-30 11:02:00,40",
    "Unix": "time,oven\n1700000000,20\n1700000090,65.5\n1700000120,40\n",
}


def assert_follows(profile, **options):
    run = run_oven(f"{{ for = 5 }}, {{ profile = {profile} }}, {{ for = 1 }}", 130, **options)
    assert run["heat.setpoint"] == pytest.approx(np.interp(run["t"], [5, 95, 125], [20, 65.5, 40]))
    assert entries(run)[2][0] == 125


@pytest.mark.parametrize("form", SAVED)
def test_a_file_gives_the_same_curve_however_it_was_saved(form):
    Path("curve.csv").write_bytes(SAVED[form].encode())
    assert_follows('"curve.csv"')


def test_a_workbook_with_chosen_columns():
    book = openpyxl.Workbook()
    for row in [("ET", "when", "BT"), (1, 0, 20), (2, 1.5, 65.5), (3, 2, 40)]:
        book.active.append(row)
    book.save("curve.xlsx")
    columns = 'columns = { "heat.setpoint" = "BT" }'
    assert_follows(f'{{ file = "curve.xlsx", time = "when", time_unit = "min", {columns} }}')


def test_several_columns_and_a_jump():
    Path("both.csv").write_text("t,fan,level\n0,0,4\n2,10,2\n2,50,2\n4,50,0\n")
    run = run_oven('{ profile = "both.csv" }', 6)
    assert (list(run["fan"]), list(run["level"])) == ([0, 5, 50, 50, 50, 50], [4, 3, 2, 1, 0, 0])


@pytest.mark.parametrize("afterwards", [Path.unlink, lambda path: path.write_text("0,1\n5,2")])
def test_replay_needs_no_file(afterwards):
    Path("curve.csv").write_text(SAVED["plain"])
    assert_follows('"curve.csv"', out="run")
    afterwards(Path("curve.csv"))
    assert replay_run("run").identical


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,fan\n0,1\n9,2\n5,3\n", "line 4: the time goes back"),
        ("t,fan\n0,1\n5,x\n9,3\n", "line 3"),
        ("t,fan\n0,1\n5,101\n9,3\n", "101 is outside"),
        ("t,a,b\n0,1,2\n5,2,3\n", "columns ="),
        ("t,fan\n0:00,1\n1:30,2\n", "profile.time_unit"),
        ("time,fan\n45364.25,1\n45364.5,2\n", "may be a spreadsheet's date"),
        ("", "curve.csv"),
    ],
)
def test_a_bad_file_is_named(text, message):
    Path("curve.csv").write_text(text)
    with pytest.raises(RigError, match=rf"steps\[0\]\.profile.*{message}"):
        run_oven('{ profile = "curve.csv" }', 1)


def test_a_path_may_be_written_as_on_windows():
    Path("curves").mkdir()
    Path("curves/a.csv").write_text("time,heat.setpoint\n0,20\n10,30\n")
    assert run_oven(r"{ profile = 'curves\a.csv' }", 11)["heat.setpoint"][5] == 25


def test_a_spreadsheets_dates_count_from_the_first():
    Path("a.csv").write_text("time,fan\n45364.25,0\n45364.5,54\n")
    run = run_oven('{ profile = { file = "a.csv", time_unit = "d" } }', 401)
    assert run["fan"][400] == pytest.approx(1)
