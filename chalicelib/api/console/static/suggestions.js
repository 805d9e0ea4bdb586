// Makes a text field a combobox that suggests addresses, places and sites.

import { get, path } from "./api.js";
import { element, say } from "./dom.js";
import { counted } from "./format.js";
import { toPoint } from "./link.js";
import { map, toLatLngs } from "./map.js";
import { sleep } from "./tasks.js";

const COORDINATES = /^(-?\d+(?:\.\d+)?)\s*[,; ]\s*(-?\d+(?:\.\d+)?)$/;
const KINDS = { door: "Address", interpolated: "Estimate", street: "Street", area: "Place", site: "Site", poi: "POI" };
const SURE = 0.6; // a match with a lower score is only a suggestion
const MOST = 6;
const PAUSE_MS = 150;

let lists = 0;

/** The position that "latitude, longitude" names, or null. */
export const typedPoint = (text) => toPoint(...(text.trim().match(COORDINATES) ?? []).slice(1));

/** `{label, kind, point, isSure}` for each match, best first. Of equal ones, those near the view come first. */
export async function search(text, limit) {
  const { lat, lng } = map.getCenter().wrap();
  const { features } = await get(path`maps/v1/search?q=${text}&lat=${lat.toFixed(4)}&lon=${lng.toFixed(4)}&limit=${limit}`);
  return features.map(({ properties, geometry }) => ({
    label: properties.label,
    kind: KINDS[properties.precision],
    isSure: properties.score >= SURE,
    point: toLatLngs([geometry.coordinates])[0],
  }));
}

/** Gives the list, to be put after the input. `choose` gets the match that the user takes. */
export function suggestFor(input, choose) {
  const id = `suggestions-${++lists}`;
  // A press on the list must not take the focus, which would close it before the click.
  const list = element("ul", { id, role: "listbox", "aria-label": "Suggestions", class: "suggestions", tabindex: -1 });
  list.addEventListener("mousedown", (event) => event.preventDefault());
  const roles = { role: "combobox", "aria-autocomplete": "list", "aria-controls": id };
  Object.entries(roles).forEach(([name, value]) => input.setAttribute(name, value));
  let matches = [];
  let active = -1;
  let latest = 0;

  function show(found) {
    matches = found;
    const option = (match, index) =>
      element(
        "li",
        { id: `${id}-${index}`, role: "option", onclick: () => take(match) },
        element("span", {}, match.label),
        element("small", {}, match.kind),
      );
    list.replaceChildren(...found.map(option));
    list.hidden = !found.length;
    input.setAttribute("aria-expanded", found.length > 0);
    activate(-1);
    if (found.length) list.scrollIntoView({ block: "nearest" });
  }

  function activate(index) {
    active = index;
    [...list.children].forEach((option, place) => option.setAttribute("aria-selected", place === index));
    if (index < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", `${id}-${index}`);
    list.children[index]?.scrollIntoView({ block: "nearest" });
  }

  function close() {
    latest += 1;
    show([]);
  }

  function take(match) {
    close();
    choose(match);
  }

  async function suggest() {
    const text = input.value.trim();
    if (text.length < 2 || typedPoint(text)) return close();
    const turn = ++latest;
    activate(-1);
    await sleep(PAUSE_MS);
    if (turn !== latest) return;
    const found = await search(text, MOST).catch(() => []); // planning with this text says what is wrong
    if (turn !== latest) return;
    show(found);
    say("suggestion-count", counted(found.length, "suggestion"));
  }

  input.addEventListener("input", suggest);
  input.addEventListener("blur", close);
  input.addEventListener("keydown", (event) => {
    if (event.isComposing) return;
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      if (!matches.length) suggest();
      else activate(event.key === "ArrowDown" ? (active + 1) % matches.length : (active > 0 ? active : matches.length) - 1);
    } else if (event.key === "Enter" && active >= 0) {
      event.preventDefault();
      take(matches[active]);
    } else if (event.key === "Enter" || event.key === "Escape") {
      close();
    }
  });
  close();
  return list;
}
