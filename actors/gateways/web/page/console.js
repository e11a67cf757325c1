// The page's start: it follows the state, and shows the view that the address names.
import { nowS, setClock } from "./clock.js";
import { noteContact } from "./commands.js";
import { startDay } from "./day.js";
import { $, setText } from "./dom.js";
import { askForToken, showHealth, showNoContact } from "./headline.js";
import { log, showEvents } from "./log.js";
import { ObservingView } from "./observing.js";
import { startOverview } from "./overview.js";
import { rethrowBugs, sleep, wakeAll } from "./polling.js";
import { TokenError, request, token } from "./requests.js";
import { getState } from "./socket.js";
import { startStation } from "./station.js";
import { startSystem } from "./system.js";

const STATE_MS = 500;
const HIDDEN_STATE_MS = 5000;
const SILENT_S = 8;

let views = null;
let view = null;
let report = null;
let setupText = "";
let heardS = nowS();

function startViews(setup) {
  const ofKind = (kind) => setup.instruments.filter((each) => each.kind === kind);
  const [arrays, cameras] = [ofKind("array"), ofKind("camera")];
  views = { overview: startOverview(setup), system: startSystem() };
  if (setup.instruments.length) views.day = startDay(setup);
  if (arrays.length) views.observing = new ObservingView(arrays, setup.fields);
  if (cameras.length) views.station = startStation(cameras, setup.has_planview);
  for (const link of $("views").children) link.hidden = !(link.hash.slice(1) in views);
  $("abort-all").hidden = !arrays.length;
  openView();
}

/** The address is `#VIEW/ARGUMENT/...`. */
function openView() {
  if (!views) return;
  const [asked, ...rest] = location.hash.slice(1).split("/");
  const name = Object.hasOwn(views, asked) ? asked : "overview";
  const isAnother = view && view !== views[name];
  for (const section of $("main").children) section.hidden = section.id !== name;
  for (const link of $("views").children) link.ariaCurrent = String(link.hash === `#${name}`);
  view = views[name];
  view.open(...rest);
  view.update(report);
  wakeAll();
  if (!isAnother) return;
  $("main").scrollTop = 0;
  $("main").focus();
}

/** After a restart the configuration may be another, and then so is the page. */
async function loadSetup() {
  const text = await request("setup", { read: (response) => response.text() });
  if (setupText && text !== setupText) location.reload();
  setupText = text;
}

async function followState() {
  for (let after = 0; ; ) {
    try {
      const askedAtMs = Date.now();
      const latest = await getState(after);
      setClock(latest.now_s, askedAtMs);
      if (latest.pid !== report?.pid) await loadSetup();
      report = latest;
      after = report.events.at(-1)?.[0] ?? after;
      showEvents(report);
      if (!$("contact").hidden) log("Contact is back.", "good");
      noteContact();
      heardS = nowS();
      showHealth(report);
      if (views) view.update(report);
      else startViews(JSON.parse(setupText));
    } catch (error) {
      rethrowBugs(error);
      if (error instanceof TokenError) refuseToken();
      else showNoContact(heardS);
    }
    await sleep(document.hidden ? HIDDEN_STATE_MS : STATE_MS);
  }
}

function refuseToken() {
  setText($("login-note"), token() ? "That token was refused." : "");
  askForToken();
}

$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim());
};
addEventListener("hashchange", openView);
document.addEventListener("visibilitychange", wakeAll);
setInterval(() => !document.hidden && nowS() - heardS > SILENT_S && showNoContact(heardS), 1000);
followState();
