// The runs that are laid over one another, with the figures of the selected loop.

import { token } from "../common/api.js";
import { byId, element } from "../common/dom.js";
import { duration, short, withUnit } from "../common/format.js";

const TITLES = [
  "Run",
  "IAE",
  "Last overshoot",
  "Last settling time",
  "Length",
  "Status",
  "Controller at the end",
];
let shown = "";

export function showComparison(runs, loop) {
  const rows = runs.map((run) => cellsOf(run, loop));
  if (runs.length < 2 || shown === (shown = JSON.stringify([rows, loop]))) return;
  const body = runs.map(({ title, base }, at) => {
    const link = Object.assign(element("a", "key", title), { href: `${base}?token=${token}` });
    link.style.setProperty("--colour", `var(--trace-${at % 10})`);
    return element(
      "tr",
      "",
      element("th", "", link),
      ...rows[at].slice(0, -1).map((text) => element("td", "", text)),
      element("td", "", element("div", "long-text", rows[at].at(-1))),
    );
  });
  const head = element("tr", "", ...TITLES.map((title) => element("th", "", title)));
  byId("comparison").hidden = false;
  byId("comparison").replaceChildren(
    element("h2", "", loop ? "Comparison of loop " : "Comparison", element("span", "", loop ?? "")),
    element("table", "words", element("thead", "", head), element("tbody", "", ...body)),
    element("p", "hint", `The header, the values and the events are those of ${runs[0].title}.`),
  );
}

function cellsOf({ update, layout, poller }, loop) {
  if (!update) return Array(TITLES.length - 1).fill("");
  const { status, controllers } = update;
  const inputs = layout.loops.find(({ name }) => name === loop)?.inputs ?? [];
  // A coupled loop has figures for each of its inputs.
  const cell = (text) =>
    inputs
      .map(({ name, channel, unit }) => [name, text(status.figures?.[channel] ?? {}, unit)])
      .filter(([, figure]) => figure)
      .map(([name, figure]) => (inputs.length > 1 ? `${name}: ${figure}` : figure))
      .join(", ");
  const state = poller.state === "lost" ? "disconnected" : status.status;
  return [
    cell(({ iae }, unit) => (iae == null ? "" : withUnit(short(iae, 4), unit && `${unit}·s`))),
    cell(({ overshoot_percent: overshoot }) =>
      overshoot == null ? "" : `${overshoot.toFixed(1)} %`,
    ),
    cell(({ overshoot_percent: overshoot, settling_time: settling }) =>
      settling == null ? (overshoot == null ? "" : "not settled") : duration(settling),
    ),
    duration(status.t ?? 0),
    [state, layout.label].filter(Boolean).join(", "),
    (controllers[loop] ?? "").replace("controller = ", ""),
  ];
}
