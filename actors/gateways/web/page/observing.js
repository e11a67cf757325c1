// One array at a time: its settings, its exposures and its latest image.
import { AcquireForm } from "./acquire-form.js";
import { ArrayFiles, showHeader } from "./array-results.js";
import { act, actOnce, command, outcomeOf, setUsable } from "./commands.js";
import { $, clamp, setText, showChoices } from "./dom.js";
import { dateOf, dayOf, listed } from "./format.js";
import { chooseInstrument, conditionOf, gaugesOf, timeLeft } from "./instruments.js";
import { boxBetween } from "./overlay.js";
import { RequestError, poll, within } from "./polling.js";
import { Viewer } from "./viewer.js";

const SETTINGS_MS = 2000;
const RESULTS_MS = 1000;
const CHECK_MS = 3000; // downloads can hold an estimate up, and must not make a Go late
const UNCHECKED = { problem: "", cautions: [] };

export class ObservingView {
  #forms;
  #form;
  #report;
  #viewer = new Viewer($("array-viewer"), showHeader);
  #files = new ArrayFiles();
  #outcome = $("acquire-outcome");
  #refreshFormNow = poll($("observing"), SETTINGS_MS, () => this.#refreshForm());
  #isExposing = false;
  #wasStartedTogether = false;

  constructor(arrays, fields) {
    const links = {
      onChange: () => {
        this.#showForm();
        this.#refreshFormNow();
      },
      onApply: () => act(this.#outcome, async () => outcomeOf("Settings applied.", await this.#apply([this.#form]))),
      startedWith: (form) => (this.#isTogether ? this.#forms.filter((other) => other !== form) : []),
      onDraw: () => this.#drawSubarray(),
    };
    this.#forms = arrays.map((array) => new AcquireForm(array, fields, links));
    poll($("observing"), RESULTS_MS, () => this.#files.refresh(this.#report));
    $("go").onclick = () => actOnce($("go"), this.#outcome, () => this.#go());
    $("stop").onclick = () => {
      if ($("stop").isUsable) act(this.#outcome, () => this.#stop());
    };
    $("abort").onclick = () => act(this.#outcome, () => command(`${this.#target} abort`).then(() => outcomeOf("")));
    $("together-label").hidden = arrays.length < 2;
    $("together").checked = arrays.length > 1 && localStorage.getItem("together") === "true";
    $("together").onchange = () => {
      localStorage.setItem("together", this.#isTogether);
      links.onChange();
    };
  }

  open(asked) {
    const names = this.#forms.map(({ array }) => array.name);
    const name = chooseInstrument(names, asked);
    const form = this.#forms[names.indexOf(name)];
    showChoices($("arrays"), names.map((each) => ({ href: `#observing/${each}`, label: each })), name);
    if (form === this.#form) return;
    this.#form = form;
    $("settings").replaceChildren(form.parts.root);
    this.#viewer.watch(name);
    this.#files.open(name);
    setText(this.#outcome, "");
  }

  update(report) {
    const { name } = this.#form.array;
    const gauges = gaugesOf(report, name);
    const isExposing = gauges.state === "exposing";
    const hasRecovered = this.#report?.error && !report.error;
    const hasEnded = this.#isExposing && !isExposing;
    this.#report = report;
    this.#isExposing = isExposing;
    this.#followOthersStart();
    if (hasRecovered) this.#refreshFormNow();
    if (hasRecovered || (hasEnded && this.#outcome.dataset.tone !== "warning")) setText(this.#outcome, "");
    setText($("array-condition"), ...conditionOf(report, name));
    setText($("array-done"), isExposing ? gauges.done : "");
    setText($("remaining"), isExposing ? timeLeft(gauges) : "");
    $("array-progress").value = isExposing ? gauges.progress : 0;
    $("array-days").href = `#day/${name}/${dateOf(dayOf(report.now_s))}`;
    this.#enableButtons();
  }

  get #isTogether() {
    return $("together").checked;
  }

  /** Go, Stop and Abort are for every array if they are started together. */
  get #target() {
    return this.#isTogether ? "Acquire" : `Acquire${this.#form.array.number}`;
  }

  get #targetForms() {
    return this.#isTogether ? this.#forms : [this.#form];
  }

  /** Arrays that were started together, by whoever, are stopped together unless the user unticks that. */
  #followOthersStart() {
    const isStartedTogether = this.#forms.some(({ array }) => gaugesOf(this.#report, array.name).together);
    if (isStartedTogether && !this.#wasStartedTogether) $("together").checked = true;
    this.#wasStartedTogether = isStartedTogether;
  }

  /** Abort is never off, nor Stop outside ERROR, since what the page knows may be old. */
  #enableButtons() {
    const { error } = this.#report;
    const gauges = this.#targetForms.map(({ array }) => gaugesOf(this.#report, array.name));
    const isIdle = !error && gauges.every(({ state }) => state === "idle");
    setUsable($("go"), isIdle && !this.#form.currentEstimate?.problem);
    setUsable($("stop"), !error || gauges.some(({ done }) => done));
  }

  /** Send these forms' changes, unless one would be refused. Gives what their user should know. */
  async #apply(forms) {
    const cautions = [];
    const labelled = (form, text) => (form === this.#form ? text : `${form.array.name}: ${text}`);
    for (const form of forms) {
      const estimate = await within(CHECK_MS, form.check(), UNCHECKED);
      if (estimate.problem) throw new RequestError(labelled(form, form.inUsersWords(estimate.problem)));
      cautions.push(...estimate.cautions.map((text) => labelled(form, form.inUsersWords(text))));
    }
    const applied = [];
    for (const form of forms) {
      try {
        if (await form.apply()) applied.push(form.array.name);
      } catch (error) {
        error.message = labelled(form, form.inUsersWords(error.message));
        if (applied.length) error.message += `. The changes to ${listed(applied)} were applied.`;
        throw error;
      }
    }
    return cautions;
  }

  async #go() {
    const [target, form] = [this.#target, this.#form];
    const cautions = await this.#apply(this.#targetForms);
    try {
      await command(`${target} go`);
    } catch (error) {
      error.message = form.inUsersWords(error.message);
      throw error;
    }
    return outcomeOf("", cautions);
  }

  async #stop() {
    const isOwn = ({ array }) => this.#targetForms.some((form) => form.array === array);
    const exposing = this.#forms.filter(({ array }) => gaugesOf(this.#report, array.name).done);
    const others = exposing.filter((form) => !isOwn(form)).map(({ array }) => `${array.name} goes on.`);
    await command(`${this.#target} stop`);
    return outcomeOf(exposing.some(isOwn) ? "Stopping after the exposure in hand." : "", others);
  }

  async #refreshForm() {
    if (this.#report.error) this.#form.showError();
    else await this.#form.refresh();
    this.#showForm();
  }

  #showForm() {
    const { estimate, currentEstimate, subarrays } = this.#form;
    if (estimate?.size) this.#viewer.expectArray(estimate.size);
    this.#viewer.setMarks([
      ...(currentEstimate?.scanned ?? []).map((box) => ({ style: "scanned", box })),
      ...subarrays.boxes().map((box, at) => ({ style: "asked", box: box.map(Number), label: String(at + 1) })),
    ]);
    this.#enableButtons();
  }

  /** A box that is too small grows to the detector's minimum. */
  #drawSubarray() {
    const { estimate, subarrays } = this.#form;
    const onDone = (from, to) => {
      const [x, y, ...drawn] = boxBetween(from, to);
      const whole = estimate.size ?? this.#viewer.viewport.size;
      const size = drawn.map((side, axis) => clamp(side, estimate.min_subarray[axis], whole[axis]));
      const corner = [x, y].map((value, axis) => Math.min(value, whole[axis] - size[axis]));
      subarrays.addBox([...corner, ...size]);
    };
    this.#viewer.setSketch({ shape: "box", hint: "Drag a box, or click two corners.", onDone });
  }
}
