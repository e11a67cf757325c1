// What is drawn on and beside a live image.

const COLOURS = { asked: "#4cc38a", scanned: "#f0b849", sketch: "#ffffff" };
const CROSS_PIXELS = 9;
const BAR_COLOUR = "#5b8fd0";

/** The box that covers two pixels. */
export function boxBetween(from, to) {
  const corner = from.map((value, axis) => Math.min(value, to[axis]));
  return [...corner, ...from.map((value, axis) => Math.abs(value - to[axis]) + 1)];
}

/** A mark has a `style`, a `box`, a `cross` at a pixel or a `line` through pixels, and perhaps a `label`. */
export function drawMark(pen, viewport, { style, box, cross, line, label }) {
  pen.beginPath();
  let corner;
  if (box) {
    corner = viewport.rectangle(box);
    pen.rect(...corner);
  } else if (cross) {
    const [x, y] = (corner = viewport.toScreen(cross.map((value) => value + 0.5)));
    for (const [right, down] of [[CROSS_PIXELS, 0], [0, CROSS_PIXELS]]) {
      pen.moveTo(x - right, y - down);
      pen.lineTo(x + right, y + down);
    }
  } else {
    const ends = line.map((pixel) => viewport.toScreen(pixel.map((value) => value + 0.5)));
    corner = ends[0];
    for (const end of ends) pen.lineTo(...end);
  }
  pen.setLineDash(style === "scanned" ? [4, 4] : []);
  for (const [colour, width] of [["#000a", 3.5], [COLOURS[style], 1.5]]) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
  }
  if (!label) return;
  Object.assign(pen, { fillStyle: COLOURS[style], font: "600 12px system-ui", strokeStyle: "#000c", lineWidth: 3 });
  pen.setLineDash([]);
  for (const draw of ["strokeText", "fillText"]) pen[draw](label, corner[0] + 4, corner[1] + 14);
}

export function drawHistogram(canvas, counts) {
  const { width, height } = canvas;
  const pen = canvas.getContext("2d");
  const peak = Math.log1p(Math.max(...counts));
  const step = width / counts.length;
  pen.clearRect(0, 0, width, height);
  pen.fillStyle = BAR_COLOUR;
  counts.forEach((count, at) => pen.fillRect(at * step, height, step - 2, (-height * Math.log1p(count)) / peak));
}
