// The night's data, and how its times and events are put into words.

const night = data;
const length = night.summary.t;
const kinds = [...night.kinds, "other"];
const theirs = (night.reference?.events ?? []).map((event) => ({ ...event, isReference: true }));
const events = [...night.events, ...theirs].sort((a, b) => a.t - b.t);
const breaths = night.breaths.map((row) =>
  Object.fromEntries(night.breath_fields.map((name, i) => [name, row[i]])),
);

const isUnusable = ({ kind }) => kind === "mask_off" || kind === "signal_loss";
const eventName = (event) =>
  event.text || words([event.cause, event.kind].filter((w) => w && w !== "unknown").join(" "));
const eventColour = (event) => colour(event.cause ?? event.kind);

// Seconds after midnight at the first sample, on the recording's own clock.
const clockOffset = night.start ? (Date.parse(`${night.start}Z`) / 1000) % 86400 : 0;

function span(seconds) {
  const s = Math.max(Math.floor(seconds), 0);
  const two = (n) => String(Math.floor(n)).padStart(2, "0");
  return `${Math.floor(s / 3600)}:${two((s / 60) % 60)}:${two(s % 60)}`;
}

const clock = (t) => (night.start ? span((t + clockOffset) % 86400).padStart(8, "0") : span(t));

// Undoes `packed` in report_page.py.
async function unpack(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 3;
  const bits = new Uint32Array(size);
  for (let i = 0; i < size; i++) {
    bits[i] = (planes[i] << 8) | (planes[size + i] << 16) | (planes[2 * size + i] << 24);
  }
  return new Float32Array(bits.buffer);
}

const valueAt = (trace, t) => trace.values[Math.round((t - trace.t) * trace.rate)] ?? NaN;

// The values between two times. Where there are more than `columns`, each column is given by its
// mean and its extremes, so that no peak is lost. An empty column stays a gap.
function excerpt({ t, rate, values }, from, to, columns) {
  const first = Math.max(Math.floor((from - t) * rate), 0);
  const end = Math.min(Math.ceil((to - t) * rate) + 1, values.length);
  const step = end - first > 4 * columns ? Math.ceil((end - first) / columns) : 1;
  const part = { x: [], mean: [], low: [], high: [], isDense: step > 1 };
  for (let at = first; at < end; at += step) {
    let [low, high, sum, count] = [Infinity, -Infinity, 0, 0];
    const stop = Math.min(at + step, end);
    for (let i = at; i < stop; i++) {
      const value = values[i];
      if (Number.isNaN(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
      sum += value;
      count++;
    }
    part.x.push(t + (at + stop - 1) / 2 / rate);
    part.mean.push(count ? sum / count : null);
    part.low.push(count ? low : null);
    part.high.push(count ? high : null);
  }
  return part;
}
