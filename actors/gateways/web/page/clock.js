// The server's clock, since the browser's may be wrong.

let offsetS = null;

export const isClockSet = () => offsetS !== null;
export const nowS = () => Date.now() / 1000 + (offsetS ?? 0);

/** The server read `serverS` just after `askedAtMs`, however long its answer then took. */
export function setClock(serverS, askedAtMs) {
  offsetS = serverS - askedAtMs / 1000;
}
