// Closing a road, slowing it down and lifting an event.

import { get, path, put, remove } from "./api.js";
import { button, element } from "./dom.js";
import { CATEGORIES, openEventForm } from "./event-form.js";
import { closePopup, metresPerPixel, openPopup, toLatLngs } from "./map.js";
import { announce, attempt } from "./tasks.js";

export const REACH_PIXELS = 14;

const SPEEDS_KMH = [5, 10, 20, 30, 50];

/** The ids of events that this page has just removed. A route names them until its worker has run. */
export const lifted = new Set();

/** A new event on a road, which is `{name, coordinates}`. With no speed, it closes it. */
function eventOn(road, speedKmh) {
  const effect = speedKmh ? "slow" : "closed";
  return {
    type: "Feature",
    id: `${prefixOf(road)}-${Date.now().toString(36)}`,
    geometry: { type: "LineString", coordinates: road.coordinates },
    properties: { category: CATEGORIES[effect], effect, speedKmh, description: road.name || "Unnamed road", source: "console" },
  };
}

/** Closing a slowed road replaces the slow-down. An event that has times or a direction is never replaced. */
async function restrict(road, speedKmh) {
  const box = L.latLngBounds(toLatLngs(road.coordinates)).toBBoxString();
  const { features } = await get(path`traffic/v1/events?source=console&bbox=${box}`);
  const isPlain = ({ start, end, schedule, direction }) => !start && !end && !schedule && direction !== "forward";
  const earlier = features.find(({ id, properties }) => id.startsWith(prefixOf(road)) && isPlain(properties));
  const { id, ...event } = eventOn(road, speedKmh);
  await put(path`traffic/v1/events/${earlier?.id ?? id}`, event);
  announce("traffic");
}

/** What the ids of the events on this stretch start with. */
function prefixOf({ coordinates }) {
  const ends = [coordinates[0], coordinates[Math.floor(coordinates.length / 2)], coordinates.at(-1)];
  const digits = ends.flat().map((degrees) => Math.round((degrees + 180) * 1e6));
  return `console-${digits.reduce((hash, each) => (hash * 1000003n + BigInt(each)) % 2n ** 50n, 0n).toString(36)}`;
}

export async function lift(eventId) {
  lifted.add(eventId);
  setTimeout(() => lifted.delete(eventId), 10000);
  await remove(path`traffic/v1/events/${eventId}`);
  announce("traffic");
}

/** The block of street under the pointer, or null. */
export async function roadAt({ lat, lng }) {
  const radius = Math.min(500, Math.ceil(REACH_PIXELS * metresPerPixel()));
  const { features } = await get(path`maps/v1/roads?lat=${lat.toFixed(7)}&lon=${lng.toFixed(7)}&radius=${radius}`);
  return features.length ? { name: features[0].properties.name, ...features[0].geometry } : null;
}

/** A popup's button that closes the popup and does the work. */
export const action = (text, work, properties) =>
  button(text, () => (closePopup(), attempt("map-problem", work)), properties);

/** Offers what can be done to a road, and then the `more` elements. */
export function offerRoadworks(point, road, ...more) {
  const speeds = SPEEDS_KMH.map((kmh) => element("option", { value: kmh }, `${kmh} km/h`));
  const speed = element("select", { "aria-label": "Speed" }, ...speeds);
  const style = { pane: "events", color: "#172033", opacity: 0.3, weight: 18, interactive: false };
  const choices = [
    action("Close this road", () => restrict(road), { class: "danger" }),
    element("div", { class: "row" }, action("Slow it to", () => restrict(road, Number(speed.value))), speed),
    action("Set times and direction…", () => openEventForm(eventOn(road), "New event")),
  ];
  openPopup(point, road.name || "Unnamed road", [...choices, ...more], L.polyline(toLatLngs(road.coordinates), style));
}
