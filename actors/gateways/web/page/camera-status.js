// A camera's reply to `status`. Its layout is HOTM's, and never changes.
import { RequestError } from "./polling.js";
import { sendCommand } from "./socket.js";

const EXPOSURE = /^current gain: \S+ gainVal: (\S+) shutter: \S+ intTime: (\S+)/;
const AUTO = /^autoShutter is (\w+), limits (\d+):(\d+) int limit: (\S+), skip (\d+), holdoff \d+\/(\d+)/;
const SLOT = /^slot +(\d+): +(\d+) more \(skip (\d+)\) \(start (\S+)\) for pid +\d+ to (.*?)( with pixlist)?$/s;
const INTERVAL = /^frameInterval: (\S+)/;

export async function getCameraStatus(name) {
  const { ok, lines } = await sendCommand(`${name} status`);
  if (!ok) throw new RequestError(lines.at(-1));
  const matches = (pattern) => lines.map((line) => line.match(pattern)?.slice(1)).filter(Boolean);
  const [gainDb, shutterS] = matches(EXPOSURE)[0].map(Number);
  const [activity, ...limits] = matches(AUTO)[0];
  const [high, low, longestS, skip, holdoff] = limits.map(Number);
  const slots = matches(SLOT).map(([slot, left, , startS, output]) => ({
    slot: Number(slot),
    left: Number(left),
    startS: Number(startS),
    output,
  }));
  return {
    gainDb,
    shutterS,
    intervalS: Number(matches(INTERVAL)[0][0]),
    auto: { isOn: activity === "active", low, high, longestS, skip, holdoff },
    slots: slots.sort((a, b) => a.startS - b.startS),
  };
}
