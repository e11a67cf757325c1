// Starting a collection.
import { getCameraStatus } from "./camera-status.js";
import { nowS } from "./clock.js";
import { actOnce, command, outcomeOf } from "./commands.js";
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

function checkInside(line, size) {
  if (!size) throw new RequestError("The camera is not open, so the line cannot be checked against its frame.");
  if (line.some((end) => end.some((value, axis) => value > size[axis]))) {
    throw new RequestError(`The line leaves the frame, which is ${size.join(" by ")} pixels.`);
  }
}

/** Send a stack's pixels, and give the reply that accepts them. */
async function sendPixels(name, pixels) {
  for (let at = 0; at < pixels.length; at += PIXELS_A_COMMAND) {
    await command(`${name} pixlist ${pixels.slice(at, at + PIXELS_A_COMMAND).flat().join(" ")}`);
  }
  return command(`${name} pixlist`);
}

export class CollectForm {
  #form = $("collect");
  #inputs = this.#form.elements;
  #viewer;
  #camera;
  #intervalS = 0;
  #namesUsed = new Set();

  constructor(viewer) {
    this.#viewer = viewer;
    this.#form.oninput = () => this.#refresh();
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      actOnce($("start-collection"), $("collect-outcome"), () => this.#start(this.#camera));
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

  follow(status) {
    this.#intervalS = status?.interval_s ?? 0;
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
    output.placeholder = kind.value === "products" ? "the data folder" : "named by its time";
    const ends = isStack && this.#line?.map((end) => end.map((value) => value - 1));
    this.#viewer.setMarks(ends ? [{ style: "asked", line: ends }] : []);
    this.#showLength();
  }

  #showLength() {
    const { frames, skip } = this.#inputs;
    const seconds = frames.valueAsNumber * (skip.valueAsNumber + 1) * this.#intervalS;
    setText($("collect-length"), seconds > 0 ? `Takes ${duration(seconds)}` : "");
  }

  /** The folder for products. For a file, the name given, or else one that is not in the schedule. */
  #output(timeS, slots) {
    const [kind, given] = [this.#inputs.kind.value, this.#inputs.output.value];
    if (kind === "products") return `${given || "."}/`; // so that it is never taken for a raw file
    if (given && !given.endsWith("/")) return given;
    for (let count = 1; ; count += 1) {
      const name = `${given}${Math.floor(timeS)}.c${this.#camera.number}${count > 1 ? `.${count}` : ""}.${SUFFIXES[kind]}`;
      if (!slots.some(({ output }) => output === name) && !this.#namesUsed.has(name)) return name;
    }
  }

  async #start({ name }) {
    const { frames, skip, start, debayer } = this.#inputs;
    const kind = this.#inputs.kind.value;
    const startS = start.value ? start.valueAsNumber / 1000 : 0;
    if (start.value && startS < nowS()) throw new RequestError("That start has passed. Clear it to start now.");
    const { slots, size } = await getCameraStatus(name);
    const output = this.#output(startS || nowS(), slots);
    const words = [name, "add", output, frames.valueAsNumber, skip.valueAsNumber, startS];
    let answer;
    if (kind === "stack") {
      checkInside(this.#line, size ?? this.#viewer.viewport.size);
      const pixels = pixelsAlong(this.#line);
      await command(joinWords([...words, pixels.length, "line", Number(debayer.checked)]));
      answer = await sendPixels(name, pixels);
    } else {
      answer = await command(joinWords([...words, 0]));
    }
    this.#namesUsed.add(output);
    const added = answer.added ?? { kind }; // an older node does not say
    return outcomeOf(`${KIND_NAMES[added.kind]} ${startS ? `planned for ${when(startS, nowS())}` : "started"}.`, [
      added.kind !== kind && `There will be no raw file, since “${output}” is a folder. For one in it, end its name with /.`,
      added.is_suspended && "It waits, since collections of this kind have been paused.",
      answer.added && !size && !startS && "The camera is not open, so its frames are being missed.",
    ]);
  }
}
