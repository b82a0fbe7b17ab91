// The run's events, as a list with the newest on top, and the box for notes.

import { command } from "../common/api.js";
import { byId, element, setText } from "../common/dom.js";

const KEPT = 1000;

export class EventLog {
  events = [];
  // The form in which the listed times are told.
  #form = "";

  constructor(timeline) {
    this.timeline = timeline;
    const input = byId("note").querySelector("input");
    byId("note").onsubmit = async (event) => {
      event.preventDefault();
      const text = input.value;
      const added = text.trim() && (await command("api/note", JSON.stringify({ text })));
      if (added && input.value === text) input.value = "";
    };
    byId("clock-time").addEventListener("click", () => this.add([]));
  }

  get newest() {
    return this.events.at(-1)?.number ?? 0;
  }

  add(events) {
    const list = byId("events");
    for (const { t, severity, text } of events) {
      const time = element("span", "number", this.timeline.told(t));
      list.prepend(element("li", "", time, element("span", severity, text)));
    }
    this.events = [...this.events, ...events].slice(-KEPT);
    while (list.children.length > KEPT) list.lastChild.remove();
    const form = this.timeline.told(0);
    if (form === this.#form) return;
    this.#form = form;
    [...list.children].forEach((item, at) =>
      setText(item.firstChild, this.timeline.told(this.events.at(-1 - at).t)),
    );
  }

  between(start, end) {
    return this.events.filter(({ t }) => start <= t && t <= end);
  }
}
