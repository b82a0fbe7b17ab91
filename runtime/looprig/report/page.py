"""A report as one HTML file, with no script and nothing to fetch."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from importlib.resources import files

import matplotlib
from matplotlib.figure import Figure

import looprig
from looprig.report import listings
from looprig.report.digest import Digest
from looprig.report.facts import facts_of, metadata_of, title_of, troubles_of
from looprig.report.panels import panels_of
from looprig.report.plots.lateness import draw_lateness
from looprig.report.plots.responses import draw_responses, responses_height
from looprig.report.plots.style import styled_figure
from looprig.report.plots.trends import draw_trends, trends_height
from looprig.report.steps import HOW_STEPS_ARE_JUDGED, sequences_of, steps_listing

_WIDTH_INCHES = 10.0
_PANELS_IN_A_FIGURE = 8
_MOST_RESPONSES = 8
_MOST_ROWS = 2000
_METADATA = ("Creator", "Date", "Format", "Type")
_HOW_CHANGES_ARE_JUDGED = (
    "Each change is judged on the filtered measurement, in auto, until the next change, so a "
    "disturbance in that time counts. Settling is to within 2 % of the change: the green band. "
    "A ramp's tracking error is the largest error while the setpoint moved."
)


def page_of(digest: Digest) -> str:
    name = escape(title_of(digest))
    style = (files("looprig.report") / "page.css").read_text(encoding="utf-8")
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{name}: looprig report</title>\n<style>\n{style}</style>\n<main>\n<h1>{name}</h1>",
        *_overview(digest),
        *_trends(digest),
        *_steps(digest),
        *_changes(digest),
        "<h2>Events</h2>",
        html_table(listings.events_listing(digest, _MOST_ROWS), "events"),
        "<h2>Lateness</h2>",
        _svg("Histogram of lateness", 2.6, lambda figure: draw_lateness(figure.subplots(), digest)),
        html_table(listings.timing_listing(digest)),
        f"<h2>Rig file</h2>\n<pre>{escape(digest.rig.text or 'The run folder has none.')}</pre>",
        f"<footer>Made by looprig {looprig.__version__}</footer>\n</main>\n</html>\n",
    ]
    return "\n".join(parts)


def _overview(digest: Digest) -> Iterator[str]:
    for trouble in troubles_of(digest.run):
        yield f'<p class="trouble">{escape(trouble)}</p>'
    if description := digest.run.info.get("description"):
        yield f'<p class="description">{escape(str(description))}</p>'
    for facts in filter(None, (facts_of(digest), metadata_of(digest.run))):
        items = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in facts.items())
        yield f"<dl>{''.join(items)}</dl>"


def _trends(digest: Digest) -> Iterator[str]:
    yield "<h2>Trends</h2>"
    panels = panels_of(digest.rig)
    if not len(digest.samples) or not panels:
        yield "<p>No samples were recorded.</p>"
        return
    for first in range(0, len(panels), _PANELS_IN_A_FIGURE):
        some = panels[first : first + _PANELS_IN_A_FIGURE]
        label = "Trends of " + ", ".join(panel.title for panel in some)
        yield _svg(label, trends_height(some), partial(draw_trends, digest=digest, panels=some))
    note = "Dotted lines mark events."
    if len(digest.envelope) < len(digest.samples):
        note += " The rows are thinned to the lowest and highest value of each slice of time."
    yield _note(note)
    yield html_table(listings.signals_listing(digest))
    if digest.summary.loops:
        yield html_table(listings.loops_listing(digest))


def _steps(digest: Digest) -> Iterator[str]:
    for name in sequences_of(digest):
        yield f"<h2>Steps of {escape(name)}</h2>"
        yield html_table(steps_listing(digest, name)) + _note(HOW_STEPS_ARE_JUDGED)


def _changes(digest: Digest) -> Iterator[str]:
    if not digest.summary.loops:
        return
    yield "<h2>Setpoint changes</h2>"
    yield html_table(listings.changes_listing(digest, _MOST_ROWS))
    if changes := digest.setpoint_changes():
        drawn = listings.ends_of(changes, _MOST_RESPONSES)
        draw = partial(draw_responses, digest=digest, changes=drawn)
        yield _svg("Responses to the setpoint changes", responses_height(len(drawn)), draw)
        some = f" The first and last of {len(changes)} are drawn." if drawn != changes else ""
        yield _note(_HOW_CHANGES_ARE_JUDGED + some)


def html_table(listing: listings.Listing, kind: str = "figures") -> str:
    if not listing.rows:
        return "<p>None.</p>"
    lines = ["<tr>" + "".join(f"<th>{escape(name)}</th>" for name in listing.header)]
    for row in listing.rows:
        start = f'<tr class="{row[1]}">' if kind == "events" else "<tr>"
        lines.append(start + "".join(f"<td>{escape(cell)}</td>" for cell in row))
    rows = "</tr>\n".join(lines)
    return f'<table class="{kind}">\n{rows}</tr>\n</table>' + _note(listing.note)


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' if text else ""


def _svg(label: str, height: float, draw: Callable[[Figure], None]) -> str:
    text = io.StringIO()
    with styled_figure(_WIDTH_INCHES, height) as figure:
        # Text stays text, so that it can be searched, and the browser finds a font for any script.
        matplotlib.rcParams["svg.fonttype"] = "none"
        draw(figure)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(_METADATA))
    start = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', text.getvalue())
    assert start is not None
    rest = text.getvalue()[start.end() :]
    return f'<svg {start[1]} role="img" aria-label="{escape(label)}">{rest}'
