// The mouse, the trackpad, fingers and keys, on a viewer's image.
import { clamp } from "./dom.js";

// One notch of a wheel (100) zooms by a fifth, and a trackpad's small steps in proportion.
const ZOOM_PER_WHEEL_PIXEL = 0.002;
const ZOOM_PER_PINCH_PIXEL = 0.008;
const MAX_ZOOM_STEP = 0.25;
const WHEEL_LINE_PIXELS = 33;
const CLICK_PIXELS = 4;
const KEY_PAN_PIXELS = 40;
export const BUTTON_ZOOM = 2;
const KEY_PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_ZOOMS = { "+": BUTTON_ZOOM, "=": BUTTON_ZOOM, "-": 1 / BUTTON_ZOOM, 0: 0 };

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export function addGestures(canvas, viewer) {
  const pressed = new Map();
  let pressedAt = null;
  let clickAt = null;

  function pointOf({ clientX, clientY }) {
    const { left, top } = canvas.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  function drag(id, point) {
    const before = pressed.get(id);
    const other = [...pressed].find(([otherId]) => otherId !== id)?.[1];
    pressed.set(id, point);
    if (other) viewer.zoomBy(distance(point, other) / (distance(before, other) || 1), other);
    else viewer.pan([point[0] - before[0], point[1] - before[1]]);
  }

  canvas.onpointerdown = (event) => {
    if (event.button || !viewer.viewport.size) return;
    const point = pointOf(event);
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, point);
    clickAt = pressed.size === 1 && !viewer.sketch ? point : null;
    viewer.point(point);
    if (viewer.sketch && !viewer.sketch.from) {
      pressedAt = point;
      viewer.sketchTo(point);
    }
  };
  canvas.onpointermove = (event) => {
    if (!viewer.viewport.size) return;
    const point = pointOf(event);
    viewer.point(point);
    if (viewer.sketch?.from) viewer.sketchTo(point);
    else if (pressed.has(event.pointerId)) drag(event.pointerId, point);
  };
  // A sketch is one drag, or a click at each end.
  canvas.onpointerup = (event) => {
    const point = pointOf(event);
    pressed.delete(event.pointerId);
    if (clickAt && distance(point, clickAt) <= CLICK_PIXELS) viewer.clickAt(point);
    clickAt = null;
    if (!viewer.sketch?.from || distance(point, pressedAt) <= CLICK_PIXELS) return;
    viewer.sketchTo(point);
    viewer.finishSketch();
  };
  canvas.onpointercancel = (event) => pressed.delete(event.pointerId);
  canvas.onpointerleave = (event) => {
    if (event.pointerType === "mouse") viewer.point(null);
  };

  canvas.onwheel = (event) => {
    const isPageScroll = viewer.viewport.zoom === 1 && event.deltaY >= 0 && !event.ctrlKey;
    if (!viewer.viewport.size || isPageScroll) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? WHEEL_LINE_PIXELS : 1);
    const step = -pixels * (event.ctrlKey ? ZOOM_PER_PINCH_PIXEL : ZOOM_PER_WHEEL_PIXEL);
    viewer.zoomBy(Math.exp(clamp(step, -MAX_ZOOM_STEP, MAX_ZOOM_STEP)), pointOf(event));
  };

  canvas.onkeydown = (event) => {
    if (!viewer.viewport.size || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in KEY_PANS) viewer.pan(KEY_PANS[event.key].map((sign) => sign * KEY_PAN_PIXELS));
    else if (event.key in KEY_ZOOMS) viewer.zoomBy(KEY_ZOOMS[event.key]);
    else if (event.key === "Enter") viewer.clickAt(viewer.viewport.stage.map((side) => side / 2));
    else if (event.key === "Escape") viewer.setSketch(null);
    else return;
    event.preventDefault();
    viewer.point(viewer.viewport.stage.map((side) => side / 2));
  };
}
