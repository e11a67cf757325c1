// One array's Acquire settings, with the times that they would take.
// A field follows the array until the user changes it.
import { command } from "./commands.js";
import { fromTemplate, setText } from "./dom.js";
import { labelOf, makeField } from "./fields.js";
import { duration, joinWords } from "./format.js";
import { RequestError } from "./polling.js";
import { requestIn } from "./requests.js";

// The others go under "More settings", in the command table's order.
const FIRST = ["object", "obstype", "mode", "integrate", "exposures", "coadds", "ndr", "buffers", "subarray", "destination"];

export class AcquireForm {
  parts = fromTemplate("acquire-form");
  estimate = null;
  #estimated = null; // the changes that `estimate` is for
  #fields = new Map();
  #spares = new Map(); // copies that are never shown, to turn a value into its word
  #savedWords = new Map(); // as the array has them
  #timesApplied = 0;
  #links;
  #said = ""; // the last estimate's problem or cautions
  #saidText = "";

  /** `links` has `onChange`, `onApply`, `onDraw`, and `startedWith`, which gives the forms that start with one. */
  constructor(array, table, links) {
    const { root, revert } = this.parts;
    const rank = ({ name }) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length);
    this.array = array;
    this.#links = links;
    for (const entry of table.toSorted((a, b) => rank(a) - rank(b))) this.#addField(entry);
    root.oninput = () => {
      this.#markChanges();
      links.onChange();
    };
    root.onsubmit = (event) => {
      event.preventDefault();
      links.onApply();
    };
    revert.onclick = () => {
      this.#savedWords.clear();
      this.#follow(this.estimate);
      links.onChange();
    };
  }

  get subarrays() {
    return this.#fields.get("subarray");
  }

  /** The estimate, if it is for what the form now holds. */
  get currentEstimate() {
    return this.#changes() === this.#estimated ? this.estimate : null;
  }

  /** Send what the user has changed: all of it or, if it is refused, none. Gives whether there was any. */
  async apply() {
    const changed = this.#changedWords();
    if (!changed.length) return false;
    await command(`Acquire${this.array.number} configure ${this.#changes()}`);
    for (const [name, word] of changed) this.#savedWords.set(name, word);
    this.#timesApplied += 1;
    this.#markChanges();
    return true;
  }

  /** Gives a fresh estimate for what the form holds, and shows it. */
  async check() {
    const options = this.#changes();
    const others = this.#links.startedWith(this).map((form) => [form.array.name, form.#changes()]);
    const timesApplied = this.#timesApplied;
    const estimate = await requestIn("data", `estimate/${this.array.name}`, { body: { options, ...Object.fromEntries(others) } });
    if (timesApplied === this.#timesApplied) this.#show(estimate, options); // or else it is out of date
    return estimate;
  }

  async refresh() {
    try {
      await this.check();
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      setText(this.parts.problem, error.message, "warning");
    }
  }

  /** A refusal with the fields' labels for the command's options. Any field that it names or quotes is unfolded. */
  inUsersWords(text) {
    for (const [name, field] of this.#fields) {
      const option = new RegExp(`(?<![\\w-])-${name}\\b`, "g");
      const isQuoted = ["dark", "flat"].includes(name) && field.word() && text.includes(field.word());
      if (isQuoted || option.test(text)) field.root.closest("details")?.setAttribute("open", "");
      text = text.replace(option, `“${labelOf(name)}”`);
    }
    return text;
  }

  /** In ERROR the array answers nothing about its settings. */
  showError() {
    setText(this.parts.problem, this.estimate ? "" : "RECOVER to see the settings.", "dim");
  }

  #addField(entry) {
    const { first, more, help } = this.parts;
    const field = makeField(entry, this.#links);
    this.#fields.set(entry.name, field);
    this.#spares.set(entry.name, makeField(entry, this.#links));
    field.root.title = field.help ?? entry.help;
    field.root.addEventListener("focusin", () => setText(help, field.root.title));
    (FIRST.includes(entry.name) ? first : more).append(field.root);
  }

  #show(estimate, options) {
    const { fields, shortest_ms, total_s, problem, cautions } = estimate;
    const said = problem || cautions.join(" ");
    const isNews = said !== this.#said;
    this.#said = said;
    this.estimate = estimate;
    this.#estimated = options;
    for (const entry of fields) if (!this.#fields.has(entry.name)) this.#addField(entry);
    this.#follow(estimate);
    setText(this.parts.shortest, shortest_ms === null ? "–" : `${shortest_ms} ms`);
    setText(this.parts.total, total_s === null ? "–" : duration(total_s));
    if (isNews) this.#saidText = this.inUsersWords(said); // once, so that the user can fold it again
    setText(this.parts.problem, this.#saidText, problem ? "error" : "warning");
    this.parts.inputs.disabled = false;
  }

  #follow(estimate) {
    const settings = { ...estimate.settings, ...estimate.values };
    for (const [name, field] of this.#fields) {
      const spare = this.#spares.get(name);
      spare.show(settings[name]);
      if (!this.#isChanged(name) && field.word() !== spare.word()) field.show(settings[name]);
      this.#savedWords.set(name, spare.word());
    }
    this.#markChanges();
  }

  #isChanged(name) {
    return this.#savedWords.has(name) && this.#fields.get(name).word() !== this.#savedWords.get(name);
  }

  #changedWords() {
    return [...this.#fields].filter(([name]) => this.#isChanged(name)).map(([name, field]) => [name, field.word()]);
  }

  #changes() {
    return joinWords(this.#changedWords().flatMap(([name, word]) => [`-${name}`, word]));
  }

  #markChanges() {
    for (const [name, { root }] of this.#fields) root.classList.toggle("changed", this.#isChanged(name));
    this.parts.apply.disabled = this.parts.revert.disabled = !this.#changedWords().length;
  }
}
