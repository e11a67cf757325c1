// Everything from the server or the user goes into the page as text, never as markup.

export const $ = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** A new element. Names with a hyphen, and `role`, are attributes; the rest are properties. */
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") made.setAttribute(name, value);
    else made[name] = value;
  }
  made.append(...children);
  return made;
}

/** A copy of a template, and its parts by their `data-part`. */
export function fromTemplate(id) {
  const root = $(id).content.firstElementChild.cloneNode(true);
  const parts = [...root.querySelectorAll("[data-part]")].map((part) => [part.dataset.part, part]);
  return { root, ...Object.fromEntries(parts) };
}

/** Text in which a line may break between the parts of a file's name or path. */
export function breakable(text) {
  const parts = String(text).split(/(?<=\S[/._])(?=[a-z])|(?<=[a-z][/._])(?=\d)/i);
  return parts.flatMap((part, at) => (at ? [element("wbr"), part] : part || []));
}

/** Text that has not changed is left alone, so that it stays selected and is not read out again. */
export function setText(target, text, tone) {
  if (target.textContent !== String(text)) target.replaceChildren(...breakable(text));
  if (tone !== undefined) target.dataset.tone = tone;
}

/** Have one child for each item, in order. A child whose key stays is kept, with its focus. */
export function showList(parent, items, keyOf, make, update = () => {}) {
  const keys = items.map((item) => String(keyOf(item)));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (keys.includes(child.dataset.key) && !kept.has(child.dataset.key)) kept.set(child.dataset.key, child);
    else child.remove();
  }
  items.forEach((item, at) => {
    const child = kept.get(keys[at]) ?? make(item);
    kept.delete(keys[at]);
    child.dataset.key = keys[at];
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
    update(child, item);
  });
}

/** Links to choose among, with one marked as the current. */
export function showChoices(parent, choices, current) {
  showList(
    parent,
    choices,
    ({ href }) => href,
    ({ href, label }) => element("a", { href }, label),
    (link, { label }) => (link.ariaCurrent = String(label === current)),
  );
}

export const isShown = (target) => !document.hidden && target.offsetParent !== null;
