// The figure for a stretch of the night. Plotly reads markup in labels, so it is given no text
// that came from a file.

const MARGIN = { l: 130, r: 10, t: 4, b: 24 };
const LANE_PX = night.reference ? 26 : 18;
const GAP_PX = 12;
const DETAIL_S = 900; // at most this much in view: shade events, and mark change points in full
const GRADES_S = 200; // and this much: mark each inspiration
const TICK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400];

const lanes = kinds.filter((kind) => events.some((event) => event.kind === kind));
const carriers = Object.keys(night.traces).filter((name) => name.startsWith("phase"));
const carrierLines = (quantity) =>
  carriers.map((name, i) => {
    const hz = name.split(" ")[1];
    return { name: `${quantity} ${hz}`, label: `${hz} Hz`, ink: colour(i ? "phase" : "modulus") };
  });
const line = (name) => ({ name, label: name, ink: colour(name) });
const flowUnit = night.calibrated ? "L/s" : "arbitrary units";
const modulusUnit = !night.has_flow ? "cmH₂O" : night.calibrated ? "cmH₂O·s/L" : "arbitrary units";

// A machine that oscillates only in apneas leaves these panels nearly empty: they get less room.
const carrierWeight = night.carrier_share < 0.2 ? 1.5 : 2.4;

const panels = [
  { title: "Pressure", unit: "cmH₂O", weight: 3, least: 2, lines: ["pressure", "target"].map(line) },
  { title: "Leak", unit: "L/min", weight: 1.8, cover: [0, 10], lines: [line("leak")] },
  { title: "Flow", unit: flowUnit, weight: 4, lines: [line("flow")] },
  { title: "Flow limitation", unit: "index", weight: 1.6, cover: [0, 1], lines: [] },
  { title: "Modulus", unit: modulusUnit, weight: carrierWeight, isLog: true, lines: carrierLines("modulus") },
  { title: "Phase", unit: "degrees", weight: carrierWeight, least: 5, lines: carrierLines("phase") },
]
  .map((panel) => ({ ...panel, lines: panel.lines.filter(({ name }) => name in night.traces) }))
  .filter((panel) => panel.lines.length || (panel.unit === "index" && breaths.length));

const lanesHeight = lanes.length * LANE_PX;
const leastHeight = lanesHeight + panels.length * 72 + MARGIN.t + MARGIN.b;

function timeAxis(from, to, width) {
  const step = TICK_STEPS_S.find((s) => ((to - from) / s) * 80 < width) ?? to - from;
  const tickvals = [];
  const first = Math.ceil((from + clockOffset) / step) * step - clockOffset;
  for (let t = first; t <= to; t += step) tickvals.push(t);
  const ticktext = tickvals.map((t) => clock(t).slice(0, step < 60 ? undefined : -3));
  const look = { gridcolor: colour("grid"), zeroline: false, anchor: "free", position: 0 };
  return { range: [from, to], tickvals, ticktext, ...look };
}

// One shape for many boxes, each [from, to, bottom, top]: thousands of shapes would be slow.
function boxes(list, yref, fillcolor, opacity = 1) {
  const path = list.map(([a, b, c, d]) => `M${a},${c}L${b},${c}L${b},${d}L${a},${d}Z`).join("");
  const look = { fillcolor, opacity, line: { width: 0 }, layer: opacity < 1 ? "below" : "above" };
  return list.length ? [{ type: "path", path, xref: "x", yref, ...look }] : [];
}

// Where an event lies among the lanes, which count from the top: ours above the reference's.
function laneOf(event) {
  const [top, bottom] = !night.reference ? [0.15, 0.85] : event.isReference ? [0.56, 0.8] : [0.1, 0.5];
  return [lanes.indexOf(event.kind) + top, lanes.indexOf(event.kind) + bottom];
}

function eventShapes(from, to, pixel, signalsTop) {
  const visible = events.filter((event) => event.t <= to && event.t + event.duration >= from);
  const extent = ({ t, duration }) => [
    Math.max(t, from),
    Math.min(t + Math.max(duration, 1.5 * pixel), to),
  ];
  const shade = (list, ink, opacity) =>
    boxes(list.map((event) => [...extent(event), 0, signalsTop]), "paper", ink, opacity);
  const ours = visible.filter((event) => !event.isReference);
  const shapes = shade(ours.filter(isUnusable), colour("mask_off"), 0.25);
  for (const ink of new Set(visible.map(eventColour))) {
    const inked = (event) => eventColour(event) === ink;
    shapes.push(...boxes(visible.filter(inked).map((e) => [...extent(e), ...laneOf(e)]), "y", ink));
    if (to - from <= DETAIL_S) {
      shapes.push(...shade(ours.filter((e) => inked(e) && e.kind.endsWith("pnea")), ink, 0.09));
    }
  }
  return shapes;
}

// The band between the extremes, as one outline for each stretch without a gap.
function outlines(part) {
  const [x, y] = [[], []];
  for (let first = 0, end = 0; first < part.x.length; first = ++end) {
    while (end < part.x.length && part.low[end] !== null) end++;
    if (end === first) continue;
    const times = part.x.slice(first, end);
    x.push(...times, ...times.reverse(), null);
    y.push(...part.high.slice(first, end), ...part.low.slice(first, end).reverse(), null);
  }
  return { x, y };
}

function lineTraces({ name, ink }, part) {
  const stroke = (width) => ({ name, mode: "lines", line: { color: ink, width, simplify: false } });
  const mean = { ...stroke(part.isDense ? 1.1 : 1.4), x: part.x, y: part.mean };
  if (name === "target") mean.line.shape = "hvh";
  if (!part.isDense || name === "target") return [mean];
  const band = { ...stroke(0.7), ...outlines(part), fill: "toself", fillcolor: ink };
  return name === "flow" ? [{ ...band, opacity: 0.8 }] : [{ ...band, opacity: 0.22 }, mean];
}

function valueRange(panel, parts) {
  const scale = panel.isLog ? (value) => Math.log10(Math.max(value, 1e-3)) : (value) => value;
  const all = parts.flatMap((part) => [...part.low, ...part.high]).filter((v) => v !== null);
  const values = [...all.map(scale), ...(panel.cover ?? [])];
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = Math.max((high - low) * 0.07, ((panel.least ?? 0) - (high - low)) / 2) || 0.5;
  return [low - pad, high + pad];
}

function breathTrace(visible, isClose) {
  return {
    name: "breaths",
    x: visible.map((breath) => breath.t + breath.ti / 2),
    y: visible.map((breath) => breath.fl_index),
    text: isClose ? visible.map((breath) => String(breath.ifl)) : undefined,
    textposition: visible.map((breath) => (breath.fl_index > 0.5 ? "bottom center" : "top center")),
    mode: isClose ? "markers+text" : "lines",
    marker: { size: 6, color: colour("flow_limitation") },
    line: { width: 1, color: colour("flow_limitation") },
  };
}

// A pause between breaths breaks their line, since nothing was measured in it.
const withPauses = (list) =>
  list.flatMap((breath, i) =>
    i && breath.t - list[i - 1].t > 15 ? [{ ...breath, fl_index: null }, breath] : [breath],
  );

function label(text, y) {
  const place = { xref: "paper", yref: "paper", x: 0, xshift: -MARGIN.l, xanchor: "left", y };
  return { text, ...place, yanchor: "middle", align: "left", showarrow: false };
}

function panelLabel({ title, unit, lines }, isClose) {
  const keys = lines.map(({ label, ink }) => `<span style="color:${ink}">${label}</span>`);
  const hasKeys = keys.length > 1 || lines.some(({ name }) => name.includes(" ") || name === "target");
  const heading = `<b><span style="color:${colour("ink")}">${title}</span></b>`;
  if (!lines.length && isClose) return `${heading}<br>${unit}; digits:<br>shape grade`;
  return [heading, unit, ...(hasKeys ? [keys.join(" ")] : [])].join("<br>");
}

function figure(from, to, width, height) {
  const [columns, inner] = [width - MARGIN.l - MARGIN.r, height - MARGIN.t - MARGIN.b];
  const pixel = (to - from) / columns;
  const isClose = to - from <= GRADES_S;
  const near = breaths.filter((breath) => breath.t >= from - 15 && breath.t <= to + 15);
  const fixed = { fixedrange: true, zeroline: false, gridcolor: colour("grid") };
  let top = Math.min(1 - lanesHeight / inner, 0.999);
  const data = [{ x: [], y: [] }];
  const layout = {
    width, height, margin: MARGIN, showlegend: false, hovermode: false, dragmode: "zoom",
    font: { family: palette.getPropertyValue("--font"), size: 11, color: colour("muted") },
    xaxis: timeAxis(from, to, columns),
    yaxis: { ...fixed, domain: [top, 1], range: [lanes.length || 1, 0], dtick: 1, showticklabels: false },
    shapes: eventShapes(from, to, pixel, top),
    annotations: lanes.map((kind, i) => label(words(kind), 1 - ((i + 0.5) * LANE_PX) / inner)),
  };
  const share = top / panels.reduce((sum, panel) => sum + panel.weight, 0);
  panels.forEach((panel, i) => {
    const yaxis = `y${i + 2}`;
    const domain = [Math.max(top - share * panel.weight, 0), top - GAP_PX / inner];
    top = domain[0];
    const parts = panel.lines.map(({ name }) => excerpt(night.traces[name], from, to, columns));
    const traces = panel.lines.flatMap((each, j) => lineTraces(each, parts[j]));
    if (!panel.lines.length) traces.push(breathTrace(isClose ? near : withPauses(near), isClose));
    data.push(...traces.map((trace) => ({ ...trace, yaxis })));
    const range = valueRange(panel, parts);
    const scale = panel.isLog
      ? { type: "log", dtick: range[1] - range[0] > 1.5 ? 1 : "D2", minorloglabels: "complete" }
      : { nticks: (domain[1] - domain[0]) * inner < 60 ? 3 : 6 };
    layout[`yaxis${i + 2}`] = { ...fixed, domain, range, ...scale };
    layout.annotations.push(label(panelLabel(panel, isClose), (domain[0] + domain[1]) / 2));
    if (panel.title === "Flow" && isClose) {
      const inspirations = near.map(({ t, ti }) => [t, t + ti, ...range]);
      layout.shapes.push(...boxes(inspirations, yaxis, colour("flow"), 0.07));
    }
    if (panel.title === "Phase") {
      const foot = to - from <= DETAIL_S ? range[0] : range[1] - (range[1] - range[0]) * 0.08;
      const points = night.change_points.filter(([t]) => t >= from && t <= to);
      const marks = points.map(([t]) => [t, t + pixel, foot, range[1]]);
      layout.shapes.push(...boxes(marks, yaxis, colour("change-point")));
    }
  });
  return { data, layout };
}
