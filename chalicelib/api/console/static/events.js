// The traffic events in view, on the map and as a list.

import { GEOJSON, get, path } from "./api.js";
import { shownTime } from "./clock.js";
import { button, byId, element, fill, item, say } from "./dom.js";
import { openEventForm } from "./event-form.js";
import { bound, capitalised, clockTime, dayAndTime, duration, joined } from "./format.js";
import { icon, map, onViewChange, openPopup, reveal, setTool, viewBox } from "./map.js";
import { action, lift, offerRoadworks, roadAt } from "./roadworks.js";
import { scheduleInWords } from "./schedule.js";
import { currentTab } from "./tabs.js";
import { attempt, loader, on, poll } from "./tasks.js";

const MOST = 300;
const TABS = ["trip", "traffic"]; // that show them
const SLIDING_PAUSE_MS = 120;
const COLOURS = { closed: "#d21f1f", slow: "#e8830c", none: "#64748b" };

const layer = L.layerGroup().addTo(map);
let inForce = [];
let unended = [];

const titleOf = ({ properties }) => (properties.description || capitalised(properties.category)).slice(0, 200);

function detailsOf({ geometry, properties }) {
  const { effect, speedKmh, delaySeconds, direction, category, source, start, end, schedule, onRoad } = properties;
  const slow = speedKmh ? `Slowed to ${speedKmh} km/h` : `${duration(delaySeconds / 60)} delay`;
  const way = direction === "forward" && (geometry.type === "LineString" ? bound(geometry.coordinates) : "one way");
  const origin = source !== "console" && joined(category, source && `from ${source}`);
  const span = [new Date(start) > new Date() && `from ${clockTime(start)}`, end && `until ${clockTime(end)}`];
  return [
    joined({ closed: "Closed", slow }[effect], way, origin, onRoad === false && "meets no road"),
    joined(schedule && scheduleInWords(schedule), span.filter(Boolean).join(" ")),
  ].filter(Boolean).map(capitalised);
}

/** It is read again, as a list may hold an older or a shortened form. */
const edit = async ({ id }) => openEventForm(await get(path`traffic/v1/events/${id}`), "Edit the event");

/** An event as a line of a list. */
export function eventItem(event, problemId) {
  const title = titleOf(event);
  const show = () => {
    const shape = shapeOf(event);
    reveal(shape.getBounds());
    describe(event, middleOf(shape));
  };
  return item(
    { colour: COLOURS[event.properties.effect ?? "none"], title, details: detailsOf(event), show },
    button("Edit", () => attempt(problemId, () => edit(event)), { "aria-label": `Edit ${title}` }),
    button("Lift", () => attempt(problemId, () => lift(event.id)), { "aria-label": `Lift ${title}` }),
  );
}

function describe(event, point) {
  const details = detailsOf(event).map((text) => element("p", { class: "note" }, text));
  const actions = [action("Edit", () => edit(event)), action("Lift this event", () => lift(event.id), { class: "primary" })];
  openPopup(point, titleOf(event), [...details, element("div", { class: "row" }, ...actions)]);
}

function shapeOf({ geometry, properties }, opacity = 1) {
  const color = COLOURS[properties.effect ?? "none"];
  const style = { pane: "events", color, opacity, weight: 4, dashArray: "1 7", fillOpacity: 0.12, interactive: false };
  return L.geoJSON(geometry, { ...style, style, pointToLayer: (_, at) => L.circleMarker(at, { ...style, radius: 1 }) });
}

/** Halfway along a line, and otherwise the centre. */
function middleOf(shape) {
  const [first] = shape.getLayers();
  if (first instanceof L.Polygon || !(first instanceof L.Polyline)) return shape.getBounds().getCenter();
  const points = first.getLatLngs();
  return L.LineUtil.polylineCenter(Array.isArray(points[0]) ? points[0] : points, map.options.crs);
}

function draw(event, isPlanned) {
  const { effect: stated, speedKmh } = event.properties;
  const effect = stated ?? "none";
  const shape = shapeOf(event, isPlanned ? 0.35 : 1).addTo(layer);
  const slow = speedKmh ? String(Math.round(speedKmh)) : "+";
  const sign = icon(`sign ${effect} ${isPlanned ? "planned" : ""}`, { closed: "", slow, none: "!" }[effect], 24);
  // The list is the keyboard's way to them: as tab stops they would bury the panel.
  const marker = L.marker(middleOf(shape), { icon: sign, title: titleOf(event), keyboard: false, zIndexOffset: isPlanned ? -100 : 0 });
  marker.on("click", () => describe(event, marker.getLatLng())).addTo(layer);
}

function show() {
  const events = inForce.slice(0, MOST);
  const ids = new Set(inForce.map(({ id }) => id));
  const planned = inForce.length > MOST ? [] : unended.filter(({ id }) => !ids.has(id)).slice(0, MOST);
  layer.clearLayers();
  planned.forEach((event) => draw(event, true));
  events.forEach((event) => draw(event, false));
  fill("events", events.map((event) => eventItem(event, "events-problem")));
  fill("planned-events", planned.map((event) => eventItem(event, "events-problem")));
  byId("planned").hidden = !planned.length;
  byId("events-more").hidden = inForce.length <= MOST && unended.length <= MOST;
}

async function readInForce() {
  if (!TABS.includes(currentTab())) return [];
  const at = shownTime() ? path`&at=${shownTime().toISOString()}` : "";
  return (await get(`traffic/v1/events?bbox=${viewBox()}&limit=${MOST + 1}${at}`)).features;
}

/** Those in force now or later, which only the GIS layers list. */
async function readUnended() {
  if (currentTab() !== "traffic") return [];
  const read = (kind) => get(`ogc/collections/events-${kind}/items?bbox=${viewBox()}&limit=${MOST + 1}`, GEOJSON);
  const features = (await Promise.all(["points", "polygons", "lines"].map(read))).flatMap((each) => each.features);
  return [...new Map(features.map((each) => [each.id, fromLayer(each)])).values()];
}

/** A layer has only flat values, and lines only in their multiple form. */
function fromLayer({ id, geometry, properties }) {
  const isOneLine = geometry.type === "MultiLineString" && geometry.coordinates.length === 1;
  return {
    id,
    geometry: isOneLine ? { type: "LineString", coordinates: geometry.coordinates[0] } : geometry,
    properties: { ...properties, schedule: JSON.parse(properties.schedule) },
  };
}

function showTime() {
  byId("map-time").hidden = !shownTime();
  if (shownTime()) say("map-time", `Events at ${dayAndTime(shownTime())}`);
}

async function pick(point) {
  const road = await roadAt(point);
  if (road) offerRoadworks(point, road);
  else say("hint", "No road is there. Click right on one");
}

export function startEvents() {
  const loadUnended = loader("events-problem", readUnended, (events) => {
    unended = events;
    show();
  });
  const loadInForce = loader("events-problem", readInForce, (events) => {
    inForce = events;
    show();
  });
  const load = () => Promise.all([loadInForce(), loadUnended()]);
  for (const topic of ["traffic", "key", "tab"]) on(topic, load);
  onViewChange(load);
  let timer;
  on("time", () => {
    clearTimeout(timer);
    timer = setTimeout(loadInForce, SLIDING_PAUSE_MS);
  });
  for (const topic of ["time", "tab"]) on(topic, showTime);
  // An event that has left the list has ended, or is between its hours.
  poll(async (options) => (await loadInForce(options)) && (await loadUnended(), true), () => TABS.includes(currentTab()));
  setTool("traffic", {
    hint: () => "Click a road to close it or slow it down",
    pick: (point) => attempt("map-problem", () => pick(point)),
  });
}
