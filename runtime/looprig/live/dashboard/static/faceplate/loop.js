// One loop: its measurements, setpoints, outputs and mode.

import { set } from "../common/api.js";
import { element, fromTemplate, setText, showText } from "../common/dom.js";
import { SettingsForm } from "../common/fields.js";
import { settingOf, short, withUnit } from "../common/format.js";
import {
  faultsOf,
  Gauge,
  labelledValue,
  scaleOf,
  showMode,
  spanOf,
  Value,
} from "../common/readings.js";
import { adjustments } from "./signal.js";
import { Tuning } from "./tuning.js";

export class LoopFaceplate {
  root = fromTemplate("faceplate");
  #find = (selector) => this.root.querySelector(selector);
  #fault = element("p", "fault");
  // What each update is handed to.
  #shows = [];

  // `named` gives a signal's label.
  constructor(loop, layout, named) {
    const { name, inputs, outputs } = loop;
    Object.assign(this, { loop, named });
    this.root.setAttribute("aria-label", `Loop ${name}`);
    setText(this.#find("h2"), name);
    for (const input of inputs) this.#addInput(input, inputs.length > 1 ? ` of ${input.name}` : "");
    for (const output of outputs)
      this.#addOutput(output, outputs.length > 1 ? ` ${output.name}` : "");
    this.#find(".readings").append(this.#fault);
    this.modes = this.root.querySelectorAll(".modes button");
    for (const button of this.modes) button.onclick = () => set({ [`${name}.mode`]: button.value });
    this.tuning = new Tuning(this.#find(".tuning"), loop);

    this.signals = [...inputs, ...outputs].map((signal) => signal.name);
    const own = [...layout.inputs, ...layout.outputs].filter((s) => this.signals.includes(s.name));
    const limits = adjustments(own);
    const summary = element("summary", "", "Limits and trips");
    if (limits.root.children.length)
      this.#find(".tuning").append(element("details", "", summary, limits.root));
    this.#shows.push(limits.show);
  }

  show(update) {
    const { name } = this.loop;
    const now = update.status.loops[name];
    showMode(this.#find(".mode"), update, name);
    for (const show of this.#shows) show(update, now);
    const barred = this.signals.filter((signal) => update.status.not_permitted?.includes(signal));
    const lines = [
      faultsOf(update.status, [...this.signals, name]),
      ...barred.map((s) => `${s}: no permit`),
    ];
    showText(this.#fault, lines.filter(Boolean).join("\n"));
    for (const button of this.modes)
      button.setAttribute("aria-pressed", button.value === now.selected_mode);
    this.tuning.show(update, now);
  }

  #addInput(input, which) {
    const { column, setpointColumn, setting, unit, source, sourceKind } = input;
    const measured = new Value(input);
    const setpoint = new Value({ column: setpointColumn, unit }, { digitsOf: column });
    this.#find(".readings").append(
      labelledValue("measurement", this.named(input.name), measured),
      labelledValue("setpoint", "setpoint", setpoint),
    );
    const given = sourceKind === "formula" ? ` = ${source}` : `, driven by ${source}`;
    const form = new SettingsForm([
      { name: setting, label: `Setpoint${which}${source ? given : ""}`, unit },
    ]);
    this.#find(".modes").before(form.root);
    this.#shows.push((update) => {
      for (const value of [measured, setpoint]) value.show(update, scaleOf(update, input));
      const target = settingOf(update.targets[setting], update.status.resolution[column]);
      form.show([source ? null : target], { enabled: !source });
    });
  }

  #addOutput(output, which) {
    const { demandColumn, setting, unit } = output;
    const value = new Value(output, { isOutput: true, digitsOf: demandColumn });
    const gauge = new Gauge(output);
    const [left, middle, right] = [element("span"), element("b"), element("span")];
    const scale = element("div", "scale", left, middle, right);
    this.#find(".readings").append(
      labelledValue("output", this.named(output.label), value),
      gauge.root,
      scale,
    );
    const form = new SettingsForm([{ name: setting, label: `Manual output${which}`, unit }]);
    this.#find(".operate").append(form.root);
    this.#shows.push((update, now) => {
      value.show(update, spanOf(output));
      const [low, high] = gauge.show(update);
      const end = (limit) => (limit === null ? "no limit" : withUnit(short(limit, 6), unit));
      setText(left, end(low));
      setText(right, end(high));
      const demand = update.ended ? null : update.readings[demandColumn];
      const beyond =
        demand !== null && (demand <= (low ?? -Infinity) || demand >= (high ?? Infinity));
      setText(middle, now.mode === "auto" && beyond ? "saturated" : "");
      const manual = now.selected_mode === "manual";
      const held = settingOf(demand, update.status.resolution[demandColumn]);
      form.show([manual ? held : null], { enabled: manual });
    });
  }
}
