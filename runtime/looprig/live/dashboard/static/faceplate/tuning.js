// A loop's gains with their margins and terms, and its whole controller as a line for the rig file.

import { command, forLoop, post, reviewed } from "../common/api.js";
import { element, setText, showText } from "../common/dom.js";
import { Field, SettingsForm } from "../common/fields.js";
import { reading, withUnit } from "../common/format.js";
import { spanOf } from "../common/readings.js";
import { Autotune, marginsText, StepTest } from "./experiments.js";

const COPIED_MS = 1500;
const TYPING_PAUSE_MS = 300;
const OTHER_FORM = { ti: "ki", ki: "ti", td: "kd", kd: "td" };

export class Tuning {
  #find = (selector) => this.root.querySelector(selector);
  #line = "";
  #names = [];
  #form = null;
  // The gains that the margins were last asked for. They are worked out once the gains are touched.
  #judged = null;
  #timer = null;

  constructor(root, loop) {
    Object.assign(this, { root, loop });
    this.line = new Field(this.#find("textarea"));
    this.experiments = [
      new StepTest(this.#find(".step-test"), loop),
      new Autotune(this.#find(".autotune"), loop),
    ];
    this.#find(".copy").onclick = (event) => this.#copy(event.target);
    this.#find(".swap").onclick = () => this.#swap();
    for (const action of ["revert", "save"])
      this.#find(`.${action}`).onclick = () => command(forLoop(`page/${action}`, loop.name));
    for (const touch of ["focusin", "input", "keyup"])
      this.#find(".gains").addEventListener(touch, () => this.#judge());
    this.terms = ["p", "i", "d"].map((term) => {
      const [bar, number] = [element("div"), element("span", "number")];
      this.#find(".terms").append(
        element("b", "", term.toUpperCase()),
        element("div", "share", bar),
        number,
      );
      return { term, bar, number };
    });
  }

  show(update, now) {
    const { name, gainFormulas } = this.loop;
    const line = (this.#line = update.controllers[name]);
    this.line.show(line);
    this.#find(".copy").disabled = !line;
    setText(this.#find(".controller summary"), `Controller: ${now.controller?.type ?? "none"}`);
    const names = now.gains ? gainNames(now.gains_as_given) : [];
    if (String(names) !== String(this.#names)) this.#layOut(names);
    const fixed = names.flatMap((gain, at) =>
      gain in gainFormulas || OTHER_FORM[gain] in gainFormulas ? [at] : [],
    );
    this.#form?.show(
      names.map((gain) => now.gains[gain]),
      { digits: 5, fixed },
    );
    if (this.#judged !== null && !update.ended) this.#judge();

    const { unsaved = [], canSave, autotune } = update.tuning;
    const changed =
      unsaved.includes(name) && !(autotune?.loop === name && autotune.phase === "experiment");
    this.#find(".revert").disabled = !changed;
    this.#find(".unsaved").hidden = !changed;
    this.#find(".save").disabled = !changed || !canSave;
    this.#showTerms(now.mode === "auto" && !update.ended ? now.terms : null);
    for (const experiment of this.experiments) experiment.show(update, now);
  }

  #showTerms(terms) {
    const [output] = this.loop.outputs;
    this.#find(".terms").hidden = !terms;
    if (!terms) return;
    const whole = Math.max(spanOf(output), ...Object.values(terms).map(Math.abs)) || 1;
    for (const { term, bar, number } of this.terms) {
      const share = (50 * terms[term]) / whole;
      Object.assign(bar.style, {
        marginLeft: `${50 + Math.min(0, share)}%`,
        width: `${Math.abs(share)}%`,
      });
      setText(number, withUnit(reading(terms[term], whole), output.unit));
    }
  }

  // Ask for the margins of what is typed, or else of what runs.
  #judge() {
    const typed = this.#form?.typed ?? {};
    const gains = JSON.stringify([typed, this.#line]);
    if (gains === this.#judged) return;
    this.#judged = gains;
    const margins = this.#find(".margins");
    showText(margins, "Working out the margins…");
    margins.classList.remove("alarm");
    clearTimeout(this.#timer);
    this.#timer = setTimeout(async () => {
      const found = await post(forLoop("page/margins", this.loop.name), typed).catch(() => null);
      if (gains !== this.#judged) return;
      showText(margins, found ? marginsText(found) : "No margins for these gains.");
      margins.classList.toggle("alarm", found?.stable === false);
    }, TYPING_PAUSE_MS);
  }

  #layOut(names) {
    const { name, inputs, outputs, gainFormulas } = this.loop;
    const units = gainUnits(outputs[0].unit, inputs[0].unit);
    const setting = (gain) => ({ name: `${name}.${gain}`, label: gain, unit: units[gain] });
    const formulas = Object.entries(gainFormulas).map(([gain, text]) =>
      element("p", "hint", `${gain} = ${text}`),
    );
    this.#names = names;
    this.#form = names.length ? new SettingsForm(names.map(setting)) : null;
    this.#find(".gains").replaceChildren(...(this.#form ? [this.#form.root, ...formulas] : []));
  }

  async #swap() {
    const [review, path] = ["page/review-controller", "page/controller"].map((to) =>
      forLoop(to, this.loop.name),
    );
    if (await reviewed(review, path, this.line.input.value)) this.line.release();
  }

  async #copy(button) {
    let copied = true;
    try {
      await navigator.clipboard.writeText(this.#line);
    } catch {
      // A page from another machine over plain HTTP has no navigator.clipboard.
      this.#find(".controller").open = true;
      this.line.release();
      this.line.input.select();
      copied = document.execCommand("copy");
    }
    setText(button, copied ? "Copied" : "Press Ctrl-C");
    setTimeout(() => setText(button, "Copy TOML"), COPIED_MS);
  }
}

// Each gain in the form that the rig file gave it. One that it left out follows the other.
function gainNames(given) {
  const inTimes = given.includes("ti") && !given.includes("kd");
  return ["kp", given.includes("ti") ? "ti" : "ki", given.includes("td") || inTimes ? "td" : "kd"];
}

function gainUnits(output, measured) {
  const grouped = (unit, signs) => (signs.test(unit) ? `(${unit})` : unit);
  const product = (units) =>
    units
      .filter(Boolean)
      .map((unit) => grouped(unit, /\//))
      .join("·");
  const ratio = (above, below) => {
    const [top, bottom] = [product(above), product(below)];
    return bottom ? `${top || 1}/${grouped(bottom, /·/)}` : top;
  };
  return {
    kp: ratio([output], [measured]),
    ki: ratio([output], [measured, "s"]),
    kd: ratio([output, "s"], [measured]),
    ti: "s",
    td: "s",
  };
}
