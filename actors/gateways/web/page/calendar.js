// A strip of days for each instrument, from the catalogue. A day opens its jobs and files.
import { nowS } from "./clock.js";
import { clamp, element, fromTemplate, setText, showList } from "./dom.js";
import { dateOf, dayOf, longDate } from "./format.js";
import { jobsTag } from "./instruments.js";
import { poll } from "./polling.js";
import { getData } from "./requests.js";

const CHECK_MS = 2000;
const DAY_PIXELS = 36;
const NAME_PIXELS = 76;
const RESULTS = ["complete", "partial", "missed", "refused", "cancelled"];
const KEY_MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

function resultsText(counts) {
  const found = RESULTS.filter((result) => counts[result]);
  return found.map((result) => `${counts[result]} ${result}`).join(", ") || "no jobs";
}

/** A bar for each result. The figure is how many fell short, so that colour is not the only sign. */
function fillDay(cell, name, day, counts) {
  const { complete = 0, partial = 0, missed = 0, refused = 0, cancelled = 0 } = counts;
  const label = `${name}, ${dateOf(day)}: ${resultsText(counts)}`;
  if (cell.title === label) return;
  cell.title = cell.ariaLabel = label;
  const shares = Object.entries({ missed: missed + refused, partial, complete, cancelled }).filter(([, count]) => count);
  const bars = shares.map(([result, count]) => {
    const bar = element("i", { className: result });
    bar.style.flexGrow = (100 * count) / (complete + partial + missed + refused + cancelled);
    return bar;
  });
  const short = partial + missed + refused;
  cell.replaceChildren(...bars, short ? element("b", {}, short > 999 ? "999+" : short) : "");
}

export class Calendar {
  #parts = fromTemplate("calendar");
  #names = [];
  #marked = null;
  #lastDay = null; // null follows today
  #jobsTag = "";
  #loaded = "";

  constructor(parent) {
    const { root, earlier, later, grid } = this.#parts;
    parent.append(root);
    const loadNow = poll(root, CHECK_MS, () => this.#load());
    const turn = (pages) => {
      const { last, days } = this.#range;
      if (last + pages * days < days) return;
      this.#lastDay = last + pages * days < dayOf(nowS()) ? last + pages * days : null;
      loadNow();
    };
    earlier.onclick = () => turn(-1);
    later.onclick = () => turn(1);
    grid.onkeydown = (event) => this.#moveFocus(event);
  }

  /** The `marked` day is outlined, and brought into view. */
  open(names, marked = null) {
    this.#names = names;
    this.#marked = marked;
    const { first, last } = this.#range;
    if (marked !== null && (marked < first || marked > last)) this.#lastDay = marked < dayOf(nowS()) ? marked : null;
  }

  update(report) {
    this.#jobsTag = jobsTag(report);
  }

  get #range() {
    const days = clamp(Math.floor((this.#parts.grid.clientWidth - NAME_PIXELS) / DAY_PIXELS), 7, 42);
    const last = Math.max(this.#lastDay ?? dayOf(nowS()), days - 1);
    return { first: last - days + 1, last, days };
  }

  async #load() {
    const { first, last, days } = this.#range;
    const tag = JSON.stringify([first, days, this.#names, this.#marked, this.#jobsTag]);
    if (tag === this.#loaded) return;
    const answer = await getData("calendar", { first, days });
    if (!answer.notes.length) this.#loaded = tag; // a note says that there may be more to come
    const short = { day: "numeric", month: "short" };
    setText(this.#parts.range, `${longDate(first, short)} to ${longDate(last, { ...short, year: "numeric" })}, UTC`);
    setText(this.#parts.notes, answer.notes.join("; "));
    this.#parts.later.ariaDisabled = String(this.#lastDay === null);
    this.#show(Array.from({ length: days }, (_, at) => first + at), answer.days);
  }

  #show(days, counts) {
    const { grid, dates, strips } = this.#parts;
    grid.style.setProperty("--days", days.length);
    const dateLabel = (day) => longDate(day, dateOf(day).endsWith("-01") ? { month: "short" } : { day: "numeric" });
    dates.replaceChildren(...days.map((day) => element("span", {}, dateLabel(day))));
    const makeStrip = (name) =>
      element("div", { className: "strip", role: "group", "aria-label": name }, element("span", {}, name), element("div", { className: "days" }));
    showList(strips, this.#names, (name) => name, makeStrip, (strip, name) => {
      const makeDay = (day) => element("a", { href: `#day/${name}/${dateOf(day)}`, tabIndex: -1 });
      showList(strip.lastChild, days, (day) => day, makeDay, (cell, day) => {
        fillDay(cell, name, day, counts[name]?.[day] ?? {});
        cell.ariaCurrent = String(day === this.#marked);
        cell.tabIndex = day === days.at(-1) ? 0 : -1; // the arrow keys reach the others
      });
    });
  }

  #moveFocus(event) {
    const move = KEY_MOVES[event.key];
    const rows = [...this.#parts.strips.querySelectorAll(".days")];
    const row = rows.indexOf(event.target.parentElement);
    if (!move || row < 0 || event.altKey) return;
    event.preventDefault();
    const column = [...rows[row].children].indexOf(event.target);
    rows[row + move[0]]?.children[column + move[1]]?.focus();
  }
}
