// What is always in view: the state of the run and of the connection, trips, and the stop button.

import { command, showRefusal } from "../common/api.js";
import { byId, element, setText, showText } from "../common/dom.js";
import { CLOCK_FROM_S, moment } from "../common/format.js";
import { Sound } from "./sound.js";

const LAMPS = {
  connecting: "Connecting",
  starting: "Starting",
  live: "Live",
  stalled: "No new samples",
  lost: "Disconnected",
  ended: "Ended",
};
const sound = new Sound();
const wide = matchMedia("(min-width: 900px)");
let listed = "";

const textsOf = (alerts, ...kinds) =>
  alerts.filter(({ kind }) => kinds.includes(kind)).map(({ text }) => text);

export function wireHeader() {
  byId("stop").onclick = () => command("api/stop");
  byId("dismiss").onclick = () => showRefusal("");
  byId("reset").onclick = async () => {
    const status = await command("api/reset");
    if (status && Object.keys(status.trips).length)
      showRefusal("It tripped again at once: the cause is still there.");
  };
  // On a narrow screen the lesser buttons go to the foot of the page.
  wide.onchange = () =>
    byId(wide.matches ? "header-actions" : "page-actions").append(byId("actions"));
  wide.onchange();
  const header = document.querySelector("header");
  const measure = () =>
    document.documentElement.style.setProperty("--header", `${header.offsetHeight}px`);
  new ResizeObserver(measure).observe(header);
}

export function showHeader(layout, poller, update) {
  const [state, status] = [poller.state, update?.status];
  // They stay when the connection is lost: nothing has said that they are over.
  const alerts = update && !poller.ended ? update.alerts : [];
  const texts = (...kinds) => textsOf(alerts, ...kinds);
  const grave = texts("danger", "trip", "alarm").length > 0;
  const [notice, severity] = noticeOf(layout, poller, update);
  const briefs = alerts.map(({ brief }) => brief);
  const leftOn = poller.ended && textsOf(update.alerts, "danger").length ? ["DANGER"] : [];
  const headline = [
    ...leftOn,
    ...(state === "live" && briefs.length ? [] : [LAMPS[state]]),
    ...briefs,
  ].join(", ");
  const label = layout.label && ` (${layout.label})`;
  const mark = briefs.length || leftOn.length ? "⚠ " : "";
  document.title = `${mark}${headline} · ${layout.name}${label} · looprig`;
  document.body.dataset.connection = state;
  document.body.dataset.attention = grave ? "alarm" : alerts.length ? "warning" : "";

  setText(byId("name"), layout.name);
  setText(byId("kind"), layout.label || "hardware");
  byId("kind").classList.toggle("warning", Boolean(layout.label));
  const count = state === "live" && alerts.length;
  setText(
    byId("connection"),
    LAMPS[state] + (count ? `, ${count} alert${count > 1 ? "s" : ""}` : ""),
  );
  setText(
    byId("clock"),
    status?.t == null ? "" : moment(status.t, status.t < CLOCK_FROM_S ? 0.1 : 1),
  );
  showText(byId("danger"), texts("danger").join("\n"));
  setText(byId("trip-reasons"), texts("trip").join("\n"));
  byId("trips").hidden = !texts("trip").length;
  const lesser = alerts
    .filter(({ kind }) => kind !== "danger" && kind !== "trip")
    .map(({ kind, brief, text }) => ({
      kind,
      text: wide.matches || kind === "alarm" ? text : brief,
    }));
  if (listed !== (listed = JSON.stringify(lesser)))
    byId("alerts").replaceChildren(
      ...lesser.map(({ kind, text }) => element("span", `alert-${kind}`, text)),
    );
  const sounding = sound.hear([
    ...briefs,
    ...leftOn,
    ...(["lost", "stalled"].includes(state) ? [state] : []),
  ]);
  byId("attention").hidden = !lesser.length && !sounding;
  showText(byId("notice"), notice);
  byId("notice").className = `banner ${severity}`;
  for (const controls of document.querySelectorAll("fieldset, #reset")) {
    controls.disabled = poller.ended || poller.failure !== null;
  }
  // Stop is worth a try even when the connection seems lost.
  byId("stop").disabled = poller.ended;
  byId("stop").hidden = poller.ended && layout.lasting;
  byId("note").hidden = byId("sound").hidden = poller.ended && !layout.running;
  byId("csv").hidden = poller.ended && !layout.lasting;
  byId("all-runs").hidden = !layout.lasting;
}

function noticeOf(layout, poller, update) {
  const status = update?.status;
  const old = "The grey values are not current.";
  if (poller.ended) return endOf(layout, update);
  if (poller.foreign) {
    return [
      `Disconnected: another run has this port now. Open the address that it printed. ${old}`,
      "warning",
    ];
  }
  if (poller.state === "lost") {
    const since = poller.askedAt ? ` at ${new Date(poller.askedAt).toLocaleTimeString()}` : "";
    return [
      `Connection lost${since}. ${old} The rig may still be running. Trying again…`,
      "warning",
    ];
  }
  if (poller.state === "stalled") return [`The loop sends no new samples. ${old}`, "warning"];
  if (status?.waiting_because) {
    const fate = "Rows wait in memory, and are lost if the run ends before there is room.";
    return [`The disk refuses the log: ${status.waiting_because}. ${fate}`, "warning"];
  }
  return ["", ""];
}

function endOf(layout, { status, alerts }) {
  if (status.status === "running")
    return ["The run could not start; its terminal says why.", "alarm"];
  if (["crashed", "unknown"].includes(status.status)) {
    const text = `The run never recorded its end, so its outputs may not have been made safe. It is in ${layout.folder}`;
    return [[text, ...(status.losses ?? [])].join("\n"), "alarm"];
  }
  const dangers = textsOf(alerts, "danger");
  const ending = status.status === "tripped" ? "ended tripped" : status.status;
  // Only the page of a live run knows which outputs hold their value.
  const madeSafe = !dangers.length && Object.keys(status.outputs).length && layout.running;
  const safe = madeSafe ? " Its outputs were made safe." : "";
  const held = layout.holding.map(
    (name) => `${name} keeps its last value: its safe value is "hold".`,
  );
  const cause = status.stopped_by ? ` It was ended by ${status.stopped_by}.` : "";
  const saved = `The run ${ending}.${safe}${cause} It is saved in ${layout.folder}`;
  const again = layout.lasting ? "" : "To look at it again, give that folder to looprig view.";
  const lines = [
    ...dangers,
    saved,
    again,
    ...held,
    status.error,
    ...textsOf(alerts, "trip"),
    ...(status.losses ?? []),
  ];
  return [
    lines.filter(Boolean).join("\n"),
    ["finished", "stopped"].includes(status.status) ? "" : "alarm",
  ];
}
