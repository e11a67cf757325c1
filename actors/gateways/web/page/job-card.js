// One job of a day: how it ended, its pictures, its gaps and its downloads.
import { breakable, element } from "./dom.js";
import { downloadLink, filesOf, isGaps, isPictured, thumbnail } from "./files.js";
import { KIND_NAMES, RESULT_TONES, causeText, clockTime, counted, fileName, when } from "./format.js";
import { query, requestIn } from "./requests.js";

const FILES_AT_ONCE = 24;
const LISTED_GAPS = 200;
const UNITS = { planview: "camera", sequence: "read", script: "read" };

/** Without the time and camera that begin an Argus name, which the card already gives. */
const shortName = (path) => fileName(path).replace(/^\d{9,}\.(.*\.)?c(\d+|x)\.(?=.*\.)/, "");

function figure(file) {
  const caption = element("figcaption", {}, downloadLink(file, shortName(file.path)));
  if (isPictured(file)) return element("figure", {}, thumbnail(file), caption);
  return element("figure", { className: "plain" }, caption);
}

function fileList(files) {
  const list = element("div", { className: "figures" });
  const waiting = files.toSorted((a, b) => isPictured(b) - isPictured(a));
  const more = element("button", { type: "button", onclick: showMore });
  function showMore() {
    more.before(...waiting.splice(0, FILES_AT_ONCE).map(figure));
    more.textContent = `${waiting.length} more`;
    more.hidden = !waiting.length;
  }
  list.append(more);
  showMore();
  return list;
}

function gapsTable({ gaps }) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));
  const time = (timeS) => (timeS ? clockTime(timeS) : "");
  const rows = gaps
    .slice(0, LISTED_GAPS)
    .map((gap) => row("td", [time(gap.first_time_s), time(gap.last_time_s), gap.count || "unknown", gap.cause]));
  const table = element("table", {}, row("th", ["From", "To", "Frames", "Cause"]), ...rows);
  if (gaps.length > LISTED_GAPS) table.createCaption().append(`The first ${LISTED_GAPS} of ${gaps.length}`);
  return table;
}

function gapsOf(file) {
  const place = element("div", {}, "Loading…");
  const details = element("details", { className: "gaps" }, element("summary", {}, "Gaps"), place);
  details.append(downloadLink(file, shortName(file.path)));
  details.ontoggle = async () => {
    if (!details.open) return;
    try {
      place.replaceChildren(gapsTable(await requestIn("data", `file?${query(file)}`)));
    } catch (error) {
      place.replaceChildren(element("span", { "data-tone": "error" }, error.message));
    }
  };
  return details;
}

function factsOf(job) {
  const facts = [];
  const due = counted(job.frames_due, UNITS[job.kind] ?? "frame");
  if (job.turns > 1) facts.push(`${job.turns} turns, to ${when(job.last_due_s ?? job.due_s, job.due_s)}`);
  else if (job.frames_due && job.ended_s === null) facts.push(due);
  else if (job.frames_due) facts.push(`${job.frames_written} of ${due}`);
  if (job.node) facts.push(`on ${job.node}`);
  if (job.upload) facts.push(`upload ${job.upload}`);
  if (job.deleted.length) facts.push(`${counted(job.deleted.length, "file")} deleted for ${job.deleted_for}`);
  return facts.join(" · ");
}

export function jobCard(job, dayStartS) {
  const tone = RESULT_TONES[job.result];
  const files = filesOf(job);
  const data = files.filter(({ path }) => !isGaps(path));
  const about = element(
    "div",
    { className: "about" },
    element("h3", { title: job.name }, element("time", {}, when(job.due_s, dayStartS)), ` ${KIND_NAMES[job.kind]}`),
    element("span", { className: "badge", "data-tone": tone }, job.result),
    element("p", { "data-tone": "dim" }, factsOf(job)),
  );
  const body = element("div", { className: "body" });
  if (job.cause) body.append(element("p", { "data-tone": tone }, ...breakable(causeText(job.cause))));
  if (data.length) body.append(fileList(data));
  body.append(...files.filter(({ path }) => isGaps(path)).map(gapsOf));
  return element("article", { className: data.length ? "job panel" : "job panel brief" }, about, body);
}
