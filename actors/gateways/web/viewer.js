// The live image. The server crops and stretches it; this asks for the next when the last is in.
const SLOW_MS = 700;

export function startViewer(api, $, sleep) {
  const live = $("live");
  const view = { x: -1, y: -1, zoom: 1 };
  let box = [0, 0, 1, 1];
  let quality = 80;
  let pointer = null;

  function pixelAt({ clientX, clientY }) {
    const { left, top, width, height } = live.getBoundingClientRect();
    return { x: box[0] + ((clientX - left) / width) * box[2], y: box[1] + ((clientY - top) / height) * box[3] };
  }

  function zoom(factor) {
    view.zoom = Math.min(Math.max(view.zoom * factor, 1), 256);
    if (view.zoom === 1) view.x = view.y = -1;
    $("fit").textContent = `${view.zoom}\u00d7`;
  }

  function drawHistogram({ histogram, range }) {
    const { width, height } = $("histogram");
    const pen = $("histogram").getContext("2d");
    const [peak, step] = [Math.log1p(Math.max(...histogram)), width / histogram.length];
    pen.clearRect(0, 0, width, height);
    pen.fillStyle = "#5b8fd0";
    histogram.forEach((count, at) => pen.fillRect(at * step, height, step - 1, (-height * Math.log1p(count)) / peak));
    [$("low").textContent, $("high").textContent] = range.map((value) => +value.toPrecision(5));
  }

  async function fetchImage(path, seen) {
    const began = performance.now();
    const response = await api(`${path}&quality=${quality}&seen=${seen}`);
    if (response.status === 204) {
      if (!seen) [live.hidden, $("empty").hidden, $("caption").textContent] = [true, false, ""];
      return seen;
    }
    const about = JSON.parse(response.headers.get("X-Pixelyard-View"));
    const [old, blob] = [live.src, await response.blob()];
    quality = Math.min(Math.max(quality + (performance.now() - began > SLOW_MS ? -25 : 5), 20), 80);
    live.src = URL.createObjectURL(blob);
    URL.revokeObjectURL(old);
    [live.hidden, $("empty").hidden, box] = [false, true, about.box];
    $("caption").textContent = about.caption;
    drawHistogram(about);
    return about.tag;
  }

  async function run() {
    for (let shown = "", seen = 0, probed = ""; ; ) {
      const began = performance.now();
      const name = $("instrument").value;
      const side = (pixels) => Math.min(Math.max(pixels, 16), 2048);
      const size = { width: side($("stage").clientWidth), height: side($("stage").clientHeight) };
      const path = `view/${name}?${new URLSearchParams({ ...view, ...size, stretch: $("stretch").value })}`;
      try {
        if (name && !document.hidden && (path !== shown || !$("paused").checked)) {
          seen = await fetchImage(path, path === shown ? seen : 0);
          shown = path;
        }
        const probe = pointer && `pixel/${name}?${new URLSearchParams(pixelAt(pointer))}`;
        if (probe && probe + seen !== probed) $("pixel").textContent = await (await api(probe)).json();
        probed = probe + seen;
      } catch {
        await sleep(1000); // the status poll says when contact is lost
      }
      // Rest as long as that took, so that commands always have half of a slow link.
      await sleep(Math.min(Math.max(performance.now() - began, 150), 5000));
    }
  }

  live.onmousemove = (event) => (pointer = event);
  live.onmouseleave = () => (pointer = null);
  live.onclick = (event) => Object.assign(view, pixelAt(event));
  live.onwheel = (event) => {
    event.preventDefault();
    if (event.deltaY < 0) Object.assign(view, pixelAt(event));
    zoom(event.deltaY < 0 ? 2 : 0.5);
  };
  $("in").onclick = () => zoom(2);
  $("out").onclick = () => zoom(0.5);
  $("fit").onclick = $("instrument").onchange = () => zoom(0);
  run();
}
