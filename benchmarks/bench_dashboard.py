"""What viewers cost a running loop, and how long a long run takes to report and to view."""

import http.client
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np

import looprig
from benchmarks.figures import Figure, seconds_for, take_turns
from looprig.cli.templates import template_path
from tests.support.web import chromium

LOOPRIG = [sys.executable, "-m", "looprig"]
VIEWERS = 5
PERIOD = 0.001
# As the page has them.
ASKS_EVERY_S = 0.2
SLICES = 1000
SCREEN = {"width": 1920, "height": 1080}
PATIENCE_MS = 120_000
# True once a chart has a line with samples in it.
IS_DRAWN = """() => [...document.querySelectorAll(".chart")].some(
    (chart) => chart.data?.some(({ name, x }) => name === "measured" && x.length))"""

# Each address that a page asked for, with the seconds since the run began.
Requests = list[tuple[float, str]]


def measure(quick: bool) -> Iterator[Figure]:
    demo = template_path("demo").read_text(encoding="utf-8")
    Path("rig.toml").write_text(demo.replace('"20 ms"', str(PERIOD)), encoding="utf-8")
    yield _viewers(repeats=1 if quick else 5, seconds=12 if quick else 20)
    rows = 10**6 if quick else 10**7
    looprig.simulate("rig.toml", rows * PERIOD, out="long")
    yield from _reports(rows)
    yield from _opening(rows, repeats=1 if quick else 3)


def _viewers(repeats: int, seconds: float) -> Figure:
    """Each viewer repeats a real page's requests. The drawing is left to the viewer's machine."""
    requests = _requests_of_a_page(seconds)
    contenders = (partial(_p99_lateness, n, seconds, requests) for n in (0, VIEWERS))
    runs = take_turns(repeats, *contenders)
    alone, watched = map(statistics.median, runs)
    each = [", ".join(f"{1e6 * p99:.3g}" for p99 in results) for results in runs]
    return Figure(
        f"p99 lateness at 1 kHz with {VIEWERS} viewers, over that with none",
        watched / alone,
        "times",
        at_most=2,
        detail=f"p99 in µs of each {seconds} s run: {each[0]} with none, {each[1]} with {VIEWERS}; "
        f"each repeats the {len(requests)} requests that Chromium made",
    )


@contextmanager
def _live_run(seconds: float) -> Iterator[tuple[dict[str, str], float]]:
    """Gives the run's api.json and the time at which it began, and then waits for its end."""
    folder = Path("watched")
    shutil.rmtree(folder, ignore_errors=True)
    command = [*LOOPRIG, "run", "rig.toml", "--ui", "--for", str(seconds), "--out", folder]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
        while not (folder / "run.json").exists() and run.poll() is None:
            time.sleep(0.01)
        yield json.loads((folder / "api.json").read_bytes()), time.monotonic()
    if run.returncode:
        raise RuntimeError("the run did not reach its end")


def _requests_of_a_page(seconds: float) -> Requests:
    """Up to a second before the end of such a run, when its server is sure to be there."""
    requests: Requests = []
    with chromium() as browser:
        page = browser.new_page(viewport=SCREEN)
        with _live_run(seconds) as (access, began):
            page.on("request", lambda sent: requests.append((time.monotonic() - began, sent.url)))
            page.goto(f"{access['url']}/?token={access['token']}", wait_until="commit")
            page.wait_for_timeout(1000 * seconds)
    requests = [(at, url) for at, url in requests if at < seconds - 1]
    if not any("/page/update" in url for _, url in requests):
        raise RuntimeError("the page asked for no update; the machine is too busy to measure on")
    return requests


def _p99_lateness(viewers: int, seconds: float, requests: Requests) -> float:
    with _live_run(seconds) as (access, began), ThreadPoolExecutor(VIEWERS) as pool:
        list(pool.map(partial(_watch, access, began, requests), range(viewers)))
    return float(np.percentile(looprig.read_run("watched")["late"], 99))


def _watch(access: dict[str, str], began: float, requests: Requests, viewer: int) -> None:
    began += viewer * ASKS_EVERY_S / VIEWERS
    with closing(http.client.HTTPConnection(urlsplit(access["url"]).netloc)) as link:
        for at, url in requests:
            time.sleep(max(0.0, began + at - time.monotonic()))
            address = urlsplit(url)
            query = dict(parse_qsl(address.query), token=access["token"], viewer=str(viewer))
            link.request("GET", f"{address.path}?{urlencode(query)}")
            response = link.getresponse()
            body = response.read()
            if response.status != http.client.OK:
                raise RuntimeError(f"{address.path} was refused: {body!r}")
            if address.path == "/page/update" and json.loads(body)["ended"]:
                return


def _reports(rows: int) -> Iterator[Figure]:
    for ending in ("html", "png"):
        file = Path(f"report.{ending}")
        command = [*LOOPRIG, "report", "long", file]
        took = seconds_for(partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL))
        detail = f"the whole command; {file.stat().st_size / 1e6:.2g} MB"
        yield Figure(f"{ending} report of {rows:,} rows", took, "s", at_most=15, detail=detail)


def _opening(rows: int, repeats: int) -> Iterator[Figure]:
    """Each time with a new viewer, an empty browser cache and, on Linux, no rows in memory."""
    answered = statistics.median(_seconds_to_answer(rows) for _ in range(repeats))
    detail = "from the command to the answer that holds the whole run's trends"
    yield Figure(f"view of {rows:,} rows, served", answered, "s", at_most=3, detail=detail)
    with chromium() as browser:
        times = [_seconds_to_draw(browser) for _ in range(repeats)]
    drawn, exact = (", ".join(f"{t:.2f}" for t in each) for each in zip(*times, strict=True))
    detail = f"from the command to the chart in an open Chromium: {drawn} s; every spike: {exact} s"
    median = statistics.median(first for first, _ in times)
    yield Figure(f"view of {rows:,} rows, drawn", median, "s", at_most=3, detail=detail)


@contextmanager
def _new_viewer() -> Iterator[tuple[str, float]]:
    """Gives the page's address, and the time of the command."""
    if sys.platform == "linux":
        with Path("long/samples.npy").open("rb") as samples:
            os.fsync(samples.fileno())
            os.posix_fadvise(samples.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    began = time.perf_counter()
    with subprocess.Popen([*LOOPRIG, "view", "long"], stdout=subprocess.PIPE, text=True) as viewer:
        try:
            yield viewer.stdout.readline().split()[-1], began
        finally:
            viewer.terminate()


def _seconds_to_answer(rows: int) -> float:
    with _new_viewer() as (url, began):
        page = urlsplit(url)
        with closing(http.client.HTTPConnection(page.netloc)) as link:
            link.request("GET", f"{page.path}page/update?ticks={rows // SLICES}&{page.query}")
            if not json.load(link.getresponse())["trend"]["t"][0]:
                raise RuntimeError("the viewer gave no trends")
        return time.perf_counter() - began


def _seconds_to_draw(browser) -> tuple[float, float]:
    """Until the chart is drawn, and until it has every spike."""
    with browser.new_page(viewport=SCREEN) as page, _new_viewer() as (url, began):
        page.set_default_timeout(PATIENCE_MS)
        page.goto(url, wait_until="commit")
        page.wait_for_function(IS_DRAWN)
        drawn = time.perf_counter() - began
        page.wait_for_selector("#rough", state="hidden")
        return drawn, time.perf_counter() - began
