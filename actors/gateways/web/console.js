// Everything from the server goes into the page as text, never as markup.
import { startViewer } from "./viewer.js";

const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
const SILENT_MS = 8000;
const KEPT_LINES = 500;
let heardAt = Date.now();

function element(tag, content = "", className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...[content].flat());
  return made;
}

async function api(path, options = { signal: AbortSignal.timeout(30000) }) {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${sessionStorage.token}` };
  const response = await fetch(`api/${path}`, { ...options, headers });
  $("login").hidden = response.status !== 401;
  if (!response.ok) throw new Error(await response.text());
  return response;
}

function log(text, className) {
  const box = $("log");
  box.prepend(element("div", text, className)); // the box is reversed, so it stays at the bottom
  while (box.children.length > KEPT_LINES) box.lastChild.remove();
}

async function command(line) {
  log(`> ${line}`, "dim");
  try {
    const response = await api("command", { method: "POST", body: JSON.stringify({ line }) });
    const { ok, lines } = await response.json();
    log(lines.join("\n").trim(), ok ? "good" : "error");
  } catch (error) {
    log(`No reply, so it may or may not have been carried out: ${error.message}`, "error");
  }
}

function instrument({ name, state, gauges, lost }) {
  const running = state === "running" && ["idle", "busy", "exposing", "capturing"].includes(gauges.state);
  const shown = state === "running" ? gauges.state : state;
  const parts = [element("b", `${name} `), element("span", shown ?? "", running ? "good" : "error")];
  const bar = (value) => Object.assign(element("progress"), { value });
  if ("frames" in gauges) parts.push(element("span", ` ${gauges.frames} frames`, "dim"));
  if (gauges.state === "exposing") parts.push(` ${gauges.done}`, bar(gauges.progress));
  for (const [cause, count] of Object.entries(lost)) {
    parts.push(element("div", `${count} lost: ${cause}`, "warning"));
  }
  for (const [key, value] of Object.entries(gauges)) {
    const slot = /^slot\d/.test(key) && value.match(/^(\d+)\/(\d+) (.*)/s);
    if (slot) parts.push(element("div", [`${slot[3]}: ${slot[1]} of ${slot[2]}`, bar(slot[1] / slot[2])]));
  }
  return element("div", parts);
}

function actorRow({ name, node, state, restarts, inbox, gauges, cause }) {
  const { queued = 0, ...figures } = gauges;
  const shown = Object.entries(figures).filter(([, value]) => value !== "");
  return element("tr", [
    element("td", name, name.includes("/") && !name.startsWith("gateway") ? "inner" : ""),
    element("td", node),
    element("td", state, state === "running" ? "good" : "error"),
    element("td", restarts, restarts ? "warning" : ""),
    element("td", inbox + queued),
    element("td", shown.map((pair) => pair.join(" ")).join(", "), "dim"),
    element("td", cause, "warning"),
  ]);
}

async function load(image, path) {
  const blob = await (await api(path)).blob();
  URL.revokeObjectURL(image.src);
  image.src = URL.createObjectURL(blob);
}

const cards = new Map();
let loading = Promise.resolve();

function showPictures(pictures) {
  for (const [number, card] of cards) {
    if (pictures.some(([listed]) => listed === number)) continue;
    URL.revokeObjectURL(card.firstChild.src);
    card.remove();
    cards.delete(number);
  }
  for (const [number, name] of [...pictures].reverse().filter(([n]) => !cards.has(n))) {
    const card = element("button", [element("img"), name]);
    card.onclick = () =>
      load($("large").querySelector("img"), `picture/${number}?large`).then(
        () => $("large").showModal(),
        (error) => log(error.message, "error"),
      );
    cards.set(number, card);
    $("pictures").prepend(card);
    // One at a time, so that they leave room on a slow link.
    loading = loading
      .then(() => cards.has(number) && load(card.firstChild, `picture/${number}`))
      .catch((error) => (card.firstChild.alt = error.message));
  }
}

const HEADLINES = { well: ["OK", "good"], warning: ["WARNING", "warning"], failure: ["NOT WORKING", "error"] };

function show(report) {
  const { actors, instruments } = report;
  const [headline, colour] = report.error ? ["ERROR", "error"] : HEADLINES[report.health.state];
  document.title = `${report.name}: ${headline}`;
  $("name").textContent = report.name === "pixelyard" ? "" : report.name;
  $("state").textContent = headline;
  $("state").className = `badge ${colour}`;
  const problems = report.health.problems.filter(({ kind }) => kind !== "error"); // ERROR has its own banner
  $("problems").hidden = !problems.length;
  $("problems").textContent = problems.map(({ subject, text }) => `${subject}: ${text}`).join("; ");
  $("error").hidden = !report.error;
  $("cause").textContent = report.error;
  const disks = actors.filter(({ gauges }) => "free_bytes" in gauges);
  $("disk").textContent = disks.map((d) => `${d.node} ${(d.gauges.free_bytes / 1e9).toFixed(1)} GB free`).join(", ");
  $("disk").className = disks.some(({ gauges }) => gauges.low) ? "warning" : "";
  if ([...$("instrument").options].map(({ value }) => value).join() !== instruments.join()) {
    $("instrument").replaceChildren(...instruments.map((name) => element("option", name)));
  }
  const absent = { state: "not started", gauges: {} };
  const found = instruments.map((name) => actors.find((actor) => actor.name === name) ?? { name, ...absent });
  $("progress").replaceChildren(...found.map(instrument));
  const ordered = [...actors].sort((a, b) => a.name.localeCompare(b.name));
  $("actors").replaceChildren(...ordered.map(actorRow));
  showPictures(report.pictures);
}

function showContact(lost) {
  lost &&= $("login").hidden;
  document.body.classList.toggle("stale", lost);
  $("contact").hidden = !lost;
  $("contact").textContent = `No contact since ${new Date(heardAt).toLocaleTimeString()}. What is shown is old.`;
  if (lost) Object.assign($("state"), { textContent: "unknown", className: "badge warning" });
}

async function follow() {
  for (let after = 0; ; await sleep(document.hidden ? 5000 : 700)) {
    try {
      const report = await (await api(`state?after=${after}`)).json();
      for (const [number, level, text] of report.events) {
        after = number;
        log(text, level);
      }
      heardAt = Date.now();
      show(report);
      showContact(false);
    } catch {
      showContact(true);
    }
  }
}

const history = [];
let place = 0;
$("command").onsubmit = (event) => {
  event.preventDefault();
  const line = $("line").value.trim();
  $("line").value = "";
  if (!line) return;
  place = history.push(line);
  command(line);
};
$("line").onkeydown = ({ key }) => {
  const step = { ArrowUp: -1, ArrowDown: 1 }[key];
  if (!step) return;
  place = Math.min(Math.max(place + step, 0), history.length);
  $("line").value = history[place] ?? "";
};
$("recover").onclick = () => command("SM RECOVER");
$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = $("token").value;
};
setInterval(() => !document.hidden && Date.now() - heardAt > SILENT_MS && showContact(true), 1000);
follow();
startViewer(api, $, sleep);
