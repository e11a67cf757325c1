// Solves a camera's pose from surveyed points that are clicked in its picture.
import { $, element, setText } from "./dom.js";
import { RequestError } from "./polling.js";
import { requestIn } from "./requests.js";

const MAX_FILE_BYTES = 40000;

async function uploadOf(input) {
  const [file] = input.files;
  if (file.size > MAX_FILE_BYTES) throw new RequestError(`${file.name} is past the limit of ${MAX_FILE_BYTES} bytes`);
  return { name: file.name.slice(-60), data: btoa(String.fromCharCode(...new Uint8Array(await file.arrayBuffer()))) };
}

export class Calibrator {
  #viewer;
  #camera = "";
  #picks = {}; // U and V, by the point's place in the survey
  #chosen = 0;
  #answer = null;
  #asked = 0;

  constructor(viewer) {
    this.#viewer = viewer;
    $("calibrate-lens").onchange = () => this.#solve();
    $("calibrate-survey").onchange = () => this.#restart();
    $("calibrate").ontoggle = () => this.#show();
  }

  open(camera) {
    this.#camera = camera.name;
    $("calibrate-lens").value = "";
    this.#restart();
  }

  #restart() {
    this.#picks = {};
    this.#chosen = 0;
    this.#solve();
  }

  #pick(pixel) {
    if (this.#chosen < 0) return;
    this.#picks[this.#chosen] = pixel.map((value) => value + 1);
    this.#chosen = this.#answer.names.findIndex((_, at) => at > this.#chosen && !(at in this.#picks));
    this.#solve();
  }

  async #solve() {
    const [lens, survey] = [$("calibrate-lens"), $("calibrate-survey")];
    const asked = ++this.#asked;
    let [answer, problem] = [null, ""];
    $("calibrate-download").hidden = true;
    try {
      if (lens.files.length && survey.files.length) {
        const { size } = this.#viewer.viewport;
        if (!size) throw new RequestError("The camera has no picture yet.");
        const body = { lens: await uploadOf(lens), survey: await uploadOf(survey), size, picks: this.#picks };
        answer = await requestIn("data", "pose", { body });
      }
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      problem = error.message;
    }
    if (asked !== this.#asked) return;
    this.#answer = answer;
    const fit = answer?.calibration ? [`${answer.rms_px.toFixed(2)} px rms.`] : [];
    const doubts = problem ? [problem] : (answer?.warnings ?? []);
    setText($("calibrate-outcome"), [...fit, ...doubts, ...(answer?.notes ?? [])].join("\n"), doubts.length ? "warning" : "");
    this.#show();
  }

  #show() {
    const answer = $("calibrate").open ? this.#answer : null;
    const link = $("calibrate-download");
    this.#viewer.onClick = answer && ((pixel) => this.#pick(pixel));
    this.#viewer.setGuides(answer ? this.#marks(answer) : []);
    $("calibrate-points").replaceChildren(...(answer?.names ?? []).map((name, at) => this.#row(name, at)));
    link.hidden = !answer?.calibration;
    if (link.hidden) return;
    URL.revokeObjectURL(link.href);
    link.href = URL.createObjectURL(new Blob([answer.calibration], { type: "application/json" }));
    link.download = `${this.#camera}.json`;
  }

  #marks({ names, fitted = {}, horizon = [] }) {
    const fromZero = (uv) => uv.map((value) => value - 1);
    const marks = Object.entries(this.#picks).map(([at, uv]) => ({ style: "asked", cross: fromZero(uv), label: names[at] }));
    for (const uv of Object.values(fitted)) marks.push({ style: "scanned", cross: fromZero(uv) });
    if (horizon.length) marks.push({ style: "scanned", line: horizon.map(fromZero), label: "horizon" });
    return marks;
  }

  #row(name, at) {
    const choose = element("input", { type: "radio", name: "calibrate-point", checked: at === this.#chosen });
    const clear = element("button", { type: "button", hidden: !(at in this.#picks), ariaLabel: `Clear ${name}` }, "×");
    const residual = this.#answer.residuals_px?.[at];
    const facts = [this.#picks[at]?.join(", "), residual !== undefined && `${residual.toFixed(1)} px off`];
    choose.onchange = () => (this.#chosen = at);
    clear.onclick = () => {
      delete this.#picks[at];
      this.#chosen = at;
      this.#solve();
    };
    return element("li", { className: "row" }, element("label", { className: "check" }, choose, name), element("span", {}, facts.filter(Boolean).join("; ")), clear);
  }
}
