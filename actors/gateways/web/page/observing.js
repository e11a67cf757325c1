// One array at a time: its settings, its exposures and its latest image.
import { AcquireForm } from "./acquire-form.js";
import { ArrayResults } from "./array-results.js";
import { act, command } from "./commands.js";
import { $, clamp, setText, showChoices } from "./dom.js";
import { dateOf, dayOf } from "./format.js";
import { conditionOf, gaugesOf, timeLeft } from "./instruments.js";
import { boxBetween } from "./overlay.js";
import { poll } from "./polling.js";
import { Viewer } from "./viewer.js";

const SETTINGS_MS = 2000;
const RESULTS_MS = 1000;

export class ObservingView {
  #forms;
  #form;
  #report;
  #viewer = new Viewer($("array-viewer"));
  #results = new ArrayResults();
  #outcome = $("acquire-outcome");
  #refreshFormNow = poll($("observing"), SETTINGS_MS, () => this.#refreshForm());
  #isStarting = false;
  #isExposing = false;

  constructor(arrays, fields) {
    const links = {
      onChange: () => {
        this.#showForm();
        this.#refreshFormNow();
      },
      onApply: () => act(this.#outcome, () => this.#form.apply().then(() => "Settings applied.")),
      onDraw: () => this.#drawSubarray(),
    };
    this.#forms = arrays.map((array) => new AcquireForm(array, fields, links));
    poll($("observing"), RESULTS_MS, () => this.#results.refresh(this.#report, this.#viewer.imageTag));
    $("go").onclick = () => $("go").ariaDisabled !== "true" && act(this.#outcome, () => this.#go());
    $("stop").onclick = () => act(this.#outcome, () => this.#stop());
    $("abort").onclick = () => act(this.#outcome, () => command(`${this.#target} abort`).then(() => ""));
    $("together-label").hidden = arrays.length < 2;
  }

  open(name) {
    const form = this.#forms.find(({ array }) => array.name === name) ?? this.#form ?? this.#forms[0];
    const choices = this.#forms.map(({ array }) => ({ href: `#observing/${array.name}`, label: array.name }));
    showChoices($("arrays"), choices, form.array.name);
    if (form === this.#form) return;
    this.#form = form;
    $("settings").replaceChildren(form.parts.root);
    this.#viewer.watch(form.array.name);
    this.#results.open(form.array.name);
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
    if (hasRecovered) this.#refreshFormNow();
    if (hasRecovered || hasEnded) setText(this.#outcome, "");
    setText($("array-condition"), ...conditionOf(report, name));
    setText($("array-done"), isExposing ? gauges.done : "");
    setText($("remaining"), isExposing ? timeLeft(gauges) : "");
    $("array-progress").value = isExposing ? gauges.progress : 0;
    $("array-days").href = `#day/${name}/${dateOf(dayOf(report.now_s))}`;
    this.#enableGo();
  }

  /** Go, Stop and Abort are for every array if they are started together. */
  get #target() {
    return $("together").checked ? "Acquire" : `Acquire${this.#form.array.number}`;
  }

  /** Stop and Abort are never disabled, since what the page knows may be old. */
  #enableGo() {
    const isIdle = !this.#report.error && gaugesOf(this.#report, this.#form.array.name).state === "idle";
    const isRefused = Boolean(this.#form.currentEstimate?.problem);
    $("go").ariaDisabled = String(!isIdle || isRefused || this.#isStarting); // unlike `disabled`, it keeps the focus
  }

  async #go() {
    const target = this.#target;
    const forms = $("together").checked ? this.#forms : [this.#form];
    this.#isStarting = true;
    this.#enableGo();
    try {
      for (const form of forms) await form.apply();
      await command(`${target} go`);
    } finally {
      this.#isStarting = false;
    }
    return "";
  }

  async #stop() {
    await command(`${this.#target} stop`);
    return this.#isExposing ? "Stopping after the exposure in hand." : "";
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
    this.#enableGo();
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
