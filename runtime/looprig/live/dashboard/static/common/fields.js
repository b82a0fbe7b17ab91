// Fields that follow the run until the operator types in them. Enter sends, and Escape takes back.

import { set } from "./api.js";
import { element } from "./dom.js";
import { labelled, short } from "./format.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export class Field {
  #shown = "";

  constructor(input) {
    this.input = input;
    input.oninput = () => input.classList.add("edited");
    input.addEventListener("keydown", (event) => event.key === "Escape" && this.release());
  }

  get edited() {
    return this.input.classList.contains("edited");
  }

  show(text) {
    this.#shown = text;
    if (this.edited || this.input.value === text) return;
    // What is selected is about to be typed over, so it must stay selected.
    const focused = document.activeElement === this.input;
    const selected = focused && this.input.selectionStart !== this.input.selectionEnd;
    this.input.value = text;
    if (selected) this.input.select();
  }

  release(text = this.#shown) {
    this.input.classList.remove("edited");
    this.show(text);
  }
}

// Settings that are sent together. Each has the settable `name`, a `label` and a `unit`.
export class SettingsForm {
  #fields = new Map();

  // With `asList`, all of the values go as one list under that name.
  constructor(settings, { asList = null } = {}) {
    this.asList = asList;
    this.button = element("button", "", "Set");
    this.button.setAttribute("aria-label", `Set ${settings.map(({ label }) => label).join(", ")}`);
    this.root = element("form", "", ...settings.map((setting) => this.#add(setting)), this.button);
    this.root.onsubmit = (event) => {
      event.preventDefault();
      this.#send();
    };
  }

  // What has been typed and not yet sent, by the settable names.
  get typed() {
    const values = [...this.#fields].map(([name, field]) => [
      name,
      valueOf(field.input.value),
      field.edited,
    ]);
    if (this.asList) return { [this.asList]: values.map(([, value]) => value) };
    return Object.fromEntries(values.filter(([, , edited]) => edited));
  }

  // `values` come in the order of the settings. Those whose place is in `fixed` cannot be set.
  show(values, { enabled = true, digits = 14, fixed = [] } = {}) {
    [...this.#fields.values()].forEach((field, place) => {
      if (!enabled) field.release();
      field.input.disabled = !enabled || fixed.includes(place);
      field.show(values[place] == null ? "" : short(values[place], digits));
    });
    this.button.disabled = !enabled;
  }

  #add({ name, label, unit }) {
    // Not type="number", which drops the comma of 1,5 and would send 15.
    const input = Object.assign(element("input", "live"), {
      name,
      autocomplete: "off",
      enterKeyHint: "send",
    });
    input.onfocus = () => input.select();
    this.#fields.set(name, new Field(input));
    return element("label", "field", element("span", "", labelled(label, unit)), input);
  }

  async #send() {
    const edited = [...this.#fields].filter(([, field]) => field.edited);
    const typed = edited.map(([name, field]) => [name, field.input.value]);
    if (!edited.length) return;
    this.root.setAttribute("aria-busy", true);
    const done = await set(this.typed);
    this.root.removeAttribute("aria-busy");
    if (done) {
      edited.forEach(([, field], place) => {
        // The operator may have gone on typing while the command travelled.
        if (field.input.value === typed[place][1]) field.release(field.input.value);
      });
    }
  }
}

// Other text, such as "2 min", goes as it is. The run reads it as it does the rig file.
export function valueOf(typed) {
  const text = typed.trim().replace("−", "-");
  return NUMBER.test(text) && Number.isFinite(Number(text)) ? Number(text) : text;
}
