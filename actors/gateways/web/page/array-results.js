// The header of the array's image that is shown, and its latest files.
import { $, element, setText, showList } from "./dom.js";
import { downloadLink, filesOf } from "./files.js";
import { RESULT_TONES, causeText, listed, when } from "./format.js";
import { jobsTag } from "./instruments.js";
import { getData } from "./requests.js";

const LISTED_JOBS = 12;
const LISTED_LINES = 12;
const FIRST_KEYWORDS = ["OBJECT", "OBSTYPE", "DATE-OBS", "EXPTIME", "CBMODE", "CO_ADDS", "CYCLE"];

/** `changed` has the keywords whose text is not as it was given. */
export function showHeader(cards, changed) {
  const rank = ([key]) => (FIRST_KEYWORDS.includes(key) ? FIRST_KEYWORDS.indexOf(key) : FIRST_KEYWORDS.length);
  const make = ([key]) => element("tr", {}, element("th", { scope: "row" }, key), element("td"));
  const ordered = cards.toSorted((a, b) => rank(a) - rank(b));
  const update = (row, [key, value]) => setText(row.lastChild, value, changed.includes(key) ? "warning" : "");
  showList($("header"), ordered, ([key]) => key, make, update);
  setText($("header-note"), changed.length ? `The text of ${listed(changed)} was changed, since FITS holds only plain ASCII.` : "");
}

/** A line for each file, newest first, and one for each job that fell short. A job's first has its time. */
function showJobs(jobs, nowS) {
  const lines = jobs.flatMap((job) => {
    const own = filesOf(job).map((file) => ({ key: file.path, job, file }));
    if (!["complete", "running", "planned"].includes(job.result)) own.push({ key: `${job.id} ${job.result}`, job });
    if (own.length && job.files.length < LISTED_LINES) own[0].time = when(job.due_s, nowS);
    return own.reverse();
  });
  function make({ job, file }) {
    const text = job.result === "cancelled" ? job.cause?.kind : [job.result, job.cause?.kind].filter(Boolean).join(": ");
    const outcome = element("span", { "data-tone": RESULT_TONES[job.result], title: job.cause ? causeText(job.cause) : "" }, text ?? job.result);
    return element("li", {}, file ? downloadLink(file) : outcome, element("time", { title: "When its sequence began" }));
  }
  showList($("array-files"), lines.slice(0, LISTED_LINES), ({ key }) => key, make, (item, { time = "" }) => setText(item.lastChild, time));
}

export class ArrayFiles {
  #name = "";
  #jobsTag = "";

  open(name) {
    this.#name = name;
    this.#jobsTag = "";
    $("array-files").replaceChildren();
  }

  /** Fetch them, if they may have changed. */
  async refresh(report) {
    const name = this.#name;
    const tag = jobsTag(report, [name]);
    if (tag === this.#jobsTag) return;
    const { jobs } = await getData("jobs", { instrument: name, limit: LISTED_JOBS, files: LISTED_LINES });
    if (name !== this.#name) return;
    showJobs(jobs, report.now_s);
    if (!jobs.some(({ result }) => result === "running")) this.#jobsTag = tag; // its files come at any time
  }
}
