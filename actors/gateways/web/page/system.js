// The actor tree, the disks and the frames lost.
import { $, element, setText, showList } from "./dom.js";
import { showProblems } from "./headline.js";

/** Each row is a list of cells, and each cell `[text, tone]`. The first cell tells the rows apart. */
function showTable(body, rows) {
  const make = (cells) => element("tr", {}, ...cells.map(() => element("td")));
  showList(body, rows, ([[name]]) => name, make, (row, cells) => {
    cells.forEach(([text, tone = ""], at) => setText(row.children[at], text, tone));
  });
}

function actorRow({ name, node, state, restarts, inbox, gauges, cause }) {
  const { queued = 0, ...figures } = gauges;
  const shown = Object.entries(figures).filter(([, value]) => value !== "");
  return [
    [name, name.includes("/") && !name.startsWith("gateway") ? "inner" : ""],
    [node],
    [state, state === "running" ? "good" : "error"],
    [restarts, restarts ? "warning" : "dim"],
    [inbox + queued, "dim"],
    [shown.map((pair) => pair.join(" ")).join(", "), "dim"],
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
  update({ actors, totals, health }) {
    showProblems($("system-problems"), health.problems);
    const disks = actors.filter(({ gauges }) => "free_bytes" in gauges);
    const free = disks.map(({ node, gauges }) => `${node} ${(gauges.free_bytes / 1e9).toFixed(1)} GB free`.trim());
    setText($("disk"), free.join(", "), disks.some(({ gauges }) => gauges.low) ? "warning" : "dim");
    showTable($("totals"), Object.entries(totals).map(totalsRow));
    const ordered = actors.toSorted((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    showTable($("actors"), ordered.map(actorRow));
  },
});
