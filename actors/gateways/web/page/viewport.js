// Which part of an image is in view. Image coordinates are the sensor's pixels, counted from 0.
import { clamp } from "./dom.js";

const MAX_ZOOM = 256;
const MIN_SIDE = 16;
const MAX_SIDE = 2048;

export class Viewport {
  size = null; // the image's width and height, once known
  isBottomUp = false;
  zoom = 1;
  centre = [0, 0];
  stage = [1, 1];

  /** A new image of the same size keeps the zoom and the pan. */
  setImage(size, isBottomUp) {
    const isSame = this.size && size.every((side, axis) => Math.abs(side - this.size[axis]) < side / 50);
    this.size = size;
    this.isBottomUp = isBottomUp;
    if (!isSame) this.zoom = 1;
    this.keepInside();
  }

  /** Screen pixels for one of the image's. */
  get scale() {
    return Math.min(this.stage[0] / this.size[0], this.stage[1] / this.size[1]) * this.zoom;
  }

  get #scales() {
    return [this.scale, this.isBottomUp ? -this.scale : this.scale];
  }

  toScreen(point) {
    return point.map((value, axis) => this.stage[axis] / 2 + (value - this.centre[axis]) * this.#scales[axis]);
  }

  toImage(point) {
    return point.map((value, axis) => this.centre[axis] + (value - this.stage[axis] / 2) / this.#scales[axis]);
  }

  /** The nearest whole pixel of the image. */
  pixelAt(point) {
    return this.toImage(point).map((value, axis) => clamp(Math.floor(value), 0, this.size[axis] - 1));
  }

  /** An image's `[x, y, width, height]` as the screen's. */
  rectangle([x, y, width, height]) {
    const [left, top] = this.toScreen([x, this.isBottomUp ? y + height : y]);
    return [left, top, width * this.scale, height * this.scale];
  }

  /** Move the image by so many screen pixels. */
  pan(shift) {
    this.centre = this.centre.map((value, axis) => value - shift[axis] / this.#scales[axis]);
    this.keepInside();
  }

  /** What is under the screen point `fixed` stays there. */
  zoomBy(factor, fixed = this.stage.map((side) => side / 2)) {
    const held = this.toImage(fixed);
    this.zoom = clamp(this.zoom * factor, 1, MAX_ZOOM);
    this.pan(this.toScreen(held).map((value, axis) => fixed[axis] - value));
  }

  keepInside() {
    if (!this.size) return;
    this.centre = this.centre.map((value, axis) => {
      const half = Math.min(this.stage[axis] / this.scale, this.size[axis]) / 2;
      return clamp(value, half, this.size[axis] - half);
    });
  }

  /**
   * What to ask the server for, at `detail` of its pixels for each of the screen's. Another node's
   * image has only every `step`th pixel. The margin covers the pixels that are partly in view.
   */
  request(step, detail) {
    const margin = this.zoom > 1 ? 2 * this.scale * step : 0;
    const wanted = this.stage.map((side) => side + margin);
    const ratio = Math.min(detail, MAX_SIDE / Math.max(...wanted));
    const [width, height] = wanted.map((side) => clamp(Math.round(side * ratio), MIN_SIDE, MAX_SIDE));
    if (this.zoom === 1) return { width, height };
    const zoom = (this.scale * ratio) / Math.min(width / this.size[0], height / this.size[1]);
    return { width, height, zoom: clamp(zoom, 1, MAX_ZOOM), x: this.centre[0] / step, y: this.centre[1] / step };
  }
}
