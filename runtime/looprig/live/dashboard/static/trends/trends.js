// The charts of the open faceplate and the user's own. Those in view are drawn as often as the
// machine can afford.

import { post, showRefusal } from "../common/api.js";
import { byId } from "../common/dom.js";
import { chartsOf, firstCharts, tracesOf } from "./charts.js";
import { MARGIN } from "./figure.js";
import { Panel } from "./panel.js";
import { Pointer } from "./pointer.js";

// The rest after each drawing, in times that drawing took. The rig may run on this machine.
const REST = 3;

// The faceplates and the stop button work without it.
const plotlyLoaded = new Promise((resolve) => {
  byId("plotly").onload = () => resolve(window.Plotly);
  byId("plotly").onerror = () => showRefusal("The trends could not be loaded. Reload the page.");
});

export class Trends {
  #plotly = null;
  #due = false;
  #busy = false;
  #own = [];
  #more = [];
  #saving = Promise.resolve();
  // A legend that wraps, or a card that grows, changes a chart's size too.
  #sizes = new ResizeObserver(() => this.redraw());

  // The first of `runs` is the page's own.
  constructor(runs, timeline) {
    const { layout, log } = runs[0];
    Object.assign(this, { runs, timeline, layout, log, traces: tracesOf(layout) });
    const { charts, options, selected, span, clockTime } = layout.remembered ?? {};
    // What is remembered: the user's charts, the options of the faceplates' charts, and so on.
    this.kept = {
      charts: Array.isArray(charts) ? charts : undefined,
      options: options ?? {},
      selected,
    };
    this.pointer = new Pointer(timeline, log);
    timeline.restore(layout.running ? span : null, clockTime);
    timeline.onChange = (chosen) => {
      if (timeline.following) for (const panel of this.#panels) panel.zoom = null;
      this.#changed(chosen);
    };
    for (const chart of this.kept.charts ?? firstCharts(layout)) this.#add(chart);
    byId("add-chart").onclick = () => {
      const panel = this.#add({ columns: [] });
      panel.edit(true);
      panel.root.querySelector(".choices input").focus();
      panel.root.scrollIntoView({ block: "nearest" });
    };
    for (const change of ["resize", "scroll", "themechange"])
      addEventListener(change, () => this.redraw(), true);
    plotlyLoaded.then((plotly) => {
      this.#plotly = plotly;
      this.redraw();
    });
  }

  // Show the charts of this loop or signal.
  select(name, remember) {
    this.kept.selected = name;
    for (const { plot } of this.#own) this.#plotly?.purge(plot);
    this.#own = chartsOf(name, this.layout).map((chart) => {
      const { min, max, log, hidden } = this.kept.options[`chart ${chart.columns}`] ?? {};
      Object.assign(chart, { min, max, log, hidden });
      const changed = (chosen = true) => {
        this.kept.options[`chart ${chart.columns}`] = chart;
        this.#changed(chosen);
      };
      return new Panel(chart, this.traces, this.runs, changed);
    });
    byId("own-panels").replaceChildren(...this.#own.map(({ root }) => root));
    byId("panels").scrollTop = 0;
    this.#rewire();
    this.#changed(remember);
  }

  redraw() {
    this.#due = true;
    if (this.#busy || this.#plotly === null || !this.runs[0].update) return;
    this.#busy = true;
    requestAnimationFrame(() => this.#draw());
  }

  #rewire() {
    this.pointer.follow(this.#panels);
    this.#sizes.disconnect();
    for (const { plot } of this.#panels) this.#sizes.observe(plot);
  }

  get #panels() {
    return [...this.#own, ...this.#more];
  }

  #add(chart) {
    const changed = (chosen = true) => {
      if (chosen) this.kept.charts = this.#more.map((each) => each.chart);
      this.#changed(chosen);
    };
    const remove = () => {
      this.#more = this.#more.filter((other) => other !== panel);
      this.#plotly?.purge(panel.plot);
      panel.root.remove();
      this.#rewire();
      byId("add-chart").focus();
      changed();
    };
    const panel = new Panel(chart, this.traces, this.runs, changed, remove);
    this.#more.push(panel);
    byId("more-panels").append(panel.root);
    this.#rewire();
    return panel;
  }

  // `chosen` says that the user has changed the layout.
  #changed(chosen) {
    this.redraw();
    if (!chosen) return;
    // One after the other, so that the latest is the one that stays. The page works without.
    const save = () =>
      post("page/remember", { ...this.kept, ...this.timeline.choices }).catch(() => {});
    this.#saving = this.#saving.then(save);
  }

  async #draw() {
    const began = performance.now();
    this.#due = this.pointer.dragging;
    try {
      const shown = this.pointer.dragging ? [] : this.#panels.filter((panel) => panel.inView);
      const { range, until } = this.timeline;
      const events = this.log.between(range[0], Math.min(range[1], until));
      const margins = MARGIN.l + MARGIN.r;
      await Promise.all(shown.map((panel) => panel.draw(this.#plotly, events, this.timeline)));
      // The panels that came before one with longer labels are out of line.
      this.#due ||= margins !== MARGIN.l + MARGIN.r;
      this.pointer.show();
    } finally {
      setTimeout(
        () => {
          this.#busy = false;
          if (this.#due) this.redraw();
        },
        Math.min(1000, REST * (performance.now() - began)),
      );
    }
  }
}
