// Starting a collection.
import { act, command, nowS } from "./commands.js";
import { $, setText } from "./dom.js";
import { KIND_NAMES, duration, joinWords, when } from "./format.js";
import { RequestError } from "./polling.js";

const SUFFIXES = { raw: "raw", stack: "ras" };
const PIXELS_A_COMMAND = 2000;
const MAX_LINE_PIXELS = 20000;

/** Every pixel from one end to the other. */
function pixelsAlong([from, to]) {
  const steps = Math.max(...from.map((value, axis) => Math.abs(to[axis] - value)));
  if (steps >= MAX_LINE_PIXELS) throw new RequestError(`A line may have up to ${MAX_LINE_PIXELS} pixels.`);
  const pixel = (at) => from.map((value, axis) => Math.round(value + ((to[axis] - value) * at) / (steps || 1)));
  return Array.from({ length: steps + 1 }, (_, at) => pixel(at));
}

export class CollectForm {
  #form = $("collect");
  #inputs = this.#form.elements;
  #viewer;
  #camera;
  #intervalS = 0;
  #isSending = false;

  constructor(viewer) {
    this.#viewer = viewer;
    this.#form.oninput = () => this.#refresh();
    this.#form.onsubmit = async (event) => {
      event.preventDefault();
      if (this.#isSending) return;
      this.#isSending = true;
      await act($("collect-outcome"), () => this.#start(this.#camera));
      this.#isSending = false;
    };
    $("draw-line").onclick = () =>
      viewer.setSketch({ shape: "line", hint: "Drag a line, or click its two ends.", onDone: (...ends) => this.#setLine(ends) });
  }

  open(camera) {
    this.#camera = camera;
    this.#intervalS = 0;
    setText($("collect-outcome"), "");
    this.#refresh();
  }

  follow({ intervalS }) {
    this.#intervalS = intervalS;
    this.#showLength();
  }

  get #lineInputs() {
    return ["u1", "v1", "u2", "v2"].map((name) => this.#inputs[name]);
  }

  /** Its two ends as U and V, which count from 1; or null until they are all given. */
  get #line() {
    const [u1, v1, u2, v2] = this.#lineInputs.map((input) => input.valueAsNumber);
    return u1 && v1 && u2 && v2 ? [[u1, v1], [u2, v2]] : null;
  }

  #setLine(ends) {
    this.#lineInputs.forEach((input, at) => (input.value = ends.flat()[at] + 1));
    this.#refresh();
  }

  #refresh() {
    const { kind, output, line } = this.#inputs;
    const isStack = kind.value === "stack";
    line.hidden = line.disabled = !isStack;
    setText($("output-label"), kind.value === "products" ? "Folder" : "File");
    output.placeholder = kind.value === "products" ? "the data folder" : this.#usualName("TIME");
    const ends = isStack && this.#line?.map((end) => end.map((value) => value - 1));
    this.#viewer.setMarks(ends ? [{ style: "asked", line: ends }] : []);
    this.#showLength();
  }

  #showLength() {
    const { frames, skip } = this.#inputs;
    const seconds = frames.valueAsNumber * (skip.valueAsNumber + 1) * this.#intervalS;
    setText($("collect-length"), seconds > 0 ? `Takes ${duration(seconds)}` : "");
  }

  #usualName(time) {
    return `${time}.c${this.#camera.number}.${SUFFIXES[this.#inputs.kind.value]}`;
  }

  async #start({ name }) {
    const { kind, frames, skip, start, output, debayer } = this.#inputs;
    const startS = start.value ? start.valueAsNumber / 1000 : 0;
    if (start.value && startS < nowS()) throw new RequestError("That start has passed. Clear it to start now.");
    let target = output.value || this.#usualName(Math.floor(startS || nowS()));
    if (kind.value === "products") target = `${output.value || "."}/`; // so that it is never taken for a raw file
    const words = [name, "add", target, frames.valueAsNumber, skip.valueAsNumber, startS];
    const started = `${KIND_NAMES[kind.value]} ${startS ? `planned for ${when(startS, nowS())}` : "started"}.`;
    if (kind.value !== "stack") {
      await command(joinWords([...words, 0]));
      return started;
    }
    const pixels = pixelsAlong(this.#line);
    await command(joinWords([...words, pixels.length, "line", Number(debayer.checked)]));
    for (let at = 0; at < pixels.length; at += PIXELS_A_COMMAND) {
      await command(`${name} pixlist ${pixels.slice(at, at + PIXELS_A_COMMAND).flat().join(" ")}`);
    }
    await command(`${name} pixlist`);
    return started;
  }
}
