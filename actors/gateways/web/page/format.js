// Values as text. Every time is UTC.

export const DAY_S = 86400;
const two = (number) => String(number).padStart(2, "0");
const iso = (timeS) => new Date(timeS * 1000).toISOString();

export const clockTime = (timeS) => iso(timeS).slice(11, 19);
export const dayOf = (timeS) => Math.floor(timeS / DAY_S);
export const dateOf = (day) => iso(day * DAY_S).slice(0, 10);
export const fileName = (path) => path.slice(path.lastIndexOf("/") + 1);
export const rounded = (value, digits = 4) => String(Number(value.toPrecision(digits)));
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function longDate(day, parts = { weekday: "long", day: "numeric", month: "long", year: "numeric" }) {
  return new Date(day * DAY_S * 1000).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });
}

/** With its date, unless that is today's. */
export function when(timeS, nowS) {
  if (dayOf(timeS) === dayOf(nowS)) return clockTime(timeS);
  return `${dateOf(dayOf(timeS))} ${clockTime(timeS).slice(0, 5)}`;
}

/** As "a, b and c". */
export const listed = (names) => new Intl.ListFormat("en-GB").format(names);

export function duration(seconds) {
  if (seconds < 1) return `${rounded(seconds * 1000, 3)} ms`;
  if (seconds < 59.5) return `${rounded(seconds, 3)} s`;
  const whole = Math.round(seconds);
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${two(whole % 60)} s`;
  return `${Math.floor(whole / 3600)} h ${two(Math.floor(whole / 60) % 60)} min`;
}

/** In one unit, as for an age. */
export function roughly(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  if (seconds < 2 * DAY_S) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / DAY_S)} days`;
}

/** A command line in which each of these is exactly one word, whatever it holds. */
export function joinWords(words) {
  return words.map((word) => quoted(String(word))).join(" ");
}

function quoted(word) {
  if (/^[^\s{}"\\]+$/.test(word)) return word;
  if (/^[^{}\\]*$/.test(word)) return `{${word}}`;
  return `"${word.replace(/["\\]/g, "\\$&")}"`;
}

export const RESULT_TONES = {
  complete: "good",
  partial: "warning",
  missed: "error",
  refused: "error",
  cancelled: "dim",
  planned: "dim",
  running: "busy",
};
export const KIND_NAMES = {
  products: "Products",
  stack: "Stack",
  raw: "Raw file",
  planview: "Plan view",
  sequence: "Sequence",
  script: "Script",
};

/** Why a job fell short. Which command cancelled it is of no use to somebody who pressed a button. */
export function causeText({ kind, detail }) {
  return kind === "stopped by command" || !detail ? kind : `${kind}: ${detail}`;
}
