// A camera's status, as the fields of `CameraStatus` in protocol/wire/camera_status.py.
import { RequestError } from "./polling.js";
import { sendQuestion } from "./socket.js";

export async function getCameraStatus(name) {
  const { ok, lines, status } = await sendQuestion(`${name} status`);
  if (!ok) throw new RequestError(lines.at(-1));
  return status;
}

/** What the camera itself says that a feature is, after every setting so far; or null if it cannot say. */
export async function getFeature(name, feature) {
  const { ok, lines } = await sendQuestion(`${name} feature ${feature}`);
  return ok ? Number(lines[0]) : null;
}
