// A row for each loop and each signal. A click on one opens its faceplate.

import { byId, element, setText } from "../common/dom.js";
import { SettingsForm } from "../common/fields.js";
import { settingOf } from "../common/format.js";
import { Gauge, partOf, scaleOf, showMode, spanOf, Value } from "../common/readings.js";
import { SequenceCard } from "./sequences.js";

export class Overview {
  #buttons = new Map();
  // What each update is handed to.
  #shows = [];

  // `select` takes the name of a loop or a signal.
  constructor(layout, select) {
    this.select = select;
    const { loops, inputs, outputs, parameters, sequences, simulatedSignals } = layout;
    this.simulated = simulatedSignals;
    const settable = [...parameters, ...outputs].filter(({ setting }) => setting);
    const others = outputs.filter(({ loop }) => loop === null);
    if (loops.length) this.#card("Loops", "loops", this.#loopTable(loops));
    for (const name of sequences) {
      const card = new SequenceCard(name);
      byId("overview").append(card.root);
      this.#shows.push((update) => card.show(update));
    }
    if (inputs.length) this.#card("Inputs", "", this.#list(inputs, false));
    if (others.length) this.#card("Outputs", "", this.#list(others, true));
    if (settable.length) this.#card("Settings", "", this.#settings(settable));
  }

  show(update) {
    for (const show of this.#shows) show(update);
  }

  mark(selected) {
    for (const [name, button] of this.#buttons)
      button.setAttribute("aria-current", name === selected);
  }

  #card(title, kind, content) {
    byId("overview").append(element("section", `card ${kind}`, element("h2", "", title), content));
  }

  #opener(name, ...content) {
    const button = Object.assign(element("button", "opener", ...content), { type: "button" });
    this.#buttons.set(name, button);
    return button;
  }

  #loopTable(loops) {
    const titles = ["Loop", "Mode", "Measured", "Setpoint", "Output"];
    const head = element("tr", "", ...titles.map((title) => element("th", "", title)));
    const body = element("tbody", "", ...loops.map((loop) => this.#loopRow(loop)));
    return element("table", "", element("thead", "", head), body);
  }

  #loopRow({ name, inputs, outputs }) {
    const mode = element("span");
    const measured = inputs.map((input) => new Value(input));
    const setpoints = inputs.map(
      ({ setpointColumn, unit, column }) =>
        new Value({ column: setpointColumn, unit }, { digitsOf: column }),
    );
    const moved = outputs.map((output) => new Value(output, { isOutput: true }));
    const gauges = outputs.map((output) => new Gauge(output));
    const cell = (kind, parts) => element("td", `live ${kind}`, ...parts.map(({ root }) => root));
    const row = element(
      "tr",
      "",
      element("th", "", this.#opener(name, name)),
      element("td", "", mode),
      cell("measured", measured),
      cell("target", setpoints),
      cell(
        "moved",
        moved.flatMap((value, at) => [value, gauges[at]]),
      ),
    );
    row.onclick = () => this.select(name);
    this.#shows.push((update) => {
      showMode(mode, update, name);
      inputs.forEach((input, at) => {
        for (const value of [measured[at], setpoints[at]])
          value.show(update, scaleOf(update, input));
      });
      outputs.forEach((output, at) => {
        moved[at].show(update, spanOf(output));
        gauges[at].show(update);
      });
    });
    return row;
  }

  #list(signals, isOutput) {
    const rows = signals.map((signal) => {
      const { name } = signal;
      const [value, flag] = [new Value(signal, { isOutput }), element("span", "flag")];
      const button = this.#opener(name, element("span", "label", name), flag, value.root);
      button.onclick = () => this.select(name);
      button.title = signal.formula ? `${name} = ${signal.formula}` : name;
      value.root.classList.add("live");
      this.#shows.push((update) => {
        value.show(update);
        const [text, colour] = this.#flagOf(signal, update);
        setText(flag, text);
        flag.className = `flag ${colour}`;
      });
      return element("li", "", button);
    });
    return element("ul", "signals", ...rows);
  }

  #flagOf({ name, formula }, { status, ended }) {
    if (Object.hasOwn(status.trips, name)) return ["tripped", "alarm"];
    if (!ended && partOf(status, name).fault) return ["fault", "alarm"];
    if (!ended && status.not_permitted?.includes(name)) return ["no permit", "warning"];
    if (this.simulated.includes(name)) return ["simulated", "warning"];
    return [formula ? "formula" : "", ""];
  }

  #settings(signals) {
    const forms = signals.map(({ name, setting, column, unit }) => {
      const form = new SettingsForm([{ name: setting, label: name, unit }]);
      this.#shows.push(({ readings, status }) =>
        form.show([settingOf(readings[column], status.resolution[column])]),
      );
      return form.root;
    });
    return element("fieldset", "settings", ...forms);
  }
}
