// HTTP requests. Each lane has one in flight, so the page keeps within the browser's six connections.
import { RequestError } from "./polling.js";

const PATIENCE_MS = 60000;
const lanes = { live: Promise.resolve(), pictures: Promise.resolve(), data: Promise.resolve() };
const inLanes = new Set();

export class TokenError extends RequestError {}
export class SilenceError extends RequestError {}
export const token = () => sessionStorage.getItem("token") ?? "";

/** `read` turns the response into the result. With a `body`, it is a POST. */
export async function request(path, { body, signal, read = (response) => response.json() } = {}) {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token()}` };
  try {
    const method = body ? "POST" : "GET";
    const response = await fetch(`api/${path}`, { method, headers, signal, body: body && JSON.stringify(body) });
    if (response.status === 401) throw new TokenError("refused: sign in with the token first");
    if (!response.ok) throw new RequestError(await response.text());
    return await read(response);
  } catch (error) {
    if (error instanceof RequestError) throw error;
    throw new SilenceError("no answer from pixelyard");
  }
}

/** Waits for its turn. If by then it `isWanted` no longer, it is not sent, and gives null. */
export function requestIn(lane, path, { isWanted = () => true, ...options } = {}) {
  const result = lanes[lane].then(async () => {
    if (!isWanted()) return null;
    const controller = new AbortController();
    const timer = setTimeout(() => controller.abort(), PATIENCE_MS);
    inLanes.add(controller);
    try {
      return await request(path, { ...options, signal: controller.signal });
    } finally {
      clearTimeout(timer);
      inLanes.delete(controller);
    }
  });
  lanes[lane] = result.catch(() => {});
  return result;
}

/** Drop what the lanes have in flight, to free their connections. */
export function clearLanes() {
  for (const controller of inLanes) controller.abort();
}

/** One that nothing else has. */
export const newName = () => crypto.getRandomValues(new Uint32Array(3)).join("-");

export const query = (values) => new URLSearchParams(values).toString();
export const getData = (route, values = {}) => requestIn("data", `${route}?${query(values)}`);

/** Part of an instrument's live image and the facts about it, or null if there is nothing new. */
export function getView(lane, instrument, viewport) {
  async function read(response) {
    if (response.status === 204) return null;
    return { about: JSON.parse(response.headers.get("X-Pixelyard-View")), blob: await response.blob() };
  }
  return requestIn(lane, `view/${instrument}?${query(viewport)}`, { read });
}
