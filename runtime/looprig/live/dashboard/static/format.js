// Numbers and times in words.

const DIGITS = 5;

// The decimals follow `scale`, so that the digits stand still while the value moves.
export function reading(value, scale = 0) {
  if (value === null) return "bad";
  const size = Math.max(Math.abs(value), Math.abs(scale)) || 1;
  if (size < 1e-3 || size >= 1e9) return value.toExponential(DIGITS - 2);
  const text = value.toFixed(Math.max(0, DIGITS - 1 - Math.floor(Math.log10(size))));
  return Number(text) === 0 ? text.replace("-", "") : text;
}

export const short = (value, digits = 10) => String(Number(value.toPrecision(digits)));

export const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

export const labelled = (name, unit) => (unit ? `${name} (${unit})` : name);

export function duration(seconds) {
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
export function moment(t, resolution, asClock = t >= 600) {
  const decimals = Math.min(9, Math.max(0, Math.ceil(-Math.log10(resolution) - 1e-9)));
  if (!asClock) return `${t.toFixed(decimals)} s`;
  const [whole, fraction] = t.toFixed(decimals).split(".");
  const pair = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  const clock = `${Math.floor(whole / 3600)}:${pair(whole / 60)}:${pair(whole)}`;
  return fraction ? `${clock}.${fraction}` : clock;
}
