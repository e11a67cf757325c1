// A camera's shutter and gain, or the limits of its auto-exposure.
import { getCameraStatus, getFeature } from "./camera-status.js";
import { actOnce, command, outcomeOf } from "./commands.js";
import { $, setText } from "./dom.js";
import { rounded } from "./format.js";
import { RequestError } from "./polling.js";

const USUAL = { low: 80, high: 120, skip: 193 };
// `scale` is the field's units in one of the camera's. A camera rounds to steps of its own.
const FEATURES = { shutter: { unit: "ms", scale: 1000, step: 0.05 }, gain: { unit: "dB", scale: 1, step: 0.5 } };
const SAME_SHARE = 0.03;

function exposureText({ exposure, size, auto }) {
  if (!exposure) return size ? "Not known" : "The camera is not open";
  const mode = auto.is_on ? `, auto${auto.is_held ? " (held)" : ""}` : "";
  return `${rounded(exposure[0] * 1000)} ms, ${rounded(exposure[1])} dB${mode}`;
}

function requireFeatures({ features }, needed) {
  const lacking = needed.find((feature) => features && !features.includes(feature));
  if (lacking) throw new RequestError(`This camera's ${lacking} cannot be set from here.`);
}

/** Read a setting back, and say how it differs from what was asked for. */
async function difference(name, feature, asked) {
  const { unit, scale, step } = FEATURES[feature];
  const value = await getFeature(name, feature);
  if (value === null) return `The camera has not confirmed its ${feature}.`;
  const isSame = Math.abs(value * scale - asked) <= Math.max(step, SAME_SHARE * Math.abs(asked));
  return isSame ? "" : `The camera limited its ${feature} to ${rounded(value * scale)} ${unit}.`;
}

export class ExposureForm {
  #form = $("exposure");
  #inputs = this.#form.elements;
  #camera;
  #changed = new Set(); // the inputs that no longer follow the camera

  constructor() {
    this.#form.oninput = ({ target }) => {
      this.#changed.add(target.name);
      this.#showMode();
    };
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      actOnce($("set-exposure"), $("exposure-outcome"), () => this.#apply(this.#camera.name));
    };
  }

  open(camera) {
    this.#camera = camera;
    this.#changed.clear();
    this.#form.reset();
    this.#showMode();
    for (const id of ["exposure-outcome", "exposure-now"]) setText($(id), "");
  }

  /** With no `status`, the camera is away, and the inputs keep what they have. */
  follow(status) {
    setText($("exposure-now"), status ? exposureText(status) : "The camera is not open");
    if (!status) return;
    const { exposure, auto } = status;
    const range = auto.high ? auto : USUAL;
    const values = { mode: auto.is_on ? "auto" : "manual", low: range.low, high: range.high, longest: rounded(auto.longest_s * 1000) };
    if (exposure) Object.assign(values, { shutter: rounded(exposure[0] * 1000), gain: rounded(exposure[1]) });
    for (const [name, value] of Object.entries(values)) {
      const input = this.#inputs[name];
      const isLeftAlone = this.#changed.has(name) || input === document.activeElement;
      if (!isLeftAlone) input.value = value;
    }
    this.#showMode();
  }

  #showMode() {
    const { mode, manual, auto } = this.#inputs;
    manual.hidden = manual.disabled = mode.value === "auto";
    auto.hidden = auto.disabled = mode.value !== "auto";
  }

  /** All is checked before any is sent. Only changes are sent, since `autoShutter` also resets the metered region. */
  async #apply(name) {
    const status = await getCameraStatus(name);
    const isAuto = this.#inputs.mode.value === "auto";
    const lines = isAuto ? this.#autoLines(status) : this.#manualLines(status);
    const asked = this.#manualChanges.map((feature) => [feature, this.#inputs[feature].valueAsNumber]);
    for (const line of lines) await command(`${name} ${line}`);
    this.#changed.clear();
    if (!lines.length) return ["Nothing was changed.", "dim"];
    const hasLostRegion = status.auto.has_region && lines.some((line) => line.startsWith("autoShutter"));
    const cautions = [hasLostRegion && "Auto now meters the whole frame."];
    if (isAuto && status.auto.is_held) cautions.push("Auto is held until the collection that is running ends.");
    for (const [feature, value] of isAuto ? [] : asked) cautions.push(await difference(name, feature, value));
    return outcomeOf(cautions.some(Boolean) ? "" : "Exposure set.", cautions);
  }

  get #manualChanges() {
    return Object.keys(FEATURES).filter((feature) => this.#changed.has(feature) && this.#inputs[feature].value);
  }

  #autoLines(status) {
    const { is_on, skip, holdoff } = status.auto;
    const [low, high, longestMs] = ["low", "high", "longest"].map((name) => this.#inputs[name].valueAsNumber);
    if (low > high) throw new RequestError("“Mean from” is above “Mean to”, so nothing was changed.");
    requireFeatures(status, Object.keys(FEATURES));
    const isNewRange = !is_on || this.#changed.has("low") || this.#changed.has("high");
    return [
      this.#changed.has("longest") && `intLimit ${longestMs / 1000}`,
      isNewRange && `autoShutter ${low} ${high} ${skip || USUAL.skip} ${holdoff}`,
    ].filter(Boolean);
  }

  #manualLines(status) {
    const { is_on, skip, holdoff } = status.auto;
    requireFeatures(status, this.#manualChanges);
    const setting = (feature) => `setcamera cam_set feature_${feature} ${this.#inputs[feature].valueAsNumber / FEATURES[feature].scale}`;
    return [...(is_on ? [`autoShutter 0 0 ${skip} ${holdoff}`] : []), ...this.#manualChanges.map(setting)];
  }
}
