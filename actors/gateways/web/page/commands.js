// Sending commands, from the forms' buttons and from the line at the foot of every view.
import { $, clamp, setText } from "./dom.js";
import { log, openLog } from "./log.js";
import { RequestError, sleep, wakeAll } from "./polling.js";
import { LostError, sendCommand } from "./socket.js";

const DOUBLE_CLICK_MS = 800;
const LOGGED_LETTERS = 300;
const CHECK_IT = "Contact is back. The last command had no reply, so check whether it was carried out.";

const typed = [];
let place = 0;
const pressed = new Set();
const unanswered = new Set(); // the outcomes that say that contact was lost

/** Send a command, and give `{lines}` with any fields of its reply. A refusal is thrown. */
export async function command(line, tone = "sent") {
  log(`> ${line.length > LOGGED_LETTERS ? `${line.slice(0, LOGGED_LETTERS)}…` : line}`, tone);
  const answer = await sendCommand(line);
  if (!answer.ok) throw new RequestError(answer.lines.join("\n").trim());
  return answer;
}

/** What an action says: `done` in green, or else in what ways it fell short. */
export function outcomeOf(done, cautions = []) {
  const shortfalls = cautions.filter(Boolean);
  return shortfalls.length ? [[done, ...shortfalls].join(" ").trim(), "warning"] : [done, "good"];
}

/** Do what a button stands for. The `outcomeOf` that it gives, or its refusal, goes in `outcome`. */
export async function act(outcome, action) {
  function say(text, tone) {
    setText(outcome, text, tone);
    if (text) log(text, tone);
  }
  unanswered.delete(outcome);
  setText(outcome, "Sending…", "dim");
  try {
    say(...(await action()));
  } catch (error) {
    if (!(error instanceof RequestError)) throw error;
    if (error instanceof LostError) unanswered.add(outcome);
    say(error.message, "error");
  }
  wakeAll();
}

/** As `act`, but the button takes no second press until the first is done and a double click is over. */
export async function actOnce(button, outcome, action) {
  if (button.ariaDisabled === "true") return;
  pressed.add(button);
  button.ariaDisabled = "true"; // unlike `disabled`, it keeps the focus
  await Promise.all([act(outcome, action), sleep(DOUBLE_CLICK_MS)]).finally(() => {
    pressed.delete(button);
    setUsable(button, button.isUsable ?? true);
  });
}

export function setUsable(button, isUsable) {
  button.isUsable = isUsable;
  button.ariaDisabled = String(!isUsable || pressed.has(button));
}

/** Call it whenever the state has come. */
export function noteContact() {
  for (const outcome of unanswered) setText(outcome, CHECK_IT, "warning");
  if (unanswered.size) log(CHECK_IT, "warning");
  unanswered.clear();
}

/** For a command with no place of its own for its reply: the log has that, and opens for a refusal. */
export async function commandOrShowLog(line) {
  await act($("command-outcome"), async () => outcomeOf((await command(line, "dim")).lines.join("\n").trim()));
  if ($("command-outcome").dataset.tone === "error") openLog(true);
}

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
