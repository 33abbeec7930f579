// The plot of the night so far: a lane for each kind of event, above the pressure.

import { CONFIG, colour, eventColour, frame, grid, label, line, literal, steadyRange, timeAxis, tinted, words } from "./monitor_plots.js";

const LANE_PX = 13;
const PRESSURE_PX = 84;
const MARGIN = { l: 128, r: 26, t: 4, b: 22 };
const SHORTEST_S = 120;
const FIRST_LANES = ["alarm", "apnea", "hypopnea"];

export const byImportance = (a, b) =>
  FIRST_LANES.toReversed().indexOf(b.kind) - FIRST_LANES.toReversed().indexOf(a.kind);

export function drawNight(element, { night, now }) {
  const lanes = [...new Set(night.events.toSorted(byImportance).map(({ kind }) => kind))];
  const inner = lanes.length * LANE_PX + PRESSURE_PX;
  element.style.height = `${inner + MARGIN.t + MARGIN.b}px`;
  const range = [night.since, Math.max(now, night.since + SHORTEST_S)];
  const pixel = (range[1] - range[0]) / (element.clientWidth - MARGIN.l - MARGIN.r);
  const height = (px) => 1 - px / inner;
  const beside = (text, y) => label(text, 0, y, { xshift: -MARGIN.l, yanchor: "middle", align: "left" });

  // One shape for all the events of a sort: thousands of shapes would be slow.
  const shapes = night.events.map((sort) => {
    const [top, bottom] = [1, LANE_PX - 2].map((px) => height(lanes.indexOf(sort.kind) * LANE_PX + px));
    const path = sort.spans.map(([t, end]) => {
      const [a, b] = [Math.max(t, range[0]), Math.max(end, t + 1.5 * pixel, range[0])];
      return `M${a},${top}L${b},${top}L${b},${bottom}L${a},${bottom}Z`;
    });
    const fillcolor = sort.kind === "alarm" ? colour("alert") : eventColour(sort);
    return { type: "path", name: sort.kind, path: path.join(""), yref: "paper", fillcolor, line: { width: 0 } };
  });
  const lines = ["pressure", "target"]
    .filter((name) => night[name].some((value) => value !== null))
    .map((name) => ({ name, ...line(night.t, night[name], { color: colour(name) }) }));
  const key = lines.map(({ name }) => tinted(name, colour(name))).join(" ");
  const top = height(lanes.length * LANE_PX + 4);
  const layout = {
    ...frame(element, MARGIN),
    xaxis: timeAxis(range, element.clientWidth - MARGIN.l),
    yaxis: { ...grid, domain: [0, top], range: steadyRange({ lines, leastSpan: 2 }), nticks: 4, visible: Boolean(key) },
    shapes,
    annotations: [
      ...lanes.map((kind, i) => beside(literal(words(kind)), height((i + 0.5) * LANE_PX))),
      ...(key ? [beside(`<b>Pressure</b><br>cmH₂O<br>${key}`, top / 2)] : []),
    ],
  };
  layout.font.size = 11;
  Plotly.react(element, lines, layout, CONFIG);
}
