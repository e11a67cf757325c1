// The events, the commands and their outcomes, at the foot of every view.
import { nowS } from "./clock.js";
import { $, element, setText } from "./dom.js";
import { dayOf, when } from "./format.js";

const KEPT_LINES = 500;
const NEWS_S = 10;
let today = null;

/** The tone "sent" is for a button's own commands, which are seen only when the log is open. */
export function log(text, tone, timeS = nowS()) {
  const time = element("time", { title: new Date(timeS * 1000).toUTCString() }, when(timeS, nowS()));
  const line = element("div", { "data-tone": tone, timeS }, time, element("span"));
  setText(line.lastChild, text);
  $("log").prepend(line); // the box is reversed, so it stays scrolled to the newest
  while ($("log").children.length > KEPT_LINES) $("log").lastChild.remove();
}

export function showEvents({ events, event_times_s, health, now_s }) {
  events.forEach(([, level, text], at) => log(text.replace(/^\S+ \S+(?= )/, "$&:"), level, event_times_s[at]));
  if (today !== dayOf(now_s)) for (const line of $("log").children) setText(line.firstChild, when(line.timeS, now_s));
  today = dayOf(now_s);
  // Once all is well, an old fault must not look like a present one.
  const isOld = now_s - $("log").querySelector("div:not([data-tone=sent])")?.timeS > NEWS_S;
  $("dock").classList.toggle("past", health.state === "well" && isOld);
}

export function openLog(isOpen) {
  $("dock").classList.toggle("open", isOpen);
  $("log-toggle").ariaExpanded = String(isOpen);
  $("log").scrollTop = 0;
}

$("log-toggle").onclick = () => openLog(!$("dock").classList.contains("open"));
