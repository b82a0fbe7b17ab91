// Numbers and times in words.

export const CLOCK_FROM_S = 600;
const DIGITS = 4;
const MOST_DIGITS = 15;

// The decimals follow `scale`, so that the digits stand still while the value moves. There are
// more of them where that is needed to reach `resolution`.
export function reading(value, scale = 0, resolution = Infinity) {
  if (value === null) return "bad";
  const size = Math.max(Math.abs(value), Math.abs(scale)) || 1;
  const first = Math.floor(Math.log10(size));
  const needed = Math.min(MOST_DIGITS, first - Math.round(Math.log10(resolution)) + 1);
  if (size < 1e-3 || size >= 1e9) return value.toExponential(Math.max(DIGITS - 1, needed) - 1);
  const text = value.toFixed(Math.max(0, Math.max(DIGITS, needed) - 1 - first));
  return Number(text) === 0 ? text.replace("-", "") : text;
}

export const short = (value, digits = 10) => String(Number(value.toPrecision(digits)));

// A value that someone typed keeps its digits. One that a ramp has worked out gets a reading's.
export const settingOf = (value, resolution) =>
  value == null || short(value, 12) === short(value, 14)
    ? value
    : Number(reading(value, 0, resolution));

export const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

export const labelled = (name, unit) => (unit ? `${name} (${unit})` : name);

export function duration(seconds) {
  if (!seconds) return "0 s";
  const units = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
    [1, "s"],
    [1e-3, "ms"],
  ];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? [1e-6, "µs"];
  return `${short(seconds / size, 3)} ${unit}`;
}

// A time of the run, told to `resolution` seconds. From ten minutes on it is h:mm:ss.
export function moment(t, resolution, asClock = t >= CLOCK_FROM_S) {
  const decimals = Math.min(9, Math.max(0, Math.ceil(-Math.log10(resolution) - 1e-9)));
  if (!asClock) return `${t.toFixed(decimals)} s`;
  const [whole, fraction] = t.toFixed(decimals).split(".");
  const pair = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  const clock = `${Math.floor(whole / 3600)}:${pair(whole / 60)}:${pair(whole)}`;
  return fraction ? `${clock}.${fraction}` : clock;
}

// The local time of a Unix time, told to `resolution` seconds.
export function timeOfDay(unixTime, resolution, withDate) {
  const decimals = Math.min(3, Math.max(0, Math.ceil(-Math.log10(resolution) - 1e-9)));
  const date = new Date(Math.round(1000 * unixTime));
  const time = date.toLocaleTimeString([], {
    hourCycle: "h23",
    hour: "2-digit",
    minute: "2-digit",
    second: resolution < 60 ? "2-digit" : undefined,
    fractionalSecondDigits: decimals || undefined,
  });
  return withDate
    ? `${date.toLocaleDateString([], { month: "short", day: "numeric" })} ${time}`
    : time;
}

const SECONDS_IN = { "": 1, ms: 1e-3, s: 1, m: 60, min: 60, h: 3600, d: 86400 };

// The seconds in "90", "2 min", "1h30m" or "1:30:00". Any other text gives NaN.
export function secondsIn(typed) {
  const text = typed.trim().toLowerCase();
  if (/^\d+:\d\d:\d\d(\.\d+)?$/.test(text))
    return text.split(":").reduce((sum, part) => 60 * sum + Number(part), 0);
  const part = /(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*/g;
  if (!text || text.replace(part, "")) return NaN;
  return [...text.matchAll(part)].reduce(
    (sum, [, count, unit]) => sum + count * SECONDS_IN[unit],
    0,
  );
}
