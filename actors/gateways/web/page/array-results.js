// An array's latest header and files.
import { $, element, setText, showList } from "./dom.js";
import { downloadLink, filesOf } from "./files.js";
import { RESULT_TONES, when } from "./format.js";
import { jobsTag } from "./instruments.js";
import { getData } from "./requests.js";

const LISTED_JOBS = 12;
const LISTED_LINES = 12;
const FIRST_KEYWORDS = ["OBJECT", "OBSTYPE", "DATE-OBS", "EXPTIME", "CBMODE", "CO_ADDS", "CYCLE"];

function showHeader(cards) {
  const rank = ([key]) => (FIRST_KEYWORDS.includes(key) ? FIRST_KEYWORDS.indexOf(key) : FIRST_KEYWORDS.length);
  const make = ([key]) => element("tr", {}, element("th", { scope: "row" }, key), element("td"));
  const ordered = cards.toSorted((a, b) => rank(a) - rank(b));
  showList($("header"), ordered, ([key]) => key, make, (row, [, value]) => setText(row.lastChild, value));
}

/** A line for each file, newest first, and one for each job that fell short. A job's first has its time. */
function showJobs(jobs, nowS) {
  const lines = jobs.flatMap((job) => {
    const own = filesOf(job).map((file) => ({ key: file.path, job, file }));
    if (!["complete", "running", "planned"].includes(job.result)) own.push({ key: `${job.id} ${job.result}`, job });
    if (own.length && job.files.length < LISTED_LINES) own[0].time = when(job.due_s, nowS);
    return own.reverse();
  });
  function make({ job, file, time = "" }) {
    const text = job.result === "cancelled" ? job.cause?.kind : [job.result, job.cause?.kind].filter(Boolean).join(": ");
    const outcome = element("span", { "data-tone": RESULT_TONES[job.result], title: job.cause?.detail ?? "" }, text ?? job.result);
    return element("li", {}, file ? downloadLink(file) : outcome, element("time", { title: "When its sequence began" }, time));
  }
  showList($("array-files"), lines.slice(0, LISTED_LINES), ({ key }) => key, make);
}

export class ArrayResults {
  #name = "";
  #imageTag = 0;
  #jobsTag = "";

  open(name) {
    this.#name = name;
    this.#imageTag = 0;
    this.#jobsTag = "";
    for (const id of ["header", "array-files"]) $(id).replaceChildren();
  }

  /** Fetch whichever has changed. */
  async refresh(report, imageTag) {
    const name = this.#name;
    if (imageTag !== this.#imageTag) {
      const cards = await getData(`header/${name}`);
      if (name !== this.#name) return;
      this.#imageTag = imageTag;
      showHeader(cards);
    }
    const tag = jobsTag(report, [name]);
    if (tag === this.#jobsTag) return;
    const { jobs } = await getData("jobs", { instrument: name, limit: LISTED_JOBS, files: LISTED_LINES });
    if (name !== this.#name) return;
    showJobs(jobs, report.now_s);
    if (!jobs.some(({ result }) => result === "running")) this.#jobsTag = tag; // its files come at any time
  }
}
