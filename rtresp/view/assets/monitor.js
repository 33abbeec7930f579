// Asks the monitor for its state, and shows it. Text from the bus goes in as textContent only.

import { clock, drawBreath, drawTraces, eventColour, eventName, words } from "./monitor_plots.js";

const STATE_VERSION = 1;
const REST_MS = 150;
const PATIENCE_MS = 2000;
const OLD_BREATH_S = 20;

const byId = (id) => document.getElementById(id);
const amount = (value, digits, unit = "") =>
  Number.isFinite(value) ? `${value.toFixed(digits).replace(/^-([0.]+)$/, "$1")} ${unit}`.trim() : "–";
const span = (seconds) => (seconds < 120 ? amount(seconds, 0, "s") : amount(seconds / 60, 0, "min"));

function describe({ link, summary }) {
  switch (link.condition) {
    case "live":
      return ["good", "Live", ""];
    case "waiting":
      return ["plain", "No engine", `Nothing from an engine on ${link.endpoint} yet. Start one with “rtresp run”, and it will appear here.`];
    case "starting":
      return ["plain", "Starting", "An engine is there. Waiting for its first samples."];
    case "behind":
      return ["bad", "Behind", `The stream is faster than the monitor: ${link.behind} messages are waiting.`];
    case "ended":
      return ["plain", "Ended", `The stream ended at ${clock(summary.t)}, with ${summary.breaths} breaths and an AHI of ${amount(summary.ahi, 1)}. Waiting for the next.`];
    default:
      return ["bad", "Stale", `No data for ${span(link.silence_s)}: the engine has gone, or gets no samples. What you see is old.`];
  }
}

function showCondition(tone, name, explanation) {
  document.body.dataset.tone = tone;
  document.title = `${name} · rtresp monitor`;
  // A screen reader would repeat it at each rewriting.
  if (byId("condition").textContent !== name) byId("condition").textContent = name;
  byId("banner").textContent = explanation;
  byId("banner").hidden = !explanation;
}

function tile(id, value, note = "", warning = false) {
  const [, big, small] = byId(id).children;
  big.textContent = big.title = value;
  small.textContent = small.title = note;
  byId(id).classList.toggle("warning", warning);
}

function table(id, rows) {
  byId(id).replaceChildren();
  for (const { cells, warning, mark } of rows) {
    const row = byId(id).insertRow();
    row.classList.toggle("warning", Boolean(warning));
    if (mark) row.style.setProperty("--mark", mark);
    for (const text of cells) row.insertCell().textContent = text;
  }
}

function showTiles({ now, events, status, order, summary, traces, link }) {
  const open = events.filter(({ state }) => state === "open");
  if (summary) tile("now", "Ended");
  else if (link.condition === "stale") tile("now", "Unknown");
  else if (open.length) {
    const lengths = open.map(({ t }) => span(now - t)).join(", ");
    tile("now", open.map(eventName).join(", "), `for ${lengths}`, true);
  } else if (status && !status.usable) tile("now", "No usable signal", "", true);
  else tile("now", "No event");

  tile("pressure", amount(status?.pressure, 1, "cmH₂O"), traces.pressure ? "" : "not measured");
  const target = order?.target ?? status?.target;
  const unexplained = Number.isFinite(target) ? "no reason heard yet" : "no controller";
  tile("target", amount(target, 1, "cmH₂O"), order ? `${clock(order.t)} · ${order.reason}` : unexplained);
  const perMinute = Number.isFinite(status?.leak) ? amount(status.leak * 60, 0, "L/min") : "not measured";
  tile("leak", amount(status?.leak, 2, "L/s"), perMinute, open.some(({ kind }) => kind === "leak"));
}

function showBreath({ now, breath, traces }) {
  byId("shape").hidden = !breath?.shape;
  byId("breath-age").textContent = breath ? `${span(Math.max(now - breath.t - breath.ti, 0))} ago` : "";
  if (!breath) return table("grades", [{ cells: [traces.flow ? "None yet" : "No flow signal"] }]);
  if (breath.shape) drawBreath(byId("shape"), breath);
  byId("shape").style.opacity = now - breath.t > OLD_BREATH_S ? 0.4 : 1;
  const grade = `${breath.ifl} of 2 (score ${amount(breath.ifl_score, 1)})`;
  table("grades", [
    { cells: ["Flow limitation index", amount(breath.fl_index, 2)] },
    { cells: ["Shape grade", breath.clipped ? "sensor at its limit" : grade], warning: breath.clipped },
    { cells: ["Volume, duration", `${amount(breath.volume, 2, "L")}, ${amount(breath.ti, 1, "s")}`] },
  ]);
}

function showEvents({ events }) {
  const isOpen = (event) => event.state === "open";
  const length = (event) => {
    if (isOpen(event)) return "open";
    return event.state === "lost" ? "end unknown" : span(event.duration);
  };
  const rows = events
    .toSorted((a, b) => isOpen(b) - isOpen(a) || b.t - a.t)
    .map((event) => ({
      cells: [clock(event.t), eventName(event), length(event)],
      warning: isOpen(event),
      mark: eventColour(event),
    }));
  table("events", rows.length ? rows : [{ cells: ["None yet"] }]);
}

function showHealth({ status, lost, link }) {
  const count = (name, value) => ({ cells: [name, amount(value, 0)], warning: value > 0 });
  const faults = status?.faults.map(words).join(", ");
  const losses = Object.entries(lost).map(([topic, number]) => `${words(topic)}:\u00a0${number}`).join(", ");
  table("health", [
    { cells: ["Sensor faults", status ? faults || "none" : "–"], warning: faults },
    count("Bad frames", status?.bad_frames),
    count("Lost samples", status?.lost_samples),
    { cells: ["Lost messages", losses || "0"], warning: losses },
    ...(link.unreadable ? [count("Unreadable messages", link.unreadable)] : []),
    ...(link.restarts ? [{ cells: ["Engine restarts", link.restarts] }] : []),
  ]);
}

let drawn = "";

function show(state) {
  const { link, now, rate } = state;
  showCondition(...describe(state));
  const source = [link.endpoint, rate && `${Number(rate.toFixed(1))} Hz`, now !== null && clock(now)];
  byId("source").textContent = source.filter(Boolean).join(" · ");
  document.querySelector("main").hidden = now === null;
  if (now === null) return;
  // A stream that stands still costs no drawing.
  const { clientWidth, clientHeight } = byId("traces");
  const key = JSON.stringify([state, clientWidth, clientHeight], (name, value) => (name === "silence_s" ? 0 : value));
  if (key === drawn) return;
  drawn = key;
  for (const part of [showTiles, showHealth, showEvents, showBreath]) part(state);
  drawTraces(byId("traces"), state);
}

async function ask() {
  try {
    const response = await fetch("state", { signal: AbortSignal.timeout(PATIENCE_MS) });
    return await response.json();
  } catch {
    return null;
  }
}

async function refresh() {
  const state = await ask();
  try {
    if (!state) showCondition("bad", "Monitor gone", "“rtresp monitor” does not answer, so what you see is old. This page will reconnect when it is back.");
    else if (state.schema === STATE_VERSION) show(state);
    else location.reload();
  } catch (error) {
    drawn = "";
    showCondition("bad", "Cannot draw", `The engine's messages cannot be shown: ${error.message}`);
  }
  setTimeout(refresh, REST_MS);
}

refresh();
