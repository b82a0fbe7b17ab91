// The step test and autotune of a loop.

import { command, forLoop, set, showRefusal } from "../common/api.js";
import { setText, showText } from "../common/dom.js";
import { valueOf } from "../common/fields.js";
import { duration, labelled, moment, short, withUnit } from "../common/format.js";

export function marginsText({ stable, unknown, failed, ...margins }) {
  if (unknown || failed) return `No margins, because ${unknown ?? failed}.`;
  if (!stable) return "On the model, the loop is UNSTABLE.";
  const told = (value, unit) => (value === null ? "unlimited" : `${short(value, 3)}${unit}`);
  return (
    `On the model: gain margin ${told(margins.gain_margin_db, " dB")}, ` +
    `phase margin ${told(margins.phase_margin_deg, "°")}, ` +
    `peak sensitivity ${told(margins.max_sensitivity, "")}.`
  );
}

export class StepTest {
  #target = null;

  constructor(root, loop) {
    Object.assign(this, { root, loop });
    const [{ setting, unit, source }] = loop.inputs;
    root.hidden = Boolean(source) || loop.inputs.length > 1;
    setText(root.querySelector("label span"), labelled("Step size", unit));
    root.querySelector("form").onsubmit = (event) => {
      event.preventDefault();
      const size = valueOf(root.querySelector("input").value);
      if (typeof size !== "number" || !size)
        return showRefusal("Give the step's size as a number, such as 2.5.");
      set({ [setting]: Number(short(this.#target + size * (event.submitter?.value ?? 1), 14)) });
    };
  }

  show({ status, targets }, now) {
    const [{ setting, unit }] = this.loop.inputs;
    this.#target = targets[setting];
    for (const button of this.root.querySelectorAll("button"))
      button.disabled = now.mode !== "auto";
    const {
      last_step: step,
      overshoot_percent: overshoot,
      settling_time: settling,
    } = status.figures?.[this.loop.inputs[0].channel] ?? {};
    const hint = this.root.querySelector(".hint");
    if (!step) return setText(hint, "Steps the setpoint of a loop in auto.");
    const change = `From ${short(step.from, 6)} to ${withUnit(short(step.to, 6), unit)}`;
    const settled =
      settling === null ? "not settled to 2 %" : `settling time ${duration(settling)}`;
    const result =
      overshoot === null
        ? "the setpoint is still moving"
        : `overshoot ${overshoot.toFixed(1)} %, ${settled}`;
    setText(hint, `${change} at ${moment(step.at, 0.1)}: ${result}.`);
  }
}

export class Autotune {
  #find = (selector) => this.root.querySelector(selector);

  constructor(root, loop) {
    Object.assign(this, { root, loop });
    root.hidden = loop.coupled || Object.keys(loop.gainFormulas).length > 0;
    const order = (values) => command(forLoop("page/autotune", loop.name), JSON.stringify(values));
    setText(this.#find("label span"), labelled("Amplitude", loop.outputs[0].unit));
    this.#find("form").onsubmit = (event) => {
      event.preventDefault();
      const text = this.#find("input").value.trim();
      order({ action: "start", amplitude: text ? valueOf(text) : null });
    };
    for (const action of ["accept", "cancel"])
      this.#find(`.${action}`).onclick = () => order({ action });
  }

  show({ tuning }) {
    const { phase, text, done, line, margins } =
      tuning.autotune?.loop === this.loop.name ? tuning.autotune : {};
    const busy = phase === "experiment" || phase === "fitting";
    if (busy) this.root.open = true;
    this.#find("form").hidden = busy;
    const bar = this.#find("progress");
    bar.hidden = !busy;
    bar.value = done ?? 0.95;
    showText(
      this.#find(".news"),
      [text, line, margins && marginsText(margins)].filter(Boolean).join("\n"),
    );
    this.#find(".accept").hidden = phase !== "proposal";
    showText(
      this.#find(".cancel"),
      busy ? "Cancel autotune" : phase === "proposal" ? "Discard" : "",
    );
  }
}
