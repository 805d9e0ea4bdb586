// A trip's start, stops and end: a field and a pin for each. Changes that call for a new plan announce "stops".

import { Problem, get, path } from "./api.js";
import { button, byId, element } from "./dom.js";
import { opened, remember, toPoint } from "./link.js";
import { icon, map, reveal, showHint } from "./map.js";
import { search, suggestFor, typedPoint } from "./suggestions.js";
import { announce } from "./tasks.js";

const MOST = 25; // DynNav's 23 waypoints, and the ends
const NAMED_WITHIN_M = 60;

/** Each is `{input, point, …}`. Its point is null while its field is empty, or holds text not yet looked up. */
const stops = [];

const textOf = (stop) => stop.input.value.trim();
const degrees = ({ lat, lng }) => [lat.toFixed(6), lng.toFixed(6)];

export const origin = () => stops[0];
export const destination = () => stops.at(-1);
export const firstEmpty = () => stops.find((stop) => !textOf(stop));
export const hasEnds = () => Boolean(textOf(origin()) && textOf(destination()));
export const canAddStop = () => stops.length < MOST;

/** `{point, label, role}` of each that has a position, in order. */
export const placed = () =>
  stops.filter(({ point }) => point).map((stop) => ({ point: stop.point, label: textOf(stop), role: stop.role }));

function makeStop() {
  const input = element("input", { autocomplete: "off", spellcheck: "false", maxlength: 200, enterkeyhint: "go" });
  const marker = L.marker([0, 0], { icon: icon("pin", "", 30), draggable: true, keyboard: false, zIndexOffset: 500 });
  const stop = { input, marker, point: null, pin: element("span", { "aria-hidden": "true" }) };
  stop.earlier = button("↑", () => moveEarlier(stop), { class: "plain" });
  stop.drop = button("×", () => drop(stop), { class: "plain" });
  const list = suggestFor(input, ({ point, label }) => {
    setStop(stop, point, label);
    firstEmpty()?.input.focus();
  });
  stop.row = element("li", { class: "end" }, stop.pin, input, stop.earlier, stop.drop, list);
  marker.on("dragend", () => setStop(stop, marker.getLatLng().wrap()));
  input.addEventListener("focus", () => stop.point && input.select());
  input.addEventListener("input", () => {
    stop.point = null;
    marker.remove();
    save();
  });
  return stop;
}

/** Puts the rows in order, and names each by its place. */
function arrange() {
  const focused = document.activeElement;
  byId("stops").replaceChildren(...stops.map(({ row }) => row));
  stops.forEach((stop, index) => {
    const stopover = ["stopover", String(index), `Stop ${index}`];
    const [kind, sign, role] = { 0: ["origin", "A", "From"], [stops.length - 1]: ["destination", "B", "To"] }[index] ?? stopover;
    stop.role = role;
    Object.assign(stop.pin, { className: `pin ${kind}`, textContent: sign });
    Object.assign(stop.input, { id: kind === "stopover" ? `stop-${index}` : kind, ariaLabel: role });
    stop.input.placeholder = index ? role : "From: an address, a place or a site";
    Object.assign(stop.earlier, { ariaLabel: `Move ${role} earlier`, hidden: stops.length === 2, disabled: !index });
    Object.assign(stop.drop, { ariaLabel: `Remove ${role}`, hidden: stops.length === 2 });
    stop.marker.setIcon(icon(`pin ${kind}`, sign, 30));
  });
  byId("add-stop").disabled = !canAddStop();
  focused.focus({ preventScroll: true });
  save();
}

function save() {
  const written = stops.map((stop) => (textOf(stop) ? [...(stop.point ? degrees(stop.point) : ["", ""]), textOf(stop)].join() : ""));
  remember({ point: written.some(Boolean) ? written : null });
  showHint();
}

function place(stop, point, label) {
  stop.point = point;
  stop.input.value = label || `${point.lat.toFixed(5)}, ${point.lng.toFixed(5)}`;
  stop.marker.setLatLng(point).addTo(map);
  save();
}

/** Without a label, it takes the name of the address or street there. */
export function setStop(stop, point, label) {
  place(stop, point, label);
  if (!label) nameByMap(stop, point);
  else if (!hasEnds()) reveal(L.latLngBounds([point]));
  announce("stops");
}

async function nameByMap(stop, point) {
  const [lat, lon] = degrees(point);
  const found = await get(path`maps/v1/reverse?lat=${lat}&lon=${lon}&radius=${NAMED_WITHIN_M}&limit=1`).catch(() => null);
  const [nearest] = found?.features ?? [];
  if (stop.point === point && nearest && nearest.properties.precision !== "area") place(stop, point, nearest.properties.label);
}

/** Gives a position to each text that was typed and not chosen from the suggestions: that of its best match. */
export async function lookUpTyped() {
  for (const stop of stops.filter((each) => textOf(each) && !each.point)) {
    const text = textOf(stop);
    const point = typedPoint(text);
    const [match] = point ? [{ point, label: text, isSure: true }] : await search(text, 1);
    if (textOf(stop) !== text || stop.point) continue; // the user has moved on
    if (!match?.isSure) {
      const hint = match ? ` Did you mean ${match.label}?` : "";
      throw new Problem(`${stop.role}: nothing on this map is called “${text}”.${hint}`, 404);
    }
    place(stop, match.point, match.label);
  }
}

/** An empty one, before the end. */
export function addStop() {
  const stop = makeStop();
  stops.splice(-1, 0, stop);
  arrange();
  return stop;
}

function moveEarlier(stop) {
  const index = stops.indexOf(stop);
  stops.splice(index - 1, 2, stop, stops[index - 1]);
  arrange();
  if (index === 1) stop.input.focus(); // its button is now disabled
  announce("stops");
}

function drop(stop) {
  stop.marker.remove();
  stop.point = null;
  stops.splice(stops.indexOf(stop), 1);
  arrange();
  byId("add-stop").focus();
  announce("stops");
}

/** From the link's form of each: "latitude,longitude,label". */
function reset(written) {
  for (const stop of stops.splice(0)) {
    stop.marker.remove();
    stop.point = null;
  }
  while (stops.length < Math.max(2, written.length)) stops.push(makeStop());
  written.forEach((text, index) => {
    const [lat, lng, ...label] = text.split(",");
    const point = toPoint(lat, lng);
    if (point) place(stops[index], point, label.join());
    else stops[index].input.value = text.replace(/^,,/, "");
  });
  arrange();
}

export const clearStops = () => reset([]);

export function startStops() {
  reset(opened.getAll("point").slice(0, MOST));
  byId("add-stop").addEventListener("click", () => addStop().input.focus());
  byId("reverse-trip").addEventListener("click", () => {
    stops.reverse();
    arrange();
    announce("stops");
  });
}
