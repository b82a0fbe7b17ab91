// One trend panel: its chart, its legend and its options.

import { showRefusal } from "../common/api.js";
import { element, fromTemplate, setText } from "../common/dom.js";
import { valueOf } from "../common/fields.js";
import { BANDS, figureOf, LEVEL_COLOURS, MARGIN } from "./figure.js";

const COLOURS = 10;
const RUN_DASHES = [undefined, "2px,2px", "9px,3px", "9px,3px,2px,3px"];

export class Panel {
  root = fromTemplate("panel");
  #find = (selector) => this.root.querySelector(selector);
  plot = this.#find(".chart");
  surface = this.#find(".surface");
  // The times and the values that its edges stood for when it was last drawn.
  range = [0, 1];
  heights = [0, 1];
  // The values that were zoomed in on, or null.
  zoom = null;

  // `chart` is changed in place, and then `changed` is called. Without `remove`, it is a faceplate's.
  constructor(chart, traces, runs, changed, remove) {
    Object.assign(this, { chart, traces, runs, changed });
    chart.hidden ??= [];
    this.#find(".edit").onclick = () => this.edit(this.#find(".options").hidden);
    Object.assign(this.#find(".remove"), { hidden: !remove, onclick: remove });
    this.#find(".choices").hidden = !remove;
    for (const input of this.root.querySelectorAll(".axis input")) {
      if (input.type === "checkbox") input.checked = Boolean(chart.log);
      else input.value = chart[input.name] ?? "";
      input.onchange = () => this.#readAxis();
    }
    this.#describe();
  }

  get inView() {
    const { top, bottom } = this.root.getBoundingClientRect();
    return bottom > -innerHeight / 4 && top < 1.25 * innerHeight;
  }

  get shownLines() {
    return this.lines.filter(({ id }) => !this.chart.hidden.includes(id));
  }

  edit(open) {
    const choices = this.#find(".choices");
    if (!choices.hidden && !choices.children.length)
      choices.append(...[...this.traces.values()].map((trace) => this.#choice(trace)));
    this.#find(".options").hidden = !open;
    this.#find(".edit").setAttribute("aria-expanded", open);
    this.changed(false);
  }

  draw(plotly, events, timeline) {
    const size = { width: this.plot.clientWidth, height: this.plot.clientHeight };
    const { range } = timeline;
    const scene = {
      run: this.runs[0],
      events,
      range,
      size,
      ticks: timeline.ticks(size.width),
      zoom: this.zoom,
    };
    const { data, layout, levels, bands, heights, units } = figureOf(
      this.chart,
      this.shownLines,
      scene,
    );
    Object.assign(this, { range, heights });
    Object.assign(this.surface.style, { left: `${MARGIN.l}px`, right: `${MARGIN.r}px` });
    const named = units.map((unit, at) =>
      unit || at ? `${unit || "no unit"}${["", " on the right"][at] ?? " unlabelled"}` : "",
    );
    setText(
      this.#find("b"),
      this.title + (named.some(Boolean) ? ` (${named.filter(Boolean).join("; ")})` : ""),
    );
    const present = [...levels.map(({ role }) => role), ...bands.map(({ label }) => label)];
    if (data.some(({ name }) => name === "planned")) present.push("planned");
    for (const [name, shown] of this.keys) shown.hidden = !present.includes(name);
    // Static, because plotly's own dragging keeps a finger from scrolling the page.
    return plotly.react(this.plot, data, layout, { staticPlot: true });
  }

  #describe() {
    const chosen = this.chart.columns.flatMap((column) => this.traces.get(column) ?? []);
    const leading = chosen.filter(({ like }) => !chosen.some(({ column }) => column === like));
    const more = leading.length > 1 ? ` and ${leading.length - 1} more` : "";
    this.title = this.chart.title ?? (leading[0]?.label ?? "New chart") + more;
    this.lines = this.runs.flatMap((run, at) =>
      chosen
        .filter(
          ({ role, column }) =>
            run.columns.has(column) && (role !== "raw" || this.runs.length === 1),
        )
        .map((trace) => this.#lineOf(trace, leading, run, at)),
    );
    // These are in the legend only while they are in the chart.
    this.keys = new Map([
      ...Object.entries(LEVEL_COLOURS).map(([role, colour]) => [
        role,
        key("span", role, role, colour),
      ]),
      ...BANDS.map(({ label, colour }) => [label, key("span", label, "band", colour)]),
      ["planned", key("span", "planned", "planned", "--text")],
    ]);
    for (const shown of this.keys.values()) shown.hidden = true;
    this.#find(".legend").replaceChildren(
      ...this.lines.map((line) => this.#toggle(line)),
      ...this.keys.values(),
    );
    setText(this.#find("b"), this.title);
    this.#find(".edit").setAttribute("aria-label", `Edit the chart of ${this.title}`);
    this.surface.setAttribute(
      "aria-label",
      `Trend of ${this.title}. The arrow keys move the cursor.`,
    );
  }

  // Colours tell the signals apart or, where there is one signal, the runs.
  #lineOf(trace, leading, run, at) {
    const [alone, compared] = [leading.length === 1, this.runs.length > 1];
    const place = leading.findIndex(
      ({ column }) => column === trace.column || column === trace.like,
    );
    const number = compared && alone ? at : place + (this.chart.firstColour ?? 0);
    const isPlain = alone && !compared && trace.role === "setpoint";
    const short = alone && trace.like && !leading.includes(trace) ? trace.role : trace.label;
    const inRun = alone && leading.includes(trace) ? run.title : `${run.title}: ${short}`;
    return {
      ...trace,
      run,
      id: `${trace.column}@${at}`,
      label: compared ? inRun : short,
      // In the legend it follows its run's own line, and has that colour.
      brief: compared && alone && !leading.includes(trace) ? short : undefined,
      colour: isPlain ? "--text" : `--trace-${number % COLOURS}`,
      dash: compared && !alone ? RUN_DASHES[at % RUN_DASHES.length] : undefined,
    };
  }

  #toggle({ id, label, brief = label, role, colour, dash }) {
    const button = Object.assign(key("button", brief, dash ? "planned" : role, colour), {
      type: "button",
      ariaLabel: brief === label ? null : label,
    });
    button.setAttribute("aria-pressed", !this.chart.hidden.includes(id));
    button.onclick = () => {
      const { hidden } = this.chart;
      this.chart.hidden = hidden.includes(id)
        ? hidden.filter((other) => other !== id)
        : [...hidden, id];
      button.setAttribute("aria-pressed", hidden.includes(id));
      this.changed();
    };
    return button;
  }

  #choice({ column, label }) {
    const box = Object.assign(element("input"), {
      type: "checkbox",
      checked: this.chart.columns.includes(column),
    });
    box.onchange = () => {
      const others = this.chart.columns.filter((other) => other !== column);
      this.chart.columns = box.checked ? [...others, column] : others;
      this.#describe();
      this.changed();
    };
    return element("label", "check", box, label);
  }

  #readAxis() {
    const [min, max] = ["min", "max"].map((name) => {
      const text = this.#find(`[name=${name}]`).value.trim();
      return text ? valueOf(text) : undefined;
    });
    const log = this.#find("[name=log]").checked;
    if ([min, max].some((end) => typeof end === "string") || min >= max)
      return showRefusal(
        "The ends of the axis must be numbers with a decimal point, the lower one first.",
      );
    showRefusal(
      log && (min <= 0 || max <= 0) ? "A log scale leaves out an end that is not above 0." : "",
    );
    Object.assign(this.chart, { min, max, log });
    this.zoom = null;
    this.changed();
  }
}

function key(tag, label, kind, colour) {
  const made = element(tag, `key ${kind}`, label);
  made.style.setProperty("--colour", `var(${colour})`);
  return made;
}
