// An input for each kind of Acquire option. Each has a `root`, `show(value)` and `word()`, which is
// its value as `configure` takes it. One that hides that syntax has its own `help`.
import { element } from "./dom.js";
import { joinWords } from "./format.js";

const LABELS = {
  integrate: "Integrate (ms)",
  rtime: "After reset (ms)",
  ndr: "Reads (NDR)",
  coadds: "Co-adds",
  obstype: "Type",
  keepraw: "Keep raw reads",
  convert: "Pixel type",
  discard: "Discard reads",
  subarray: "Subarrays",
  frames: "Frames in a group",
};
const BOX_PARTS = ["x", "y", "width", "height"];

export const labelOf = (name) => LABELS[name] ?? name[0].toUpperCase() + name.slice(1);
const labelled = (text, input, className = "field") => element("label", { className }, element("span", {}, text), input);
const checkbox = (text, input) => element("label", { className: "check" }, input, text);
const button = (text, onclick) => element("button", { type: "button", onclick }, text);

function plain({ name, input: kind, choices }) {
  let input = element("input", { name, spellcheck: false });
  if (kind === "choice") input = element("select", { name }, ...choices.map((choice) => element("option", {}, choice)));
  if (kind === "whole") Object.assign(input, { type: "number", min: 0 });
  if (kind === "number") Object.assign(input, { type: "number", step: "any" });
  if (kind === "real") Object.assign(input, { type: "number", min: 0, step: "any" });
  return {
    root: labelled(labelOf(name), input),
    show: (value) => (input.value = value),
    word: () => input.value,
  };
}

function toggle({ name }) {
  const input = element("input", { name, type: "checkbox" });
  return {
    root: checkbox(labelOf(name), input),
    show: (value) => (input.checked = value),
    word: () => (input.checked ? "on" : "off"),
  };
}

function destination() {
  const texts = { ff: element("input", { spellcheck: false }), fs: element("input", { placeholder: "HOST:PORT" }) };
  const checks = { dhs: element("input", { type: "checkbox" }), ql: element("input", { type: "checkbox" }) };
  const root = element(
    "div",
    { className: "fields wide" },
    labelled("File prefix", texts.ff),
    labelled("FITS socket", texts.fs),
    element("div", { className: "checks" }, checkbox("DHS store", checks.dhs), checkbox("Quick look", checks.ql)),
  );
  function show(targets) {
    for (const [kind, input] of Object.entries(texts)) input.value = targets[kind] ?? "";
    for (const [kind, input] of Object.entries(checks)) input.checked = kind in targets;
  }
  function word() {
    const named = Object.entries(texts).flatMap(([kind, { value }]) => (value ? [kind, value] : []));
    return joinWords([...named, ...Object.keys(checks).filter((kind) => checks[kind].checked)]);
  }
  return { root, show, word, help: "Where the images go. An empty box is not used." };
}

function subarray(field, { onDraw }) {
  const rows = element("div", { className: "boxes" });
  const add = button("Add", () => addBox([0, 0, 64, 64]).querySelector("input").focus());
  const title = element("span", {}, "Subarrays");
  const root = element("div", { className: "wide subarrays" }, element("div", { className: "row" }, title, button("Draw", onDraw), add), rows);
  const boxes = () => [...rows.children].map((row) => [...row.querySelectorAll("input")].map(({ value }) => value));
  const announce = () => root.dispatchEvent(new Event("input", { bubbles: true }));

  function rowOf(box) {
    const inputs = BOX_PARTS.map((part, at) => labelled(part, element("input", { type: "number", min: 0, value: box[at] })));
    const remove = button("×", () => {
      row.remove();
      add.focus();
      announce();
    });
    remove.ariaLabel = "Remove this subarray";
    const row = element("div", { role: "group", "aria-label": "Subarray" }, ...inputs, remove);
    return row;
  }
  function addBox(box) {
    const row = rows.appendChild(rowOf(box));
    announce();
    return row;
  }
  return {
    root,
    help: "Pixels count from 0. Dashes show all that is read.",
    boxes,
    addBox,
    show: (value) => rows.replaceChildren(...value.map(rowOf)),
    word: () => joinWords(boxes().flat()),
  };
}

const MAKERS = { switch: toggle, destination, subarray };

export function makeField(field, links) {
  return (MAKERS[field.input] ?? plain)(field, links);
}
