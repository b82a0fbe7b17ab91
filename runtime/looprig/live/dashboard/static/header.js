// What is always in view: the state of the run and of the connection, trips, and the stop button.

import { command, showRefusal } from "./api.js";
import { byId, setText, showText } from "./dom.js";
import { moment } from "./format.js";

const LAMPS = {
  connecting: "Connecting",
  starting: "Starting",
  live: "Live",
  stalled: "No new samples",
  lost: "Disconnected",
  ended: "Ended",
};

export function wireCommands() {
  byId("stop").onclick = () => command("/api/stop");
  byId("dismiss").onclick = () => showRefusal("");
  byId("reset").onclick = async () => {
    const status = await command("/api/reset");
    if (status && tripsOf(status))
      showRefusal("It tripped again at once: the cause is still there.");
  };
}

export function showHeader(layout, link, status) {
  const state = link.state;
  const trips = status && !link.ended ? tripsOf(status) : "";
  const [notice, severity] = noticeOf(layout, link, status);
  document.body.dataset.link = state;
  document.title = `${layout.name}: ${state === "live" && trips ? "TRIPPED" : LAMPS[state]} · looprig`;
  setText(byId("name"), layout.name);
  setText(byId("kind"), layout.hardware ? "hardware" : "simulation");
  setText(byId("link"), LAMPS[state]);
  setText(byId("clock"), status?.t == null ? "" : moment(status.t, status.t < 600 ? 0.1 : 1));
  showText(byId("notice"), notice);
  byId("notice").className = `banner ${severity}`;
  setText(byId("trip-reasons"), trips);
  byId("trips").hidden = !trips;
  for (const controls of document.querySelectorAll("fieldset, #reset")) {
    controls.disabled = link.ended || link.failure !== null;
  }
  // Stop is worth a try even when the connection seems lost.
  byId("stop").disabled = byId("csv").hidden = link.ended;
}

function tripsOf(status) {
  const lines = Object.entries(status.trips).map(([name, why]) => `TRIPPED by ${name}: ${why}`);
  return lines.join("\n");
}

function noticeOf(layout, link, status) {
  const old = "The grey values are not current.";
  if (link.ended) return endOf(layout, status);
  if (link.foreign) {
    return [
      `Disconnected: another run has this port now. Open the address that it printed. ${old}`,
      "warning",
    ];
  }
  if (link.state === "lost") {
    const since = link.askedAt ? ` at ${new Date(link.askedAt).toLocaleTimeString()}` : "";
    return [
      `Connection lost${since}. ${old} The rig may still be running. Trying again…`,
      "warning",
    ];
  }
  return link.state === "stalled" ? [`The loop sends no new samples. ${old}`, "warning"] : ["", ""];
}

function endOf(layout, status) {
  if (status.status === "running")
    return ["The run could not start; its terminal says why.", "alarm"];
  const dangers = Object.entries(status.unsafe ?? {}).map(
    ([name, why]) =>
      `DANGER: ${name} could NOT be made safe, and may still be on. Check it now. (${why})`,
  );
  const ending = status.status === "tripped" ? "ended tripped" : status.status;
  const safe =
    dangers.length || !Object.keys(status.outputs).length ? "" : " Its outputs were made safe.";
  const held = layout.holding.map(
    (name) => `${name} keeps its last value: its safe value is "hold".`,
  );
  const saved = `The run ${ending}.${safe} It is saved in ${layout.folder}`;
  const lines = [...dangers, saved, ...held, status.error, tripsOf(status)];
  return [
    lines.filter(Boolean).join("\n"),
    ["finished", "stopped"].includes(status.status) ? "" : "alarm",
  ];
}
