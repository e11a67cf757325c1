// The actor tree, the disks and the frames lost.
import { $, element, setText, showList } from "./dom.js";
import { when } from "./format.js";
import { showProblems } from "./headline.js";

/** Each row is a list of cells, and each cell `[text, tone]`. The first cell tells the rows apart. */
function showTable(body, rows) {
  const make = (cells) => element("tr", {}, ...cells.map(() => element("td")));
  showList(body, rows, ([[name]]) => name, make, (row, cells) => {
    cells.forEach(([text, tone = ""], at) => setText(row.children[at], text, tone));
  });
}

/** A figure in the user's units. Those in seconds that are as large as this are times. */
function figureText([name, value], nowS) {
  const words = name.replaceAll("_", " ");
  if (name.endsWith("_s") && value > 1e9) return `${words.slice(0, -2)} ${when(value, nowS)}`;
  if (name.endsWith("_bytes")) return `${words.slice(0, -6)} ${Math.round(value / 1e6)} MB`;
  const [, what, unit = ""] = words.match(/^(.*?)( m?s)?$/);
  return `${what} ${value}${unit}`;
}

function actorRow({ name, node, state, restarts, inbox, gauges, cause }, nowS) {
  const { queued = 0, ...figures } = gauges;
  const shown = Object.entries(figures).filter(([, value]) => value !== "");
  return [
    [name, name.includes("/") && !name.startsWith("gateway") ? "inner" : ""],
    [node],
    [state, state === "running" ? "good" : "error"],
    [restarts, restarts ? "warning" : "dim"],
    [inbox + queued, "dim"],
    [shown.map((pair) => figureText(pair, nowS)).join(", "), "dim"],
    [cause, "warning"],
  ];
}

function totalsRow([name, { frames, dropped, jobs }]) {
  const lost = Object.entries(dropped).map(([cause, count]) => `${count} lost: ${cause}`);
  const ended = Object.entries(jobs).filter(([, count]) => count);
  return [
    [name],
    [frames],
    [lost.join(", ") || "none", lost.length ? "warning" : "dim"],
    [ended.map(([result, count]) => `${count} ${result}`).join(", ") || "none", ended.length ? "" : "dim"],
  ];
}

export const startSystem = () => ({
  open() {},
  update({ actors, totals, health, now_s }) {
    showProblems($("system-problems"), health.problems);
    const disks = actors.filter(({ gauges }) => "free_bytes" in gauges);
    const free = disks.map(({ node, gauges }) => `${node} ${(gauges.free_bytes / 1e9).toFixed(1)} GB free`.trim());
    setText($("disk"), free.join(", "), disks.some(({ gauges }) => gauges.low) ? "warning" : "dim");
    showTable($("totals"), Object.entries(totals).map(totalsRow));
    const ordered = actors.toSorted((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    showTable($("actors"), ordered.map((actor) => actorRow(actor, now_s)));
  },
});
