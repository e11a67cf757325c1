// A camera's shutter and gain, or the limits of its auto-exposure.
import { act, command } from "./commands.js";
import { $, setText } from "./dom.js";
import { rounded } from "./format.js";

const USUAL = { low: 80, high: 120, skip: 193 };

export class ExposureForm {
  #form = $("exposure");
  #inputs = this.#form.elements;
  #camera;
  #auto = null;
  #changed = new Set(); // the inputs that no longer follow the camera

  constructor() {
    this.#form.oninput = ({ target }) => {
      this.#changed.add(target.name);
      this.#showMode();
    };
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      if (this.#auto) act($("exposure-outcome"), () => this.#apply(this.#camera.name));
    };
  }

  open(camera) {
    this.#camera = camera;
    this.#auto = null;
    this.#changed.clear();
    this.#form.reset();
    for (const id of ["exposure-outcome", "exposure-now"]) setText($(id), "");
  }

  follow({ shutterS, gainDb, auto }) {
    this.#auto = auto;
    const values = {
      mode: auto.isOn ? "auto" : "manual",
      shutter: rounded(shutterS * 1000),
      gain: rounded(gainDb),
      low: auto.isOn ? auto.low : USUAL.low,
      high: auto.isOn ? auto.high : USUAL.high,
      longest: rounded(auto.longestS * 1000),
    };
    for (const [name, value] of Object.entries(values)) {
      const input = this.#inputs[name];
      const isLeftAlone = this.#changed.has(name) || input === document.activeElement;
      if (!isLeftAlone) input.value = value;
    }
    setText($("exposure-now"), `${values.shutter} ms, ${values.gain} dB${auto.isOn ? ", auto" : ""}`);
    this.#showMode();
  }

  #showMode() {
    const { mode, manual, auto } = this.#inputs;
    manual.hidden = manual.disabled = mode.value === "auto";
    auto.hidden = auto.disabled = mode.value !== "auto";
  }

  /** Only what was changed is sent, since `autoShutter` also resets the metered region. */
  async #apply(name) {
    const { mode, shutter, gain, low, high, longest } = this.#inputs;
    const { isOn, skip, holdoff } = this.#auto;
    const changed = this.#changed;
    const lines = [];
    if (mode.value === "auto") {
      if (changed.has("longest")) lines.push(`intLimit ${longest.valueAsNumber / 1000}`);
      if (!isOn || changed.has("low") || changed.has("high")) {
        lines.push(`autoShutter ${low.valueAsNumber} ${high.valueAsNumber} ${skip || USUAL.skip} ${holdoff}`);
      }
    } else {
      if (isOn) lines.push(`autoShutter 0 0 ${skip} ${holdoff}`);
      if (changed.has("shutter")) lines.push(`setcamera cam_set feature_shutter ${shutter.valueAsNumber / 1000}`);
      if (changed.has("gain")) lines.push(`setcamera cam_set feature_gain ${gain.valueAsNumber}`);
    }
    for (const line of lines) await command(`${name} ${line}`);
    changed.clear();
    return lines.length ? "Exposure set." : "Nothing was changed.";
  }
}
