// Builds elements. Strings only ever become text nodes or attribute values, never markup.

export const byId = (id) => document.getElementById(id);

/** A property that starts with "on" is a listener. Children that are null or false are left out. */
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(made.style, value);
    else if (value != null && value !== false) made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...children.filter((child) => child != null && child !== false));
  return made;
}

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick, ...properties }, text);

export const badge = (text, tone = "") => element("span", { class: `badge ${tone}` }, text);

export const dot = (colour) => element("span", { class: "dot", style: { background: colour } });

/** One line of a list. With `show`, its title is a button. */
export function item({ colour, title, details = [], show }, ...trailing) {
  const heading = show ? button(title, show, { class: "title" }) : title;
  const lines = details.filter(Boolean).map((detail) => element("small", {}, detail));
  return element("li", {}, colour && dot(colour), element("span", { class: "text" }, heading, ...lines), ...trailing);
}

/** Changes the text only if it differs, so that a screen reader does not repeat it. */
export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Replaces a list's content, and keeps the keyboard at the same place in it. */
export function fill(id, children) {
  const list = byId(id);
  const controls = () => [...list.querySelectorAll("button, input, summary")];
  const focused = controls().indexOf(document.activeElement);
  list.replaceChildren(...children);
  list.classList.add("loaded");
  if (focused < 0) return;
  const successor = controls()[focused] ?? controls().at(-1) ?? document.querySelector('[role="tab"][aria-selected="true"]');
  successor.focus({ preventScroll: true });
}

// A list may have hundreds of tab stops, so Home and End lead past them.
document.addEventListener("keydown", (event) => {
  const index = { Home: 0, End: -1 }[event.key];
  const list = event.target.closest?.(".items");
  if (index === undefined || !list) return;
  event.preventDefault();
  [...list.querySelectorAll("button")].at(index)?.focus();
});

export function onSubmit(form, handle) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    handle();
  });
}

/** Closes the dialog if `save` gives true. Meanwhile its form cannot be sent again. */
export function onDialogSubmit(dialog, save) {
  const form = dialog.querySelector("form");
  onSubmit(form, async () => {
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    const isSaved = await save();
    form.ariaBusy = null;
    if (isSaved) dialog.close();
    else dialog.querySelector(".problem").scrollIntoView({ block: "nearest" });
  });
}
