// One camera's image and controls, and every camera's calendar.
import { Calendar } from "./calendar.js";
import { Calibrator } from "./calibrate.js";
import { getCameraStatus } from "./camera-status.js";
import { CollectForm } from "./collect-form.js";
import { $, setText, showChoices } from "./dom.js";
import { ExposureForm } from "./exposure-form.js";
import { showProblems } from "./headline.js";
import { chooseInstrument, conditionOf, gaugesOf, problemsOf } from "./instruments.js";
import { poll } from "./polling.js";
import { showRepeats, showSchedule } from "./schedule.js";
import { Viewer } from "./viewer.js";

const STATUS_MS = 1000;

export function startStation(cameras, hasPlanview) {
  const viewer = new Viewer($("camera-viewer"));
  const forms = [new CollectForm(viewer), new ExposureForm()];
  const calibrator = new Calibrator(viewer);
  const calendar = new Calendar($("station-calendar"));
  let camera = null;
  let report = null;

  poll($("station"), STATUS_MS, async () => {
    const { name } = camera;
    const isRunning = gaugesOf(report, name).state; // or else the command would wait for it to start
    const status = isRunning ? await getCameraStatus(name) : null;
    if (name !== camera.name) return;
    for (const form of forms) form.follow(status);
    $("slots").inert = !status;
    if (status) showSchedule(name, status.slots, report.now_s);
  });

  return {
    open(asked) {
      const names = cameras.map(({ name }) => name);
      const chosen = cameras[names.indexOf(chooseInstrument(names, asked))];
      showChoices($("cameras"), names.map((name) => ({ href: `#station/${name}`, label: name })), chosen.name);
      calendar.open([...names, ...(hasPlanview ? ["planview"] : [])]);
      if (chosen === camera) return;
      camera = chosen;
      viewer.watch(camera.name);
      for (const form of [...forms, calibrator]) form.open(camera);
      for (const id of ["slots", "slots-more", "schedule-outcome"]) $(id).replaceChildren();
      showRepeats(camera);
    },
    update(latest) {
      report = latest;
      setText($("camera-condition"), ...conditionOf(report, camera.name));
      showProblems($("camera-problems"), problemsOf(report, camera.name));
      calendar.update(report);
    },
  };
}
