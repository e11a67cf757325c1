// A live image. The server crops and stretches it, and the next is asked for when the last is in.
// Until it comes, a zoom or pan moves the picture that is already here.
// Its caption, header and values are asked for by its tag, and all change with it at one moment.
import { clamp, fromTemplate, setText } from "./dom.js";
import { rounded } from "./format.js";
import { BUTTON_ZOOM, addGestures } from "./gestures.js";
import { boxBetween, drawHistogram, drawMark } from "./overlay.js";
import { RequestError, poll } from "./polling.js";
import { SilenceError, getView, newName, query, requestIn } from "./requests.js";
import { Viewport } from "./viewport.js";

const REST_MS = 200;
const SLOW_MS = 700;
// From a slow link to a fast one. `detail` is the picture's pixels for each of the screen's.
const GRADES = [
  { quality: 35, detail: 0.4 },
  { quality: 45, detail: 0.7 },
  { quality: 60, detail: 1 },
  { quality: 80, detail: Math.min(devicePixelRatio, 2) },
];
const FIRST_GRADE = 2;
const STILL_MS = 2000;

export class Viewer {
  viewport = new Viewport();
  sketch = null; // `{shape, hint, onDone}`, and `from` and `to` once it is begun
  onClick = null; // gets the pixel that is clicked
  #guides = []; // marks that are not a form's
  #parts = fromTemplate("viewer");
  #viewports = new Map();
  #instrument = "";
  #name = newName(); // by which the server keeps the image that is shown
  #showHeader;
  #shown = null; // `{about, bitmap, asked, grade, at, header}`
  #marks = [];
  #grade = FIRST_GRADE;
  #pointer = null;
  #starAt = null; // the pixel that was clicked, which is measured in each new image
  #measured = { path: "", text: "" };
  #probed = { path: "", text: "" };

  /** `showHeader` gets each array image's cards, and the keywords whose text had to be changed. */
  constructor(parent, showHeader = null) {
    this.#showHeader = showHeader;
    const { root, canvas, stage, zoomIn, zoomOut, fit, cancel } = this.#parts;
    parent.append(root);
    addGestures(canvas, this);
    zoomIn.onclick = () => this.zoomBy(BUTTON_ZOOM);
    zoomOut.onclick = () => this.zoomBy(1 / BUTTON_ZOOM);
    fit.onclick = () => this.zoomBy(0);
    this.#parts.telescope.hidden = !showHeader;
    this.#parts.hold.onclick = () => this.#hold();
    cancel.onclick = () => this.setSketch(null);
    new ResizeObserver(() => this.#draw()).observe(stage);
    poll(root, REST_MS, () => this.#refresh());
  }

  /** Each instrument keeps its own zoom and pan. */
  watch(instrument) {
    if (instrument === this.#instrument) return;
    if (!this.#viewports.has(instrument)) this.#viewports.set(instrument, new Viewport());
    this.viewport = this.#viewports.get(instrument);
    this.#instrument = instrument;
    this.#shown = null;
    this.#marks = [];
    this.#pointer = this.#starAt = null;
    this.#parts.less.value = "";
    this.#showHeader?.([], []);
    for (const part of ["caption", "value", "star", "low", "high"]) setText(this.#parts[part], "");
    drawHistogram(this.#parts.histogram, []);
    this.setSketch(null);
  }

  /** So that an array can be drawn on before its first image. */
  expectArray(size) {
    if (this.#shown) return;
    this.viewport.setImage(size, true);
    this.#draw();
  }

  setMarks(marks) {
    this.#marks = marks;
    this.#draw();
  }

  setGuides(marks) {
    this.#guides = marks;
    this.#draw();
  }

  zoomBy(factor, fixed) {
    if (this.viewport.size) this.viewport.zoomBy(factor, fixed);
    this.#draw();
  }

  pan(shift) {
    this.viewport.pan(shift);
    this.#draw();
  }

  /** Show the value under this screen point, or with null show none. */
  point(point) {
    this.#pointer = point;
    if (!point) setText(this.#parts.value, "");
  }

  /** Take a click at this screen point. In an array's image, it chooses the star to measure. */
  clickAt(point) {
    this.onClick?.(this.viewport.pixelAt(point));
    if (this.#showHeader) this.#starAt = this.viewport.pixelAt(point);
  }

  async #hold() {
    const { less, outcome } = this.#parts;
    if (!this.#shown) return;
    setText(outcome, "");
    try {
      await requestIn("live", this.#pathOf("hold", this.#shown), { body: {} });
      less.value = "held";
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      setText(outcome, `Not held: ${error.message}`, "warning");
    }
  }

  async #starIn(image) {
    if (!this.#starAt) return "Click a star to measure it.";
    const [x, y] = this.#starAt;
    const path = this.#pathOf("star", image, { x, y });
    if (path === this.#measured.path) return this.#measured.text;
    const text = await requestIn("live", path).catch((error) => {
      if (error instanceof SilenceError || !(error instanceof RequestError)) throw error;
      return error.message;
    });
    this.#measured = { path, text };
    return text;
  }

  /** Have the user draw a "box" or a "line". `onDone` gets the pixels at its two ends. */
  setSketch(sketch) {
    this.sketch = sketch;
    this.#parts.prompt.hidden = !sketch;
    this.#draw();
    if (!sketch) return;
    setText(this.#parts.hint, sketch.hint);
    this.#parts.stage.scrollIntoView({ block: "nearest" });
    this.#parts.canvas.focus({ preventScroll: true });
  }

  sketchTo(point) {
    this.sketch.to = this.viewport.pixelAt(point);
    this.sketch.from ??= this.sketch.to;
    this.#draw();
  }

  finishSketch() {
    const { onDone, from, to } = this.sketch;
    this.setSketch(null);
    onDone(from, to);
  }

  async #refresh() {
    const instrument = this.#instrument;
    try {
      const next = (await this.#loadImage()) ?? this.#shown;
      if (!next) return;
      const isSameImage = next.about.tag === this.#shown?.about.tag;
      if (this.#showHeader) next.header = isSameImage ? this.#shown.header : await requestIn("live", this.#pathOf("header", next));
      const value = await this.#valueIn(next);
      const star = await this.#starIn(next);
      if (instrument !== this.#instrument || (this.#pausedTag && !isSameImage)) return;
      if (next !== this.#shown) this.#show(next);
      setText(this.#parts.value, this.#pointer ? value : "");
      setText(this.#parts.star, star, star.includes("; ") ? "warning" : "");
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      const cause = error instanceof SilenceError ? "" : `No value: ${error.message}`;
      setText(this.#parts.value, this.#pointer ? cause : "");
    }
  }

  /** That of the image which is to stay, or 0. */
  get #pausedTag() {
    return (this.#parts.paused.checked && this.#shown?.about.tag) || 0;
  }

  /** Gives what is to be shown next, or null if that is no different. */
  async #loadImage() {
    const stretch = this.#parts.stretch.value;
    const step = this.#shown?.about.step ?? 1;
    const less = this.#parts.less.value;
    const asked = query({ ...this.viewport.request(step, 1), stretch, less });
    const isSameView = asked === this.#shown?.asked;
    const began = performance.now();
    // A picture that has stayed a while, as an array's does, is worth fetching again in full.
    const fullGrade = Math.max(this.#grade, FIRST_GRADE);
    const isRefining = isSameView && this.#shown.grade < fullGrade && began - this.#shown.at > STILL_MS;
    const grade = isRefining ? fullGrade : this.#grade;
    const seen = isSameView && !isRefining ? this.#shown.about.tag : 0;
    const { quality, detail } = GRADES[grade];
    const which = { viewer: this.#name, tag: this.#pausedTag, seen, less };
    const view = await getView("live", this.#instrument, { ...this.viewport.request(step, detail), stretch, quality, ...which });
    if (!view) return null;
    if (!isRefining) this.#adapt(performance.now() - began);
    return { about: view.about, bitmap: await createImageBitmap(view.blob), asked, grade, at: performance.now() };
  }

  #pathOf(route, { about }, more = {}) {
    return `${route}/${this.#instrument}?${query({ viewer: this.#name, tag: about.tag, ...more })}`;
  }

  async #valueIn(image) {
    if (!this.#pointer) return "";
    const [x, y] = this.viewport.pixelAt(this.#pointer).map((value) => Math.floor(value / image.about.step));
    const path = this.#pathOf("pixel", image, { x, y });
    if (path !== this.#probed.path) this.#probed = { path, text: await requestIn("live", path) };
    return this.#probed.text;
  }

  #adapt(tookMs) {
    if (tookMs > SLOW_MS) this.#grade -= 1;
    if (tookMs < SLOW_MS / 3) this.#grade += 1;
    this.#grade = clamp(this.#grade, 0, GRADES.length - 1);
  }

  #show(shown) {
    const { about } = shown;
    this.#shown?.bitmap.close();
    this.#shown = shown;
    this.viewport.setImage(about.size.map((side) => side * about.step), about.bottom_up);
    const preview = about.step > 1 ? ` (a preview, of every ${about.step} pixels)` : "";
    setText(this.#parts.caption, [about.caption, about.note].filter(Boolean).join("; ") + preview);
    this.#parts.hold.disabled = Boolean(about.note);
    this.#showHeader?.(shown.header, about.changed);
    setText(this.#parts.low, rounded(about.range[0], 5));
    setText(this.#parts.high, rounded(about.range[1], 5));
    drawHistogram(this.#parts.histogram, about.histogram);
    this.#draw();
  }

  #draw() {
    const { canvas, stage, empty, zoom } = this.#parts;
    const { viewport, sketch } = this;
    if (!stage.clientWidth) return;
    viewport.stage = [stage.clientWidth, stage.clientHeight];
    viewport.keepInside();
    [canvas.width, canvas.height] = viewport.stage.map((side) => Math.round(side * devicePixelRatio));
    empty.hidden = Boolean(this.#shown);
    setText(zoom, `${rounded(viewport.zoom, 3)}×`);
    canvas.classList.toggle("held", viewport.zoom > 1 || Boolean(sketch));
    if (!viewport.size) return;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.fillRect(...viewport.rectangle([0, 0, ...viewport.size]));
    if (this.#shown) {
      const { about, bitmap } = this.#shown;
      pen.drawImage(bitmap, ...viewport.rectangle(about.box.map((value) => value * about.step)));
    }
    for (const mark of [...this.#marks, ...this.#guides]) drawMark(pen, viewport, mark);
    if (!sketch?.from) return;
    const ends = [sketch.from, sketch.to];
    const shape = sketch.shape === "box" ? { box: boxBetween(...ends) } : { line: ends };
    drawMark(pen, viewport, { style: "sketch", ...shape });
  }
}
