// One array: its settings, its exposures and its latest image.
import { AcquireForm } from "./acquire-form.js";
import { act, command } from "./commands.js";
import { $, element, setText, showChoices, showList } from "./dom.js";
import { downloadLink, filesOf } from "./files.js";
import { RESULT_TONES, dateOf, dayOf, duration, when } from "./format.js";
import { conditionOf, gaugesOf, jobsTag, timeLeft } from "./instruments.js";
import { boxBetween } from "./overlay.js";
import { RequestError, poll } from "./polling.js";
import { getData, requestIn } from "./requests.js";
import { Viewer } from "./viewer.js";

const SETTINGS_MS = 2000;
const FILES_MS = 1000;
const LISTED_JOBS = 8;
const LISTED_FILES = 12;

class ObservingView {
  #arrays;
  #array;
  #report;
  #estimate = null;
  #estimated = null; // the changes that `#estimate` is for
  #isStarting = false;
  #filesTag = "";
  #isHeaderOld = true;

  constructor(arrays, fields) {
    this.#arrays = arrays;
    this.viewer = new Viewer($("array-viewer"));
    this.form = new AcquireForm(fields, { onChange: () => this.#changed(), onDraw: () => this.#drawSubarray() });
    this.loadEstimateNow = poll($("observing"), SETTINGS_MS, () => this.#loadEstimate());
    const loadResultsNow = poll($("observing"), FILES_MS, () => this.#loadResults());
    this.viewer.onImage = () => {
      this.#isHeaderOld = true;
      loadResultsNow();
    };
    const outcome = $("acquire-outcome");
    $("go").onclick = () => $("go").ariaDisabled !== "true" && act(outcome, () => this.#go());
    $("stop").onclick = () => act(outcome, () => this.#stop());
    $("abort").onclick = () => act(outcome, () => command(`${this.#target} abort`).then(() => ""));
    $("settings").onsubmit = (event) => {
      event.preventDefault();
      act(outcome, () => this.#apply().then(() => "Settings applied."));
    };
    $("revert").onclick = () => {
      this.form.forget();
      this.form.follow(this.#estimate.settings);
      this.#changed();
    };
    $("together-label").hidden = arrays.length < 2;
  }

  open(name) {
    const array = this.#arrays.find((each) => each.name === name) ?? this.#array ?? this.#arrays[0];
    const choices = this.#arrays.map((each) => ({ href: `#observing/${each.name}`, label: each.name }));
    showChoices($("arrays"), choices, array.name);
    if (array === this.#array) return;
    this.#array = array;
    this.#estimate = this.#estimated = null;
    this.#filesTag = "";
    this.viewer.watch(array.name);
    this.form.forget();
    for (const id of ["header", "array-files", "acquire-outcome", "shortest", "total"]) $(id).replaceChildren();
  }

  update(report) {
    if (this.#report?.error && !report.error) {
      setText($("acquire-outcome"), "");
      this.loadEstimateNow();
    }
    this.#report = report;
    const gauges = gaugesOf(report, this.#array.name);
    const isExposing = gauges.state === "exposing";
    setText($("array-condition"), ...conditionOf(report, this.#array.name));
    setText($("array-done"), isExposing ? gauges.done : "");
    setText($("remaining"), isExposing ? timeLeft(gauges) : "");
    $("array-progress").value = isExposing ? gauges.progress : 0;
    $("array-days").href = `#day/${this.#array.name}/${dateOf(dayOf(report.now_s))}`;
    if (this.wasExposing && !isExposing && $("acquire-outcome").dataset.tone === "good") setText($("acquire-outcome"), "");
    this.wasExposing = isExposing;
    this.#enableControls();
  }

  /** Go, Stop and Abort are for every array if they are started together. */
  get #target() {
    return $("together").checked ? "Acquire" : `Acquire${this.#array.number}`;
  }

  /** Stop and Abort are never disabled, since what the page knows may be old. */
  #enableControls() {
    const changes = this.form.changes();
    const isRefused = changes === this.#estimated && Boolean(this.#estimate?.problem);
    const isIdle = !this.#report.error && gaugesOf(this.#report, this.#array.name).state === "idle";
    $("go").ariaDisabled = String(!isIdle || isRefused || this.#isStarting); // it keeps the focus
    $("apply").disabled = $("revert").disabled = !changes;
    $("settings-fields").disabled = !this.form.isLoaded;
  }

  #changed() {
    this.#enableControls();
    this.#showSubarrays();
    this.loadEstimateNow();
  }

  async #apply() {
    const changes = this.form.changes();
    if (!changes) return;
    await command(`Acquire${this.#array.number} configure ${changes}`);
    if (changes === this.form.changes()) this.form.accept();
    this.#enableControls();
  }

  async #go() {
    const target = this.#target;
    this.#isStarting = true;
    this.#enableControls();
    try {
      await this.#apply();
      await command(`${target} go`);
    } finally {
      this.#isStarting = false;
    }
    return "";
  }

  async #stop() {
    await command(`${this.#target} stop`);
    return this.wasExposing ? "Stopping after the exposure in hand." : "";
  }

  #drawSubarray() {
    const onDone = (from, to) => {
      const [x, y, ...drawn] = boxBetween(from, to);
      const size = drawn.map((side, axis) => Math.max(side, this.#estimate.min_subarray[axis]));
      const corner = [x, y].map((value, axis) => Math.min(value, this.viewer.viewport.size[axis] - size[axis]));
      this.form.fields.get("subarray").addBox([...corner, ...size]);
    };
    this.viewer.setSketch({ shape: "box", hint: "Drag a box, or click two corners.", onDone });
  }

  #showSubarrays() {
    const boxes = this.form.fields.get("subarray").boxes();
    const scanned = this.form.changes() === this.#estimated ? this.#estimate.scanned : [];
    this.viewer.setMarks([
      ...scanned.map((box) => ({ style: "scanned", box })),
      ...boxes.map((box, at) => ({ style: "asked", box: box.map(Number), label: String(at + 1) })),
    ]);
  }

  async #loadEstimate() {
    const array = this.#array;
    const options = this.form.changes();
    const applied = this.form.timesAccepted;
    if (this.#report.error) return setText($("settings-problem"), this.form.isLoaded ? "" : "RECOVER to see the settings.", "dim");
    try {
      const estimate = await requestIn("data", `estimate/${array.name}`, { body: { options } });
      if (array === this.#array && applied === this.form.timesAccepted) this.#showEstimate(estimate, options);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      setText($("settings-problem"), error.message, "warning");
    }
  }

  #showEstimate(estimate, options) {
    const { settings, size, shortest_ms, total_s, problem } = estimate;
    this.#estimate = estimate;
    this.#estimated = options;
    this.form.follow(settings);
    if (size) this.viewer.expectArray(size);
    setText($("shortest"), shortest_ms === null ? "–" : `${shortest_ms} ms`);
    setText($("total"), total_s === null ? "–" : duration(total_s));
    setText($("settings-problem"), problem, "error");
    this.#showSubarrays();
    this.#enableControls();
  }

  async #loadResults() {
    const { name } = this.#array;
    if (this.#isHeaderOld) {
      const cards = await getData(`header/${name}`);
      if (name !== this.#array.name) return;
      this.#isHeaderOld = false;
      showHeader(cards);
    }
    const tag = `${jobsTag(this.#report, name)} ${gaugesOf(this.#report, name).done}`;
    if (tag === this.#filesTag) return;
    const { jobs } = await getData("jobs", { instrument: name, limit: LISTED_JOBS, files: LISTED_FILES });
    if (name !== this.#array.name) return;
    showJobs(jobs, this.#report.now_s);
    if (!jobs.some(({ result }) => result === "running")) this.#filesTag = tag;
  }
}

function showHeader(cards) {
  const make = ([key]) => element("tr", {}, element("th", { scope: "row" }, key), element("td"));
  showList($("header"), cards, ([key]) => key, make, (row, [, value]) => setText(row.lastChild, value));
}

/** A line for each file, newest first, and one for each job that fell short. */
function showJobs(jobs, nowS) {
  const lines = jobs.flatMap((job) => {
    const files = filesOf(job).map((file) => ({ key: file.path, job, file }));
    const isShort = !["complete", "running", "planned"].includes(job.result);
    return [...(isShort ? [{ key: `${job.id} ${job.result}`, job }] : []), ...files.reverse()];
  });
  function make({ job, file }) {
    const time = element("time", { title: "When its sequence began" }, when(job.due_s, nowS));
    if (file) return element("li", {}, downloadLink(file), time);
    const text = [job.result, job.cause?.kind].filter(Boolean).join(": ");
    return element("li", {}, element("span", { "data-tone": RESULT_TONES[job.result] }, text), time);
  }
  showList($("array-files"), lines.slice(0, LISTED_FILES), ({ key }) => key, make);
}

export const startObserving = (arrays, fields) => new ObservingView(arrays, fields);
