// One instrument's jobs on one UTC day, newest first.
import { Calendar } from "./calendar.js";
import { nowS } from "./clock.js";
import { $, setText, showChoices, showList } from "./dom.js";
import { DAY_S, dateOf, dayOf, joinWords, longDate } from "./format.js";
import { chooseInstrument, jobsTag } from "./instruments.js";
import { jobCard } from "./job-card.js";
import { RequestError, poll } from "./polling.js";
import { getData } from "./requests.js";

const CHECK_MS = 2000;
const PAGE_JOBS = 30;
const FILTERS = {
  all: { label: "All", query: {} },
  products: { label: "Products", query: { kind: "products" } },
  stacks: { label: "Stacks", query: { kind: "stack" } },
  raw: { label: "Raw", query: { kind: "raw" } },
  short: { label: "Fell short", query: { result: "partial,missed,refused" } },
};

export function startDay({ instruments, has_planview }) {
  const calendar = new Calendar($("day-calendar"));
  const names = [...instruments.map(({ name }) => name), ...(has_planview ? ["planview"] : [])];
  let wanted = null; // the query for `jobs`
  let pages = 1;
  let latestTag = "";
  let loaded = "";
  let today = null; // `{day, name, filter}`, while the address names no day

  async function loadPages(query) {
    const jobs = [];
    let answer = { has_more: true };
    for (let page = 0; page < pages && answer.has_more; page += 1) {
      const last = jobs.at(-1);
      const before = last && { before: joinWords([last.due_s, last.id, last.instrument]) };
      answer = await getData("jobs", { ...query, ...before, limit: PAGE_JOBS });
      jobs.push(...answer.jobs);
    }
    return { ...answer, jobs };
  }

  const loadNow = poll($("day"), CHECK_MS, async () => {
    const query = wanted;
    const tag = JSON.stringify([query, pages, latestTag]);
    if (tag === loaded) return;
    try {
      const { jobs, has_more, notes } = await loadPages(query);
      if (query !== wanted) return;
      if (!notes.length) loaded = tag; // a note says that there may be more to come
      showList($("jobs"), jobs, (job) => JSON.stringify(job), (job) => jobCard(job, query.since));
      $("older").hidden = !has_more;
      setText($("day-note"), notes.join("; ") || (jobs.length ? "" : "No jobs."), notes.length ? "warning" : "dim");
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      setText($("day-note"), error.message, "error");
    }
  });
  $("older").onclick = () => {
    pages += 1;
    loadNow();
  };

  return {
    open(askedName, date, askedFilter) {
      const name = chooseInstrument(names, askedName);
      const parsed = dayOf(Date.parse(date) / 1000);
      const day = parsed > 0 ? parsed : dayOf(nowS());
      const isCamera = instruments.some((each) => each.name === name && each.kind === "camera");
      const filters = isCamera ? Object.keys(FILTERS) : ["all", "short"];
      const filter = filters.includes(askedFilter) ? askedFilter : "all";
      const href = (to) => `#day/${to.name ?? name}/${to.day ? dateOf(to.day) : today ? "today" : dateOf(day)}/${to.filter ?? filter}`;
      today = parsed > 0 ? null : { day, name, filter };

      setText($("day-title"), longDate(day));
      $("day-before").href = href({ day: day - 1 });
      $("day-after").href = href({ day: day + 1 });
      showChoices($("day-instruments"), names.map((each) => ({ href: href({ name: each }), label: each })), name);
      showChoices($("day-filters"), filters.map((key) => ({ href: href({ filter: key }), label: FILTERS[key].label })), FILTERS[filter].label);
      calendar.open([name], day);
      wanted = { instrument: name, since: day * DAY_S, until: (day + 1) * DAY_S, ...FILTERS[filter].query };
      pages = 1;
      loaded = "";
      $("jobs").replaceChildren();
      $("older").hidden = true;
      setText($("day-note"), "Loading…", "dim");
    },
    update(report) {
      if (today && today.day < dayOf(nowS())) this.open(today.name, "today", today.filter);
      latestTag = jobsTag(report);
      calendar.update(report);
    },
  };
}
