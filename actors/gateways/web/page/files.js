// Data files: links that download them, and their pictures.
import { $, breakable, element, setText } from "./dom.js";
import { fileName } from "./format.js";
import { log, openLog } from "./log.js";
import { query, request, requestIn } from "./requests.js";

export const isGaps = (path) => path.endsWith(".gaps.json");

/** A stack or a raw file may have any name, so its job's kind decides. */
export function isPictured({ path, kind }) {
  if (kind === "stack") return !isGaps(path) && !path.endsWith(".xyz.json");
  return kind !== "raw" && /\.(jpg|png|fits)$/.test(path);
}

/** A job's files that retention has not deleted. `array` picks its own image from a DHS dataset. */
export function filesOf({ files, deleted, node, kind, instrument }) {
  const array = Number(instrument.match(/^array(\d+)/)?.[1] ?? 0);
  return files.filter((path) => !deleted.includes(path)).map((path) => ({ path, node, kind, array }));
}

/** A download can neither show a refusal nor carry the token. So a click tries it, then gets a signed link. */
export function downloadLink({ path, node }, label = fileName(path)) {
  const [file, name] = [{ path, node }, fileName(path)];
  const link = element("a", { href: `api/file?${query(file)}`, download: name, className: "download" }, ...breakable(label));
  link.title = `Download ${file.path}`;
  link.ariaLabel = `Download ${name}`;
  link.onclick = async (event) => {
    event.preventDefault();
    try {
      await request(`file?${query(file)}`, { read: (response) => response.body.cancel() });
      const signed = await request(`link?${query(file)}`);
      element("a", { href: `api/file?${query(signed)}`, download: name }).click();
    } catch (error) {
      $("large").close();
      log(`${name} cannot be downloaded: ${error.message}`, "error");
      openLog(true);
    }
  };
  return link;
}

export function showBlob(image, blob) {
  const url = URL.createObjectURL(blob);
  image.onload = image.onerror = () => URL.revokeObjectURL(url);
  image.src = url;
  image.hidden = false;
}

export function getPicture(file, { lane = "pictures", isWanted, ...size } = {}) {
  return requestIn(lane, `thumbnail?${query({ ...file, ...size })}`, { isWanted, read: (response) => response.blob() });
}

/** A button that enlarges it. Its picture is fetched only while it is on the screen. */
export function thumbnail(file) {
  const image = element("img", { alt: "", hidden: true });
  const button = element("button", { type: "button", className: "thumbnail" }, image);
  button.ariaLabel = `Enlarge ${fileName(file.path)}`;
  button.onclick = () => enlarge(file);
  let isInView = false;
  const watcher = new IntersectionObserver(async (entries) => {
    isInView = entries.at(-1).isIntersecting;
    try {
      const blob = await getPicture(file, { isWanted: () => isInView && image.hidden });
      if (!blob) return;
      showBlob(image, blob);
      button.replaceChildren(image);
      watcher.disconnect();
    } catch (error) {
      button.replaceChildren(element("span", { title: error.message }, "No picture"));
    }
  });
  watcher.observe(button);
  return button;
}

async function enlarge(file) {
  const link = downloadLink(file, "Download");
  $("large-picture").hidden = true;
  $("large-download").replaceChildren(link);
  setText($("large-name"), fileName(file.path));
  setText($("large-note"), "Loading…", "dim");
  $("large").showModal();
  history.pushState("enlarged", ""); // so that Back closes it
  try {
    const blob = await getPicture(file, { lane: "live", large: "" });
    if (!link.isConnected) return;
    showBlob($("large-picture"), blob);
    setText($("large-note"), "");
  } catch (error) {
    setText($("large-note"), error.message, "error");
  }
}

$("large").onclick = ({ target }) => {
  if (target === $("large")) $("large").close();
};
$("large").onclose = () => {
  if (history.state === "enlarged") history.back();
};
addEventListener("popstate", () => $("large").close());
