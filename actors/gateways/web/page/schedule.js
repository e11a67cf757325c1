// What a camera is collecting, what it will collect, and what repeats.
import { getCameraStatus } from "./camera-status.js";
import { act, command } from "./commands.js";
import { $, element, fromTemplate, setText, showList } from "./dom.js";
import { KIND_NAMES, counted, roughly, rounded, when } from "./format.js";
import { collectionsOf } from "./instruments.js";
import { RequestError } from "./polling.js";

const keyOf = ({ slot, startS, output }) => `${slot} ${startS} ${output}`;

export function showRepeats({ repeats }) {
  const lines = repeats.map(({ kind, frames, every_minutes, offset_minutes, daylight }) => {
    const words = [`${KIND_NAMES[kind]} of ${counted(frames, "frame")} every ${rounded(every_minutes)} min`];
    if (offset_minutes) words.push(`at +${rounded(offset_minutes)} min`);
    if (daylight) words.push("in daylight");
    return element("li", {}, words.join(", "));
  });
  $("repeats").replaceChildren(...lines);
}

/** Slots are used again, and a restart renumbers them, so it first finds where the collection is now. */
async function cancel(name, { slot, startS, output }) {
  const { slots } = await getCameraStatus(name);
  const alike = slots.filter((each) => each.startS === startS && each.output === output);
  const found = alike.length === 1 ? alike[0] : alike.find((each) => each.slot === slot);
  if (!found) throw new RequestError("The schedule has changed, so nothing was cancelled.");
  await command(`${name} cleanSlot ${found.slot}`);
  return "Cancelled.";
}

export function showSchedule(name, slots, report) {
  const counts = collectionsOf(report, name);
  function make(collection) {
    const parts = fromTemplate("slot");
    parts.root.parts = parts;
    parts.what.title = collection.output;
    parts.cancel.onclick = () => {
      const question = `Cancel this collection of ${name}? Any frames that it has taken are kept.`;
      if (confirm(question)) act($("schedule-outcome"), () => cancel(name, collection));
    };
    return parts.root;
  }
  function update({ parts }, { slot, left, startS, output }) {
    // The report may be from before a restart, when another collection had this slot.
    const { kind, due = left } = counts.get(slot)?.output === output ? counts.get(slot) : {};
    const isAhead = startS > report.now_s;
    const done = Math.max(due - left, 0);
    setText(parts.time, when(startS, report.now_s));
    setText(parts.what, KIND_NAMES[kind] ?? "Collection");
    setText(parts.count, isAhead ? `in ${roughly(startS - report.now_s)}` : `${done} of ${due}`);
    parts.progress.hidden = isAhead;
    parts.progress.value = done / (due || 1);
    parts.cancel.ariaLabel = `Cancel ${parts.what.textContent} of ${parts.time.textContent}`;
  }
  showList($("slots"), slots, (collection) => `${name} ${keyOf(collection)}`, make, update);
}
