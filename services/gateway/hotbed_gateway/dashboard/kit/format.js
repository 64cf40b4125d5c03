// Numbers and times, as people read them. What is not known is a dash.

export const UNKNOWN = "–";
const DAY_MS = 86_400_000;

const formatter = (options) => new Intl.DateTimeFormat(undefined, options).format;
const clock = formatter({ hour: "numeric", minute: "2-digit" });
const inThisWeek = formatter({ weekday: "short", hour: "numeric", minute: "2-digit" });
const inThisYear = formatter({ month: "short", day: "numeric", hour: "numeric", minute: "2-digit" });
const longAgo = formatter({ dateStyle: "medium" });

const known = (format) => (value, ...rest) => (value == null ? UNKNOWN : format(value, ...rest));

export const duration = known((seconds) => {
  const minutes = Math.round(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (seconds < 59.5) return `${Math.max(Math.round(seconds), 0)}s`;
  if (hours < 1) return `${minutes}m`;
  if (hours < 48) return `${hours}h ${String(minutes % 60).padStart(2, "0")}m`;
  return `${Math.floor(hours / 24)}d ${hours % 24}h`;
});

export const timeOfDay = known((seconds) => clock(seconds * 1000));

/** A date and time, with fewer parts the nearer it is to today. */
export const moment = known((seconds) => {
  const date = new Date(seconds * 1000);
  const days = Math.abs(date.getTime() - Date.now()) / DAY_MS;
  if (date.toDateString() === new Date().toDateString()) return clock(date);
  return (days < 6 ? inThisWeek : days < 300 ? inThisYear : longAgo)(date);
});

export const bytes = known((size) => {
  const power = Math.min(Math.floor(Math.log10(Math.max(size, 1)) / 3), 4);
  const value = size / 1000 ** power;
  return `${value.toFixed(power && value < 10 ? 1 : 0)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
});

export const filament = known((mm) =>
  mm < 1e6 ? `${(mm / 1000).toFixed(mm < 1e4 ? 2 : 1)} m` : `${(mm / 1e6).toFixed(2)} km`,
);

export const measure = known((value, unit, digits = 2) => `${+value.toFixed(digits)} ${unit}`);
export const degrees = known((celsius, digits = 0) => `${celsius.toFixed(digits)}°`);

/** Rounded down, so that 100% means done. */
export const percent = known((fraction) => `${Math.floor(fraction * 100 + 1e-6)}%`);

export const count = (number, noun, plural = `${noun}s`) =>
  `${number.toLocaleString()} ${number === 1 ? noun : plural}`;

export const joined = (...parts) => parts.filter((part) => part && part !== UNKNOWN).join(" · ");
export const baseName = (path) => path.slice(path.lastIndexOf("/") + 1);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** The items of "a, b". */
export const commaList = (text) => text.split(",").map((item) => item.trim()).filter(Boolean);
