// What a camera is collecting, what it will collect, and what repeats.
import { getCameraStatus } from "./camera-status.js";
import { act, command, outcomeOf } from "./commands.js";
import { $, element, fromTemplate, setText, showList } from "./dom.js";
import { KIND_NAMES, counted, roughly, rounded, when } from "./format.js";
import { RequestError } from "./polling.js";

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
async function cancel(name, { number, start_s, output }) {
  const { slots } = await getCameraStatus(name);
  const alike = slots.filter((each) => each.start_s === start_s && each.output === output);
  const found = alike.length === 1 ? alike[0] : alike.find((each) => each.number === number);
  if (!found) throw new RequestError("The schedule has changed, so nothing was cancelled.");
  await command(`${name} cleanSlot ${found.number}`);
  return outcomeOf("Cancelled.");
}

function progressText({ start_s, frames_left, frames_due, is_suspended }, nowS) {
  if (start_s > nowS) return `in ${roughly(start_s - nowS)}`;
  const count = frames_due ? `${frames_due - frames_left} of ${frames_due}` : `${frames_left} more`;
  return is_suspended ? `paused, ${count}` : count;
}

/** Say how many entries are out of sight below. */
function showMore() {
  const bottom = $("slots").getBoundingClientRect().bottom;
  const below = [...$("slots").children].filter((item) => item.getBoundingClientRect().top + item.offsetHeight / 2 > bottom);
  setText($("slots-more"), below.length ? `${below.length} more below` : "");
}

export function showSchedule(name, slots, nowS) {
  function make(slot) {
    const parts = fromTemplate("slot");
    parts.root.parts = parts;
    parts.what.title = slot.output;
    parts.cancel.onclick = () => {
      const question = `Cancel this collection of ${name}? Any frames that it has taken are kept.`;
      if (confirm(question)) act($("schedule-outcome"), () => cancel(name, slot));
    };
    return parts.root;
  }
  function update({ parts }, slot) {
    setText(parts.time, when(slot.start_s, nowS));
    setText(parts.what, KIND_NAMES[slot.kind] ?? "Collection");
    setText(parts.count, progressText(slot, nowS));
    parts.progress.hidden = slot.start_s > nowS || !slot.frames_due;
    parts.progress.value = 1 - slot.frames_left / (slot.frames_due || 1);
    parts.cancel.ariaLabel = `Cancel ${parts.what.textContent} of ${parts.time.textContent}`;
  }
  const soonestFirst = slots.toSorted((a, b) => a.start_s - b.start_s);
  showList($("slots"), soonestFirst, ({ number, start_s, output }) => `${name} ${number} ${start_s} ${output}`, make, update);
  showMore();
}

$("slots").onscroll = showMore;
