// The system's health, in the header, the banners and the tab. These are in every view.
import { nowS } from "./clock.js";
import { commandOrShowLog } from "./commands.js";
import { $, element, setText, showList } from "./dom.js";
import { clockTime, counted, when } from "./format.js";

const TAB_COLOURS = { good: "#4cc38a", warning: "#f0b849", error: "#ff6b62" };
const MOST_NAMED = 2;
let systemName = "pixelyard";

function headlineOf({ error, health, totals }) {
  const all = Object.keys(totals);
  const down = all.filter((name) => !totals[name].working);
  const others = down.filter((name) => !error || totals[name].kind !== "array"); // ERROR speaks for the arrays
  const named = others.length > MOST_NAMED ? `${down.length} of ${all.length}` : others.join(" and ");
  const faults = [error && "ERROR", named && `${named} not working`].filter(Boolean);
  if (faults.length) return [faults.join("; "), "error"];
  if (health.state === "failure") return ["Not working", "error"];
  if (health.state === "warning") return [counted(health.problems.length, "warning"), "warning"];
  return ["All is well", "good"];
}

function setHeadline(text, tone) {
  const title = `${text} · ${systemName}`;
  if (document.title === title) return;
  document.title = title;
  setText($("state"), text, tone);
  const dot = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1" fill="${TAB_COLOURS[tone]}"/></svg>`;
  $("icon").href = `data:image/svg+xml,${encodeURIComponent(dot)}`;
}

/** ERROR has its own banner. */
export function showProblems(list, problems) {
  const listed = problems.filter(({ kind }) => kind !== "error");
  list.hidden = !listed.length;
  showList(
    list,
    listed,
    ({ subject, kind }) => `${subject} ${kind}`,
    ({ subject }) => element("li", {}, element("b", {}, subject), " ", element("span")),
    (item, { text, is_failure }) => {
      item.dataset.tone = is_failure ? "error" : "warning";
      setText(item.lastChild, text);
    },
  );
}

export function showHealth(report) {
  systemName = report.name;
  setText($("name"), report.name);
  setHeadline(...headlineOf(report));
  setText($("clock"), `${clockTime(report.now_s)} UTC`);
  $("error").hidden = !report.error;
  setText($("cause"), report.error);
  $("contact").hidden = $("login").hidden = true;
  document.body.classList.remove("stale");
}

export function showNoContact(heardS) {
  if (!$("login").hidden) return;
  setHeadline("No contact", "error");
  setText($("contact"), `No contact since ${when(heardS, nowS())} UTC. What is shown is old.`);
  $("contact").hidden = false;
  document.body.classList.add("stale");
}

export function askForToken() {
  setHeadline("Token needed", "warning");
  $("contact").hidden = true;
  document.body.classList.add("stale");
  if (!$("login").hidden) return;
  $("login").hidden = false;
  $("token").focus();
}

$("recover").onclick = () => commandOrShowLog("SM RECOVER");
$("abort-all").onclick = () => commandOrShowLog("Acquire abort");
