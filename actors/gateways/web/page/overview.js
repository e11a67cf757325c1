// A tile for every instrument.
import { $, fromTemplate, setText } from "./dom.js";
import { downloadLink, filesOf, getPicture, isGaps, isPictured, showBlob } from "./files.js";
import { KIND_NAMES, RESULT_TONES, dateOf, dayOf, roughly, when } from "./format.js";
import { showProblems } from "./headline.js";
import { collectionsOf, conditionOf, gaugesOf, jobsTag, problemsOf, timeLeft } from "./instruments.js";
import { poll, rethrowBugs } from "./polling.js";
import { getData, getView } from "./requests.js";

const PICTURES_MS = 2000;
const JOBS_MS = 3000;
const LARGEST_SIDE = 640;
const SEARCHED_JOBS = 5; // for a picture
const ENDED = "complete,partial,missed,refused,cancelled";

class Tile {
  #seen = 0;
  #jobsTag = "";
  #standIn = null; // the latest file, shown until there is a live image
  plannedJob = null;

  constructor({ name, kind }) {
    this.name = name;
    this.parts = fromTemplate("tile");
    this.parts.root.ariaLabel = name;
    this.parts.name.textContent = name;
    this.parts.name.href = `#${kind === "array" ? "observing" : "station"}/${name}`;
  }

  update(report) {
    const { parts, name } = this;
    const { last_frame_s, node, working } = report.totals[name];
    const [condition, tone] = conditionOf(report, name);
    setText(parts.condition, condition, tone);
    setText(parts.node, node);
    parts.root.dataset.trouble = working ? (problemsOf(report, name).length ? "warning" : "") : "error";
    const age = last_frame_s ? `${roughly(report.now_s - last_frame_s)} ago` : "none yet";
    setText(parts.age, age, working ? "" : "error");
    const [doing, fraction] = this.#activity(report);
    setText(parts.doing, doing);
    parts.activity.hidden = !doing;
    parts.progress.value = fraction;
    const next = this.plannedJob;
    const isAhead = next?.due_s > report.now_s;
    const due = next && (isAhead ? `in ${roughly(next.due_s - report.now_s)}` : "now");
    setText(parts.next, next ? `${KIND_NAMES[next.kind]} ${due}` : "none planned", next ? "" : "dim");
    parts.next.title = next ? `${when(next.due_s, report.now_s)} UTC` : "";
  }

  #activity(report) {
    const gauges = gaugesOf(report, this.name);
    if (gauges.state === "exposing") return [`${gauges.done}, ${timeLeft(gauges)}`, gauges.progress];
    const [first, ...others] = collectionsOf(report, this.name);
    if (!first) return ["", 0];
    const more = others.length ? ", and more" : "";
    return [`${KIND_NAMES[first.kind]}: ${first.done} of ${first.due}${more}`, first.done / first.due];
  }

  async loadPicture() {
    const { picture, stage, empty } = this.parts;
    const side = (pixels) => Math.min(Math.max(pixels, 16), LARGEST_SIDE);
    const size = { width: side(stage.clientWidth), height: side(stage.clientHeight) };
    const view = await getView("pictures", this.name, { ...size, quality: 65, seen: this.#seen });
    this.#seen = view?.about.tag ?? this.#seen;
    const standIn = !this.#seen && this.#standIn;
    this.#standIn = null;
    if (!view && !standIn) return;
    showBlob(picture, view?.blob ?? (await getPicture(standIn)));
    empty.hidden = true;
  }

  async loadLastJob(report) {
    const tag = jobsTag(report, [this.name]);
    if (tag === this.#jobsTag) return;
    const last = { instrument: this.name, result: ENDED, until: report.now_s, limit: SEARCHED_JOBS, files: 2 };
    const { jobs } = await getData("jobs", last);
    const [job] = jobs;
    this.#standIn = jobs.map((each) => filesOf(each).findLast(isPictured)).find(Boolean);
    this.#jobsTag = tag;
    if (!job) return;
    const file = filesOf(job).findLast(({ path }) => !isGaps(path));
    this.parts.last.href = `#day/${this.name}/${dateOf(dayOf(job.due_s))}`;
    this.parts.last.title = `${KIND_NAMES[job.kind]}, due ${when(job.due_s, report.now_s)} UTC`;
    this.parts.last.dataset.tone = RESULT_TONES[job.result];
    setText(this.parts.lastKind, KIND_NAMES[job.kind]);
    setText(this.parts.lastResult, job.result);
    this.parts.file.replaceChildren(file && job.kind !== "products" ? downloadLink(file, "File") : "");
  }
}

export function startOverview({ instruments }) {
  const tiles = instruments.map((instrument) => new Tile(instrument));
  let latest = null;
  $("tiles").replaceChildren(...tiles.map(({ parts }) => parts.root));
  $("tiles").dataset.count = tiles.length;

  poll($("tiles"), PICTURES_MS, async () => {
    for (const tile of tiles) {
      if ($("tiles").offsetParent) await tile.loadPicture().catch(rethrowBugs);
    }
  });
  poll($("tiles"), JOBS_MS, async () => {
    const { jobs } = await getData("jobs", { result: "planned", files: 1 });
    for (const tile of tiles) tile.plannedJob = jobs.findLast(({ instrument }) => instrument === tile.name);
    for (const tile of tiles) await tile.loadLastJob(latest);
  });

  return {
    open() {},
    update(report) {
      latest = report;
      showProblems($("problems"), report.health.problems);
      for (const tile of tiles) tile.update(report);
    },
  };
}
