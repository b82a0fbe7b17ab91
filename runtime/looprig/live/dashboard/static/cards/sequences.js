// A sequence: where it is, what it waits for, and its buttons.

import { set } from "../common/api.js";
import { element, setText, showText } from "../common/dom.js";
import { moment } from "../common/format.js";

const COLOURS = { running: "good", paused: "warning" };

export class SequenceCard {
  #state = element("span");
  #steps = element("ol", "steps live");
  #progress = element("p", "hint live");
  #choice = element("select");

  constructor(name) {
    this.name = name;
    const button = (text, values) => {
      const made = Object.assign(element("button", "", text), { type: "button" });
      made.onclick = () => set(values());
      return made;
    };
    this.start = button("Start", () => ({ [`${name}.state`]: "running" }));
    this.hold = button("Hold", () => ({ [`${name}.state`]: "paused" }));
    this.skip = button("Skip step", () => ({ [`${name}.step`]: "next" }));
    this.end = button("End sequence", () => ({ [`${name}.state`]: "stopped" }));
    this.go = button("Go to step", () => ({ [`${name}.step`]: Number(this.#choice.value) }));
    this.#choice.setAttribute("aria-label", `Step of ${name}`);
    this.root = element(
      "section",
      "card sequence",
      element(
        "div",
        "heading",
        element("h2", "", "Sequence ", element("span", "", name)),
        this.#state,
      ),
      this.#steps,
      this.#progress,
      element(
        "fieldset",
        "buttons",
        ...[this.start, this.hold, this.skip, this.end],
        element("span", "buttons", this.#choice, this.go),
      ),
    );
  }

  show({ status, ended }) {
    const now = status.sequences?.[this.name];
    this.root.hidden = !now;
    if (!now) return;
    if (!this.#steps.children.length) {
      this.#steps.append(...now.steps.map((label) => element("li", "", label)));
      this.#choice.append(...now.steps.map((label, at) => new Option(label, at + 1)));
    }
    [...this.#steps.children].forEach((item, at) =>
      item.setAttribute("aria-current", at + 1 === now.step && "step"),
    );
    setText(this.#state, ended ? "" : now.state);
    this.#state.className = `tag live ${COLOURS[now.state] ?? ""}`;
    const active = now.state in COLOURS;
    showText(this.#progress, active && !ended ? progressOf(now) : "");
    setText(this.start, now.state === "paused" ? "Continue" : "Start");
    this.start.disabled = now.state === "running";
    this.hold.disabled = now.state !== "running";
    this.skip.disabled = this.end.disabled = !active;
  }
}

function progressOf(now) {
  return [
    ...now.passes.map(([pass, count]) => `Pass ${pass}${count ? ` of ${count}` : ""}.`),
    now.paused_because && `Paused: ${now.paused_because}.`,
    now.waiting_for && `Waiting for ${now.waiting_for}.`,
    now.time_left > 0 && `${moment(now.time_left, 1, true)} left in this step.`,
    now.total_left > 0 && `${moment(now.total_left, 1, true)} left in all.`,
  ]
    .filter(Boolean)
    .join(" ");
}
