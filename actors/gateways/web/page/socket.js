// Commands and the state go by a WebSocket, which waits and downloads cannot hold up.
// While there is none, as behind a proxy that passes none, they go by HTTP.
import { isClockSet, nowS } from "./clock.js";
import { RequestError, sleep, within } from "./polling.js";
import { SilenceError, clearLanes, newName, request, token } from "./requests.js";

const RETRY_MS = 3000;
const STATE_PATIENCE_MS = 20000;
const COMMAND_LIFE_S = 10;
const URGENT_PATIENCE_MS = 30000;
const SOCKET_HEAD_START_MS = 2000;
const OPENING_CHECK_MS = 50;
const MAX_WAITING_BY_HTTP = 2;
const NO_ANSWER = { ok: false, lines: ["The camera did not answer in time."] };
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
    if (error) waiting.get(id)?.reject(new RequestError(error));
    else waiting.get(id)?.resolve(answer);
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

export class LostError extends RequestError {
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

/** Gives `{ok, lines}`. The server carries out one copy of it, and none that has been held up on the way. */
export function sendCommand(line) {
  const command = { line, key: newName(), by_s: isClockSet() ? nowS() + COMMAND_LIFE_S : null };
  return URGENT.test(line) ? sendUrgent(command) : send(command);
}

/** For a command that changes nothing. It is given up soon, or what waits for it would come late. */
export const sendQuestion = (line) => within(COMMAND_LIFE_S * 1000, send({ line }), NO_ANSWER);

const send = (command) => (isOpen() ? ask(command) : sendByHttp(command));

/**
 * A socket can be dead and not yet know it, and downloads can hold up HTTP, so this may go by both.
 * It waits for a socket to open only for as long as HTTP has not ended.
 */
async function sendUrgent(command) {
  const controller = new AbortController();
  const { signal } = controller;
  const givenUp = new Promise((_, reject) => (signal.onabort = () => reject(new LostError())));
  const timer = setTimeout(() => controller.abort(), URGENT_PATIENCE_MS);
  let hasHttpEnded = false;
  async function byHttp() {
    if (isOpen()) await sleep(SOCKET_HEAD_START_MS);
    if (!signal.aborted) clearLanes();
    return post(command, signal).finally(() => (hasHttpEnded = true));
  }
  async function bySocket() {
    while (!isOpen() && !hasHttpEnded) {
      connect();
      await sleep(OPENING_CHECK_MS);
    }
    if (hasHttpEnded) throw new LostError();
    return ask(command);
  }
  try {
    return await Promise.race([givenUp, Promise.any([byHttp(), bySocket()])]);
  } catch (error) {
    throw error.errors?.[0] ?? error;
  } finally {
    clearTimeout(timer);
    controller.abort();
  }
}

async function sendByHttp(command) {
  if (waitingByHttp >= MAX_WAITING_BY_HTTP) {
    throw new RequestError(`not sent: without a WebSocket, only ${MAX_WAITING_BY_HTTP} commands can wait at once`);
  }
  waitingByHttp += 1;
  try {
    return await post(command);
  } finally {
    waitingByHttp -= 1;
  }
}

function post(command, signal) {
  return request("command", { body: command, signal }).catch((error) => {
    throw error instanceof SilenceError ? new LostError() : error;
  });
}
