// Asking again and again, no faster than the link allows.
import { isShown } from "./dom.js";

const LONGEST_REST_MS = 5000;
const pollers = new Set();

export const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

/**
 * Run `job` every `restMs` while `target` is shown. After a slow one it rests as long as that took,
 * which leaves half of the link free. Returns a function that has it run again at once.
 */
export function poll(target, restMs, job) {
  let isDue = false;
  let endRest = () => {};
  const wake = () => {
    isDue = true;
    endRest();
  };
  async function run() {
    for (;;) {
      const began = performance.now();
      isDue = false;
      if (isShown(target)) await job().catch(rethrowBugs);
      if (isDue) continue;
      const tookMs = Math.min(performance.now() - began, LONGEST_REST_MS);
      await new Promise((done) => {
        endRest = done;
        setTimeout(done, Math.max(restMs, tookMs));
      });
    }
  }
  pollers.add(wake);
  queueMicrotask(run);
  return wake;
}

export function wakeAll() {
  for (const wake of pollers) wake();
}

/** A request that failed or was refused. The headline says when contact is lost. */
export class RequestError extends Error {}

/** Gives `fallback` if the promise takes longer than that. */
export const within = (ms, promise, fallback) => Promise.race([promise, sleep(ms).then(() => fallback)]);

export function rethrowBugs(error) {
  if (!(error instanceof RequestError)) reportError(error);
}
