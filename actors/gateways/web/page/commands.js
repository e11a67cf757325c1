// The command line and the log, at the foot of every view. Forms send their commands through here.
import { $, clamp, element, setText } from "./dom.js";
import { clockTime } from "./format.js";
import { RequestError, wakeAll } from "./polling.js";
import { sendCommand } from "./socket.js";

const KEPT_LINES = 500;
const typed = [];
let place = 0;
let clockOffsetS = 0;

/** By the server's clock. */
export const nowS = () => Date.now() / 1000 + clockOffsetS;

export function log(text, tone, timeS = nowS()) {
  const time = element("time", { title: new Date(timeS * 1000).toUTCString() }, clockTime(timeS));
  // The box is reversed, so it stays scrolled to the newest.
  $("log").prepend(element("div", { "data-tone": tone }, time, element("span", {}, text)));
  while ($("log").children.length > KEPT_LINES) $("log").lastChild.remove();
}

export function showEvents(report) {
  clockOffsetS = report.now_s - Date.now() / 1000;
  report.events.forEach(([, level, text], at) => log(text, level, report.event_times_s[at]));
}

/** Send a command and log it. A refusal is thrown. */
export async function command(line) {
  log(`> ${line.length > 300 ? `${line.slice(0, 300)}…` : line}`, "dim");
  try {
    const { ok, lines } = await sendCommand(line);
    const text = lines.join("\n").trim();
    if (!ok) throw new RequestError(text);
    log(text, "good");
    return text;
  } catch (error) {
    log(error.message, "error");
    throw error;
  }
}

/** Do what a button stands for, and put the text that it returns, or its refusal, in `outcome`. */
export async function act(outcome, action) {
  setText(outcome, "Sending…", "dim");
  try {
    setText(outcome, await action(), "good");
  } catch (error) {
    if (!(error instanceof RequestError)) throw error;
    setText(outcome, error.message, "error");
  }
  wakeAll();
}

/** For a command with no place of its own for a refusal: the log opens to show it. */
export const commandOrShowLog = (line) => command(line).catch(() => openLog(true));

export function openLog(isOpen) {
  $("dock").classList.toggle("open", isOpen);
  $("log-toggle").ariaExpanded = String(isOpen);
  $("log").scrollTop = 0;
}

$("log-toggle").onclick = () => openLog(!$("dock").classList.contains("open"));
$("command").onsubmit = (event) => {
  event.preventDefault();
  const line = $("line").value.trim();
  $("line").value = "";
  if (!line) return;
  place = typed.push(line);
  openLog(true);
  commandOrShowLog(line);
};
$("line").onkeydown = (event) => {
  if (event.key === "Escape") openLog(false);
  const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (!step) return;
  event.preventDefault();
  place = clamp(place + step, 0, typed.length);
  $("line").value = typed[place] ?? "";
};
