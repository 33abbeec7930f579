// The monitor's two plots. Times are seconds of the stream.

const CONFIG = { staticPlot: true };
const palette = getComputedStyle(document.documentElement);

export const colour = (name) =>
  (palette.getPropertyValue(`--${name}`) || palette.getPropertyValue("--unknown")).trim();

export function clock(seconds) {
  const whole = Math.floor(seconds);
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(whole / 60)}:${two(whole)}`;
}

export const words = (name) => String(name).replaceAll("_", " ");

export function eventName({ kind, cause }) {
  const name = words(cause && cause !== "unknown" ? `${cause} ${kind}` : kind);
  return name.charAt(0).toUpperCase() + name.slice(1);
}

export const eventColour = ({ kind, cause }) =>
  colour(kind === "apnea" && cause && cause !== "unknown" ? cause : kind);

const grid = { gridcolor: colour("grid"), zerolinecolor: colour("line"), ticklabelstandoff: 4 };

// Plotly reads tags in its labels.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const known = (values) => values.filter((value) => value !== null);
const line = (x, y, style) => ({ x, y, mode: "lines", line: { width: 1.5, ...style } });
const tinted = (text, color) => `<span style="color:${color}">${text}</span>`;

function frame(element, margin) {
  return {
    width: element.clientWidth,
    height: element.clientHeight,
    margin,
    showlegend: false,
    font: { family: palette.getPropertyValue("--font"), size: 12, color: colour("muted") },
  };
}

// The extremes as a band, which shows the oscillation, under the mean. Each stretch between gaps is
// an outline of its own, or the fill would bridge them.
function banded({ t, mean, low, high }, color) {
  const x = [];
  const y = [];
  for (let start = 0, end = 0; end <= t.length; end++) {
    if (end < t.length && mean[end] !== null) continue;
    x.push(...t.slice(start, end), ...t.slice(start, end).reverse(), null);
    y.push(...low.slice(start, end), ...high.slice(start, end).reverse(), null);
    start = end + 1;
  }
  const band = { x, y, mode: "none", fill: "toself", fillcolor: `${color}26` };
  return [band, line(t, mean, { color })];
}

// A wrap from π to -π is no movement, so no line is drawn across it.
function wrapped(t, phase, style) {
  const wraps = (value, i) => i > 0 && Math.abs(value - phase[i - 1]) > Math.PI;
  return line(t, phase.map((value, i) => (wraps(value, i) ? null : value)), style);
}

function panels({ traces, carriers, seconds }) {
  const found = [];
  const add = (title, weight, leastSpan, lines, more) =>
    found.push({ title, weight, leastSpan, lines, ...more });
  const steps = (values, style) => line(seconds.t, values, { shape: "vh", ...style });

  if (traces.flow) add("<b>Flow</b> L/s", 3, 0.5, banded(traces.flow, colour("flow")));
  const hasTarget = known(seconds.target).length > 0;
  if (traces.pressure || hasTarget) {
    const lines = traces.pressure ? banded(traces.pressure, colour("pressure")) : [];
    if (hasTarget) lines.push(steps(seconds.target, { color: colour("target"), dash: "dash" }));
    const key = hasTarget ? tinted("- - target", colour("target")) : "";
    add(`<b>Pressure</b> cmH₂O   ${key}`, 2, 2, lines);
  }
  if (carriers.length) {
    const inks = ["modulus", "phase", "snore", "accent"].map(colour);
    const ink = (i) => inks[i % inks.length];
    const key = carriers.map(({ hz }, i) => tinted(`— ${hz} Hz`, ink(i))).join("   ");
    const moduli = carriers.map(({ t, modulus }, i) => line(t, modulus, { color: ink(i) }));
    const phases = carriers.map(({ t, phase }, i) => wrapped(t, phase, { color: ink(i) }));
    const unit = traces.flow ? "cmH₂O·s/L" : "cmH₂O";
    add(`<b>Modulus</b> ${unit}   ${key}`, 2, 0, moduli, { fromZero: true, spiky: true });
    const marks = tinted("◆ change point", colour("change-point"));
    add(`<b>Phase</b> rad   ${key}   ${marks}`, 2, 0.5, phases, { hasChangePoints: true });
  }
  if (known(seconds.leak).length) {
    const lines = [steps(seconds.leak, { color: colour("leak") })];
    add("<b>Leak</b> L/s", 1, 0.5, lines, { fromZero: true });
  }
  return found;
}

// Round limits, so that the axis holds still while the signal scrolls.
function steadyRange({ lines, leastSpan, fromZero, spiky }) {
  const values = lines.flatMap(({ y }) => known(y)).sort((a, b) => a - b);
  if (!values.length) return [0, 1];
  const low = Math.min(values[0], fromZero ? 0 : Infinity);
  // One spike, as when an airway opens, would flatten the whole minute.
  const high = Math.min(values.at(-1), spiky ? 2 * values[Math.floor(0.99 * values.length)] : Infinity);
  const span = Math.max(high - low, leastSpan) || 1;
  const spare = span - (high - low);
  const step = 2 ** Math.floor(Math.log2(span / 4));
  const bottom = Math.floor((fromZero ? low : low - spare / 2) / step) * step;
  const top = Math.ceil((fromZero ? high + spare : high + spare / 2) / step) * step;
  return [bottom - step / 4, top + step / 4];
}

function label(text, x, y, more) {
  const place = { x, y, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom" };
  return { text, showarrow: false, ...place, ...more };
}

// Each event shades every panel, and is named on a bar above them.
function addEvents(layout, { events, now }, [start, end], rowHeight) {
  const laneEnds = [];
  const secondsPerLetter = (7.5 * (end - start)) / layout.width;
  for (const event of events.toSorted((a, b) => a.t - b.t)) {
    const x0 = Math.max(event.t, start);
    const x1 = event.state === "open" ? now : event.t + (event.duration ?? 0);
    if (x1 <= x0) continue;
    const name = eventName(event);
    const nameLength = name.length * secondsPerLetter;
    const nameAt = Math.min(x0, end - nameLength);
    let lane = laneEnds.findIndex((laneEnd) => laneEnd <= nameAt);
    if (lane < 0) lane = laneEnds.length;
    laneEnds[lane] = Math.max(x1, nameAt + nameLength);
    const color = eventColour(event);
    const box = { type: "rect", x0, x1, yref: "paper", fillcolor: color, line: { width: 0 } };
    layout.shapes.push({ ...box, y0: 0, y1: 1, opacity: 0.08 });
    if (lane > 1) continue; // the list of events has the rest
    const y = 1 + lane * rowHeight;
    layout.shapes.push({ ...box, y0: y, y1: y + rowHeight / 6 });
    layout.annotations.push(label(literal(name), nameAt, y, { xref: "x", yshift: 2, font: { color } }));
  }
}

function changePoints({ change_points: points, carriers }) {
  const phaseAt = ({ t, hz }) => {
    const carrier = carriers.find((each) => each.hz === hz);
    return carrier?.phase.find((phase, i) => phase !== null && carrier.t[i] >= t) ?? null;
  };
  const marker = { symbol: "diamond", size: 10, color: colour("change-point") };
  return { name: "change points", x: points.map(({ t }) => t), y: points.map(phaseAt), mode: "markers", marker };
}

export function drawTraces(element, state) {
  const end = Math.max(state.now, state.window_s);
  const range = [end - state.window_s, end];
  const tickvals = [];
  const step = element.clientWidth < 600 ? 20 : 10;
  for (let t = Math.ceil(range[0] / step) * step; t <= end; t += step) tickvals.push(t);
  const layout = {
    ...frame(element, { l: 46, r: 26, t: 44, b: 26 }),
    xaxis: { ...grid, range, tickvals, ticktext: tickvals.map(clock), anchor: "free", position: 0 },
    shapes: [],
    annotations: [],
  };
  const rowHeight = 22 / (layout.height - layout.margin.t - layout.margin.b);
  const shown = panels(state);
  const unit = (1 - shown.length * rowHeight) / shown.reduce((sum, { weight }) => sum + weight, 0);
  const data = [];
  let bottom = 1;
  shown.forEach((panel, i) => {
    const top = bottom - rowHeight;
    bottom = Math.max(top - panel.weight * unit, 0);
    const suffix = i ? i + 1 : "";
    const nticks = 2 + panel.weight;
    layout[`yaxis${suffix}`] = { ...grid, domain: [bottom, top], range: steadyRange(panel), nticks };
    layout.annotations.push(label(panel.title, 0, top));
    const lines = panel.hasChangePoints ? [...panel.lines, changePoints(state)] : panel.lines;
    data.push(...lines.map((each) => ({ ...each, yaxis: `y${suffix}` })));
  });
  addEvents(layout, state, range, rowHeight);
  Plotly.react(element, data, layout, CONFIG);
}

export function drawBreath(element, { ti, peak_flow: peak, shape }) {
  const x = shape.flow.map((_, i) => (ti * i) / (shape.flow.length - 1));
  const scaled = (shares) => shares.map((share) => share * peak);
  const data = [
    { name: "airflow", ...line(x, scaled(shape.flow), { color: colour("flow"), width: 2 }) },
    { name: "weighted cubic", ...line(x, scaled(shape.fit), { color: colour("hypopnea"), dash: "dash", width: 2 }) },
  ];
  const axis = { ...grid, nticks: 5 };
  const graded = { type: "rect", x0: ti / 4, x1: (3 * ti) / 4, yref: "paper", y0: 0, y1: 1 };
  const layout = {
    ...frame(element, { l: 58, r: 12, t: 22, b: 24 }),
    xaxis: { ...axis, ticksuffix: " s" },
    yaxis: { ...axis, ticksuffix: " L/s", rangemode: "tozero" },
    shapes: [{ ...graded, fillcolor: colour("grid"), line: { width: 0 }, layer: "below" }],
    annotations: [
      label(`${tinted("— airflow", colour("flow"))}   ${tinted("- - weighted cubic", colour("hypopnea"))}`, 0, 1),
    ],
  };
  Plotly.react(element, data, layout, CONFIG);
}
