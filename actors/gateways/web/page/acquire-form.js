// The Acquire settings. A field follows the array until the user changes it.
import { $, setText } from "./dom.js";
import { makeField } from "./fields.js";
import { joinWords } from "./format.js";

// The others go under "More settings", in the command table's order.
const FIRST = ["object", "obstype", "mode", "integrate", "exposures", "coadds", "ndr", "buffers", "subarray", "destination"];

export class AcquireForm {
  fields = new Map();
  timesAccepted = 0;
  #saved = new Map(); // each field's value on the array, and its word
  #spares = new Map(); // copies that are never shown, to turn a value into its word

  /** `links` has `onChange` and `onDraw`. */
  constructor(table, links) {
    const rank = ({ name }) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length);
    for (const entry of table.toSorted((a, b) => rank(a) - rank(b))) {
      const field = makeField(entry, links);
      this.fields.set(entry.name, field);
      this.#spares.set(entry.name, makeField(entry, links));
      field.root.title = entry.help;
      field.root.addEventListener("focusin", () => setText($("help"), `-${entry.name}: ${entry.help}`));
      $(FIRST.includes(entry.name) ? "first-fields" : "more-fields").append(field.root);
    }
    $("settings").oninput = () => {
      this.#markChanges();
      links.onChange();
    };
  }

  get isLoaded() {
    return this.#saved.size > 0;
  }

  /** Take in the array's settings, without undoing what the user has changed. */
  follow(settings) {
    for (const [name, field] of this.fields) {
      const value = JSON.stringify(settings[name]);
      if (value === this.#saved.get(name)?.value) continue;
      const spare = this.#spares.get(name);
      spare.show(settings[name]);
      if (!this.#isChanged(name) && field.word() !== spare.word()) field.show(settings[name]);
      this.#saved.set(name, { value, word: spare.word() });
    }
    this.#markChanges();
  }

  /** The words for `configure`, which are none if nothing has been changed. */
  changes() {
    const names = [...this.fields.keys()].filter((name) => this.#isChanged(name));
    return joinWords(names.flatMap((name) => [`-${name}`, this.fields.get(name).word()]));
  }

  /** The array has taken the changes. Settings that were asked for before now are out of date. */
  accept() {
    for (const [name, field] of this.fields) {
      if (this.#isChanged(name)) this.#saved.set(name, { value: null, word: field.word() });
    }
    this.timesAccepted += 1;
    this.#markChanges();
  }

  /** Drop the user's changes, and take the next settings as they come. */
  forget() {
    this.#saved.clear();
    this.#markChanges();
  }

  #isChanged(name) {
    return this.#saved.has(name) && this.fields.get(name).word() !== this.#saved.get(name).word;
  }

  #markChanges() {
    for (const [name, { root }] of this.fields) root.classList.toggle("changed", this.#isChanged(name));
  }
}
