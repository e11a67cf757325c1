// Commands and the state go by a WebSocket, which waits and downloads cannot hold up.
// While there is none, as behind a proxy that passes none, they go by HTTP.
import { RequestError, sleep } from "./polling.js";
import { SilenceError, clearLanes, request, token } from "./requests.js";

const RETRY_MS = 3000;
const STATE_PATIENCE_MS = 20000;
const URGENT_PATIENCE_MS = 30000;
const SOCKET_HEAD_START_MS = 2000;
const OPENING_CHECK_MS = 50;
const MAX_WAITING_BY_HTTP = 2;
const URGENT = /^\s*acquire\d*\s+-?(abort|stop)\b/i;

const waiting = new Map();
let socket = null;
let triedAt = -Infinity;
let lastId = 0;
let waitingByHttp = 0;

const isOpen = () => socket?.readyState === WebSocket.OPEN;

function connect() {
  if (socket || performance.now() - triedAt < RETRY_MS) return;
  triedAt = performance.now();
  const hex = [...new TextEncoder().encode(token())].map((byte) => byte.toString(16).padStart(2, "0"));
  const url = new URL("api/socket", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  socket = new WebSocket(url, ["pixelyard", `token.${hex.join("")}`]);
  socket.onclose = disconnect;
  socket.onmessage = ({ data }) => {
    const { id, answer, error } = JSON.parse(data);
    if (error) waiting.get(id).reject(new RequestError(error));
    else waiting.get(id).resolve(answer);
    waiting.delete(id);
  };
}

function disconnect() {
  if (!socket) return;
  socket.onclose = socket.onmessage = null;
  socket.close();
  socket = null;
  for (const { reject } of waiting.values()) reject(new LostError());
  waiting.clear();
}

class LostError extends RequestError {
  message = "contact was lost before the reply, so it may or may not have been carried out";
}

/** If the answer takes longer than `patienceMs`, the socket is taken to be dead. */
function ask(question, patienceMs) {
  const id = ++lastId;
  if (patienceMs) setTimeout(() => waiting.has(id) && disconnect(), patienceMs);
  socket.send(JSON.stringify({ id, ...question }));
  return new Promise((resolve, reject) => waiting.set(id, { resolve, reject }));
}

export function getState(after) {
  connect();
  if (isOpen()) return ask({ after }, STATE_PATIENCE_MS);
  return request(`state?after=${after}`, { signal: AbortSignal.timeout(STATE_PATIENCE_MS) });
}

/** Gives `{ok, lines}`. */
export function sendCommand(line) {
  if (URGENT.test(line)) return sendUrgent(line);
  if (isOpen()) return ask({ line });
  return sendByHttp(line);
}

/**
 * A socket can be dead and not yet know it, so if it is slow this goes by HTTP as well. Once either
 * has answered the other is withdrawn, or it might arrive much later and end another exposure.
 */
async function sendUrgent(line) {
  const controller = new AbortController();
  const { signal } = controller;
  const givenUp = new Promise((_, reject) => (signal.onabort = () => reject(new LostError())));
  const timer = setTimeout(() => controller.abort(), URGENT_PATIENCE_MS);
  async function bySocket() {
    while (!isOpen() && !signal.aborted) {
      connect();
      await sleep(OPENING_CHECK_MS);
    }
    if (signal.aborted) throw new LostError();
    return ask({ line });
  }
  async function byHttp() {
    if (isOpen()) await sleep(SOCKET_HEAD_START_MS);
    if (!signal.aborted) clearLanes();
    return post(line, signal);
  }
  try {
    return await Promise.race([givenUp, Promise.any([bySocket(), byHttp()])]);
  } catch (error) {
    throw error.errors?.[0] ?? error;
  } finally {
    clearTimeout(timer);
    controller.abort();
  }
}

async function sendByHttp(line) {
  if (waitingByHttp >= MAX_WAITING_BY_HTTP) {
    throw new RequestError(`not sent: without a WebSocket, only ${MAX_WAITING_BY_HTTP} commands can wait at once`);
  }
  waitingByHttp += 1;
  try {
    return await post(line);
  } finally {
    waitingByHttp -= 1;
  }
}

function post(line, signal) {
  return request("command", { body: { line }, signal }).catch((error) => {
    throw error instanceof SilenceError ? new LostError() : error;
  });
}
