// The page around the figure. Text enters it only as text nodes.

const SHORTEST_S = 4;
const SHORT_HOURS = 0.25;
const HINT = "Drag to zoom, click an event, double-click for the whole night. Keys: ← → + −";
const plot = byId("plot");
const whole = Math.max(length, SHORTEST_S);
let view = [0, whole];

function showTitle() {
  const when = night.start
    ? `${night.start.replace("T", " ")} to ${clock(length)}.`
    : "Times count from the first sample.";
  showHeading(night.title, [when, ...night.notes], night.warnings);
}

function showFigures() {
  const { ahi, hours, unusable_hours, breath_rate, lost_samples, clipped_seconds } = night.summary;
  const add = (...parts) => byId("figures").append(tile(...parts));
  const isShort = hours < SHORT_HOURS;
  const basis = isShort ? "from too short a time to mean much" : "per hour of usable signal";
  if (ahi === null) add("AHI", "not known", "nothing could be scored", true);
  else add("AHI", ahi.toFixed(1), basis, isShort || night.warnings.length);
  const unusable = unusable_hours ? `, ${span(unusable_hours * 3600 + 0.5)} unusable` : "";
  add("Analysed", span(hours * 3600 + 0.5), `of ${span(length + 0.5)}${unusable}`);
  for (const [name, [median, p95]] of Object.entries(night.levels)) {
    const { title, unit } = panels.find(({ lines }) => lines[0]?.name === name);
    add(`${title}, median`, `${median.toFixed(1)} ${unit}`, `95th percentile ${p95.toFixed(1)}`);
  }
  const rate = breath_rate === null ? "" : `median ${breath_rate.toFixed(1)} per minute`;
  if (night.has_flow) add("Breaths", night.summary.breaths.toLocaleString("en"), rate);
  if (lost_samples) add("Missing samples", lost_samples.toLocaleString("en"), "gaps included");
  if (clipped_seconds) add("Sensor clipped", `${clipped_seconds.toFixed(1)} s`, "");
}

function showCounts() {
  const row = (cell, look, ...texts) =>
    byId("counts").append(element("tr", look, ...texts.map((text) => element(cell, "", text))));
  // A reference with no snores, say, may just not label them.
  const none = (kind) => (kind.endsWith("pnea") && night.summary.ahi !== null ? 0 : "–");
  const counts = (list, kind) => [
    list.filter((e) => !e.isReference).length ||
      (night.summary.ahi === null || kind === "other" ? "–" : 0),
    ...(night.reference ? [list.filter((e) => e.isReference).length || none(kind)] : []),
  ];
  row("th", "", "Events", "Found", ...(night.reference ? ["Reference"] : []));
  for (const kind of kinds.filter((kind) => lanes.includes(kind) || kind.endsWith("pnea"))) {
    const list = events.filter((event) => event.kind === kind);
    row("td", "", words(kind), ...counts(list, kind));
    for (const cause of [...new Set(list.map((event) => event.cause))].filter(Boolean).sort()) {
      const name = element("span", "", dot(colour(cause)), cause);
      row("td", "cause", name, ...counts(list.filter((event) => event.cause === cause), kind));
    }
  }
  if (night.reference) {
    byId("reference").textContent = `Reference: ${night.reference.name}, drawn thin under ours.`;
  }
}

function showLegend() {
  const keys = [
    night.events.some(isUnusable) && ["#d3d6db", "unusable"],
    night.change_points.length && [colour("change-point"), "change point"],
  ];
  for (const [ink, text] of keys.filter(Boolean)) {
    byId("legend").append(element("span", "", dot(ink), text));
  }
  for (const event of night.events.filter((e) => e.kind.endsWith("pnea") || isUnusable(e))) {
    const mark = byId("overview").appendChild(element("i", ""));
    place(mark, event.t, event.t + event.duration);
    mark.style.background = eventColour(event);
  }
}

function place(box, from, to) {
  box.style.left = `${(100 * from) / whole}%`;
  box.style.width = `${(100 * (to - from)) / whole}%`;
}

function showList() {
  const filters = new Map([["All events", () => true]]);
  filters.set("Apneas and hypopneas", (event) => event.kind.endsWith("pnea"));
  if (night.reference) {
    filters.set("Found only", (event) => !event.isReference);
    filters.set("Reference only", (event) => event.isReference);
  }
  for (const kind of lanes) filters.set(words(kind), (event) => event.kind === kind);
  for (const event of events) {
    event.row = element(
      "button", "",
      element("span", "muted", clock(event.t)),
      dot(eventColour(event)),
      element("span", "name", eventName(event)),
      event.isReference ? element("span", "tag", "ref") : "",
      element("span", "muted", event.duration ? `${event.duration.toFixed(0)} s` : ""),
    );
    event.row.title = eventName(event);
    event.row.onclick = () => goTo(event);
  }
  const filter = byId("filter");
  filter.append(...[...filters.keys()].map((name) => new Option(name)));
  filter.onchange = () => {
    const rows = document.createDocumentFragment();
    for (const event of events.filter(filters.get(filter.value))) rows.append(event.row);
    byId("events").replaceChildren(rows.childElementCount ? rows : "None listed.");
  };
  filter.onchange();
}

function goTo(event) {
  document.querySelector("[aria-current]")?.removeAttribute("aria-current");
  event.row.setAttribute("aria-current", "true");
  event.row.scrollIntoView({ block: "nearest" });
  centre(event.t + event.duration / 2, Math.max(120, event.duration * 1.5));
}

function centre(middle, seconds) {
  const width = Math.min(Math.max(seconds, SHORTEST_S), whole);
  const from = Math.min(Math.max(middle - width / 2, 0), whole - width);
  view = [from, from + width];
  return draw();
}

const middle = () => (view[0] + view[1]) / 2;
const width = () => view[1] - view[0];
const move = (share) => centre(middle() + share * width(), width());
const zoom = (factor) => centre(middle(), factor * width());

function draw() {
  byId("range").textContent = `${clock(view[0])} to ${clock(view[1])}`;
  place(byId("window"), ...view);
  const { data, layout } = figure(...view, plot.clientWidth, plot.clientHeight);
  const config = { displayModeBar: false, doubleClick: false, showTips: false };
  return Plotly.react(plot, data, layout, { ...config, showAxisDragHandles: false });
}

// The time under the pointer, and the event there if it is over the lanes.
function pointedAt({ clientX, clientY }) {
  const box = plot.getBoundingClientRect();
  const pixel = width() / (box.width - MARGIN.l - MARGIN.r);
  const t = view[0] + (clientX - box.left - MARGIN.l) * pixel;
  const lane = (clientY - box.top - MARGIN.t) / LANE_PX;
  const distance = (event) =>
    Math.max(event.t - t, t - event.t - event.duration, 0) / pixel + Math.abs(laneOf(event)[0] + 0.15 - lane);
  const near = events.filter((e) => e.kind === lanes[Math.floor(lane)] && distance(e) < 5);
  return { t, event: near.sort((a, b) => distance(a) - distance(b))[0] };
}

function describe({ t, event }) {
  if (t < view[0] || t > view[1]) return HINT;
  if (event) {
    const whose = event.isReference ? "reference: " : "";
    return `${clock(event.t)} · ${whose}${eventName(event)}, ${event.duration.toFixed(1)} s`;
  }
  const breath = width() <= GRADES_S && breaths.find((b) => b.t <= t && t <= b.t + b.ti);
  if (breath) {
    const size = night.calibrated ? `, ${breath.volume.toFixed(2)} L` : "";
    return (
      `${clock(breath.t)} · inspiration of ${breath.ti.toFixed(1)} s${size}, peak ${breath.peak_flow} ` +
      `${flowUnit} · shape grade ${breath.ifl} · flow limitation index ${breath.fl_index.toFixed(2)}`
    );
  }
  const readings = panels.flatMap(({ title, unit, lines }) => {
    const values = lines.map(({ name }) => valueAt(night.traces[name], t));
    const texts = values.map((value) => (Number.isNaN(value) ? "–" : Number(value.toPrecision(3))));
    return lines.length ? [`${title.toLowerCase()} ${texts.join(" / ")} ${unit}`] : [];
  });
  return [clock(t), ...readings].join(" · ");
}

function listen() {
  plot.on("plotly_relayout", (change) => {
    const [from, to] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (from !== undefined && to !== undefined) centre((from + to) / 2, to - from);
  });
  plot.onmousemove = (pointer) => (byId("readout").textContent = describe(pointedAt(pointer)));
  plot.onmouseleave = () => (byId("readout").textContent = HINT);
  plot.onmouseleave();
  plot.onclick = (pointer) => {
    const { event } = pointedAt(pointer);
    if (event) goTo(event);
  };
  byId("whole").onclick = () => centre(0, whole);
  plot.on("plotly_doubleclick", byId("whole").onclick);
  byId("earlier").onclick = () => move(-0.5);
  byId("later").onclick = () => move(0.5);
  for (const button of document.querySelectorAll("[data-span]")) {
    button.hidden = button.dataset.span >= whole;
    button.onclick = () => centre(middle(), Number(button.dataset.span));
  }
  byId("overview").onclick = ({ clientX, currentTarget }) => {
    const box = currentTarget.getBoundingClientRect();
    centre(((clientX - box.left) / box.width) * whole, width() < whole ? width() : whole / 20);
  };
  const keys = {
    ArrowLeft: () => move(-0.25),
    ArrowRight: () => move(0.25),
    "+": () => zoom(0.5),
    "=": () => zoom(0.5),
    "-": () => zoom(2),
  };
  document.onkeydown = ({ key, target, ctrlKey, metaKey, altKey }) => {
    if (target !== byId("filter") && !(ctrlKey || metaKey || altKey)) keys[key]?.();
  };
  window.onresize = draw;
}

async function main() {
  for (const show of [showTitle, showFigures, showCounts, showLegend, showList]) show();
  if (!panels.length && !lanes.length) {
    byId("charts").replaceChildren(element("p", "muted", "There is no signal to show."));
    return;
  }
  const traces = Object.values(night.traces);
  await Promise.all(traces.map(async (trace) => (trace.values = await unpack(trace.packed))));
  plot.style.minHeight = `${leastHeight}px`;
  await draw();
  listen();
}

main().then(() => (document.body.dataset.ready = "true"));
