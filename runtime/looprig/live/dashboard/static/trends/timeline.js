// The time axis that all trends share, and its buttons.

import { showRefusal } from "../common/api.js";
import { byId, setText } from "../common/dom.js";
import { CLOCK_FROM_S, duration, moment, secondsIn, timeOfDay } from "../common/format.js";

const SPANS = [0.1, 1, 10, 30, 60, 300, 1800, 7200, 43200, 86400];
const FEWEST_TICKS = 10;
const OPENING_S = 10;
const LONG_STEPS = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200,
];
const PIXELS_A_TICK = 85;
const PIXELS_A_CLOCK_TICK = 120;
// Of a window that follows the run, the share that is given to a sequence's planned course.
const SHARE_AHEAD = 1 / 3;

export class Timeline {
  now = 0;
  // How many seconds of planned course there are after `now`.
  ahead = 0;
  ended = false;
  // When the run began, and each time at which the computer's clock was set, with the step.
  clock = { start: null, steps: [] };
  clockTime = false;
  // The time at which the trends were paused. Nothing later is drawn.
  until = Infinity;
  // It is told whether the change is one to remember.
  onChange = () => {};
  // How much is shown while the trends follow the run.
  #span = Infinity;
  // The range that is shown while they are paused.
  #held = null;

  constructor(period) {
    this.period = period;
    this.shortest = FEWEST_TICKS * period;
    byId("span").onchange = (event) => this.#follow(Number(event.target.value), true);
    byId("pause").onclick = () => (this.#held ? this.resume() : this.hold(...this.range));
    byId("zoom-in").onclick = () => this.#zoom(0.5);
    byId("zoom-out").onclick = () => this.#zoom(2);
    byId("earlier").onclick = () => this.#pan(-0.5);
    byId("later").onclick = () => this.#pan(0.5);
    byId("clock-time").onclick = () => {
      this.clockTime = !this.clockTime;
      this.#changed(true);
    };
    byId("choose-range").onclick = ({ target }) => {
      byId("range").hidden = !byId("range").hidden;
      target.setAttribute("aria-expanded", !byId("range").hidden);
    };
    byId("range").onsubmit = (event) => {
      event.preventDefault();
      const { from, to } = event.target.elements;
      const [start, end] = [
        secondsIn(from.value || "0"),
        to.value ? secondsIn(to.value) : this.now,
      ];
      showRefusal(
        start < end
          ? ""
          : "Give two times of the run, the earlier first, as in 90, 2 min or 1:30:00.",
      );
      if (start < end) this.hold(start, end);
    };
  }

  get choices() {
    return { span: this.#span, clockTime: this.clockTime };
  }

  restore(span, clockTime) {
    this.clockTime = Boolean(clockTime);
    this.#follow(span >= this.shortest ? span : Infinity);
  }

  end() {
    if (this.ended) return;
    this.ended = true;
    this.#changed();
  }

  get following() {
    return this.#held === null;
  }

  get range() {
    if (this.#held) return this.#held;
    if (this.#span === Infinity) return [0, this.#whole];
    const end = Math.max(this.now + Math.min(this.ahead, SHARE_AHEAD * this.#span), this.#span);
    return [end - this.#span, end];
  }

  hold(start, end) {
    const span = Math.max(end - start, this.shortest);
    const from = Math.max(0, Math.min(start, this.now + this.ahead - this.shortest / 2));
    this.#held = [from, from + span];
    this.until = this.ended ? Infinity : this.now;
    this.#changed();
  }

  resume() {
    this.#follow(this.#span);
  }

  // A time of the run, in the form that the user has chosen.
  told(t, resolution = this.period) {
    if (!this.#showsClock) return moment(t, resolution, this.now >= CLOCK_FROM_S);
    const isToday = new Date(1000 * this.#unixTime(t)).toDateString() === new Date().toDateString();
    return timeOfDay(this.#unixTime(t), resolution, !isToday);
  }

  // For an axis of this many pixels. Clock times fall on the clock's round minutes and hours.
  ticks(width) {
    const [start, end] = this.range;
    const least =
      ((end - start) * (this.#showsClock ? PIXELS_A_CLOCK_TICK : PIXELS_A_TICK)) / width;
    const decimal = (unit) => {
      const power = unit * 10 ** Math.floor(Math.log10(least / unit));
      return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
    };
    const step =
      least < 1 ? decimal(1) : (LONG_STEPS.find((step) => step >= least) ?? decimal(86400));
    const zone = new Date(1000 * this.#unixTime(end)).getTimezoneOffset() * 60;
    const shift = this.#showsClock ? (this.#unixTime(end) - end - zone) % step : 0;
    const first = Math.ceil((start + shift) / step);
    const length = Math.floor((end + shift) / step) - first + 1;
    const tickvals = Array.from({ length }, (_, at) => (first + at) * step - shift);
    const text = (t) =>
      this.#showsClock
        ? timeOfDay(this.#unixTime(t), step, end - start > 43200)
        : moment(t, step, end >= CLOCK_FROM_S);
    return { tickvals, ticktext: tickvals.map(text) };
  }

  get #showsClock() {
    return this.clockTime && this.clock.start !== null;
  }

  #unixTime(t) {
    return this.clock.steps.reduce(
      (time, [at, step]) => (at <= t ? time + step : time),
      this.clock.start + t,
    );
  }

  get #whole() {
    return Math.max(this.now + this.ahead, this.ended ? 0 : OPENING_S, this.shortest);
  }

  #follow(span, chosen = false) {
    this.#span = span;
    this.#held = null;
    this.until = Infinity;
    this.#changed(chosen);
  }

  #zoom(factor) {
    const [start, end] = this.range;
    const span = Math.max(factor * (end - start), this.shortest);
    if (this.following) this.#follow(span < this.#whole ? span : Infinity, true);
    else if (span >= this.#whole) this.hold(0, this.#whole);
    else this.hold((start + end - span) / 2, (start + end + span) / 2);
  }

  #pan(share) {
    const [start, end] = this.range;
    this.hold(start + share * (end - start), end + share * (end - start));
  }

  #changed(chosen = false) {
    const spans = new Set([...SPANS.filter((span) => span >= this.shortest), this.#span, Infinity]);
    const name = (span) => (span === Infinity ? "Whole run" : `Last ${duration(span)}`);
    const option = (span) => new Option(name(span), span, false, span === this.#span);
    byId("span").replaceChildren(...[...spans].sort((a, b) => a - b).map(option));
    if (!this.following)
      byId("span").add(new Option(this.ended ? "Zoomed" : "Paused", "", false, true));
    setText(
      byId("pause"),
      this.ended ? "Reset zoom" : this.following ? "Pause chart" : "Resume chart",
    );
    byId("pause").disabled = this.ended && this.following;
    byId("frozen").hidden = this.following || this.ended;
    byId("span").classList.toggle("paused", !this.following);
    byId("clock-time").setAttribute("aria-pressed", this.clockTime);
    this.onChange(chosen);
  }
}
