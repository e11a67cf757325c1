// What the state report says about one instrument.
import { duration } from "./format.js";

const ARRAY_STATES = { idle: ["Idle", "good"], exposing: ["Exposing", "busy"], busy: ["Running a script", "busy"] };

/** The name that was asked for, or else the one of `names` that any view had most lately. */
export function chooseInstrument(names, asked) {
  const recent = [asked, ...JSON.parse(sessionStorage.getItem("instruments") ?? "[]"), ...names];
  const chosen = recent.find((name) => names.includes(name));
  sessionStorage.setItem("instruments", JSON.stringify([...new Set([chosen, ...recent.slice(1, -names.length)])]));
  return chosen;
}

/** Empty unless its actor is running, since a stopped actor's figures are old. */
export function gaugesOf(report, name) {
  return report.actors.find((actor) => actor.name === name && actor.state === "running")?.gauges ?? {};
}

export function problemsOf(report, name) {
  return report.health.problems.filter(({ subject }) => subject.split(/[/.]/)[0] === name);
}

/** A camera's collections that have begun, of its eight soonest. */
export function collectionsOf(report, name) {
  return Object.entries(gaugesOf(report, name)).flatMap(([key, value]) => {
    const [, done, due, kind] = (/^slot\d/.test(key) && value.match(/^(\d+)\/(\d+) (\w+)/)) || [];
    return done > 0 ? [{ done: Number(done), due: Number(due), kind }] : [];
  });
}

/** A word or two, and its tone. */
export function conditionOf(report, name) {
  const { kind, working } = report.totals[name];
  const { state } = gaugesOf(report, name);
  if (kind === "array" && report.error && state !== "exposing") return ["ERROR", "error"];
  if (kind === "array" && state in ARRAY_STATES && (working || report.error)) return ARRAY_STATES[state];
  if (!working) return ["Not working", "error"];
  if (state !== "capturing") return ["No frames", "warning"];
  if (collectionsOf(report, name).length) return ["Collecting", "busy"];
  return ["Capturing", "good"];
}

/** Of an array that is exposing. An older node does not give the time. */
export function timeLeft({ remaining_s }) {
  if (remaining_s === undefined) return "";
  if (remaining_s <= 0) return "finishing";
  return `${duration(Math.ceil(remaining_s))} left`;
}

/**
 * It changes when one of these instruments' jobs is planned, delivers or ends. It also changes each
 * minute, for what the report does not show, such as uploads and the jobs of a node that has returned.
 */
export function jobsTag(report, names = Object.keys(report.totals)) {
  const signs = names.map((name) => {
    const { state, done, slots } = gaugesOf(report, name);
    return [report.totals[name].jobs, state, done, slots];
  });
  return JSON.stringify([report.pid, Math.floor(report.now_s / 60), report.planview?.jobs, signs]);
}
