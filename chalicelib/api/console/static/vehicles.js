// The things that report positions: moving on the map, and listed with their trips.

import { GEOJSON, exchange, get, idIn, path, unlessGone } from "./api.js";
import { badge, byId, element, fill, item, say } from "./dom.js";
import { capitalised, counted, distance, joined, moment } from "./format.js";
import { map, reveal } from "./map.js";
import { fit, fitFirst, layerOf, markerAt, whenShown } from "./showing.js";
import { LOCATIONS, SITES } from "./sitedata.js";
import { currentTab } from "./tabs.js";
import { loader, poll } from "./tasks.js";

const MOST_PAGES = 5; // of 200
const LISTED = 25;
const NAMED_UP_TO = 40; // vehicles in view whose names are written on the map
const SILENT_MS = 10 * 60000;
const TRIPS_MS = { moving: 8000, resting: 30000 }; // between reads, which cost a query for each listed vehicle
const MOVED_M = 15;
const COLOURS = { moving: "#15803d", stopped: "#1d57d8", silent: "#7b8698" };
const LINE = { pane: "routes", interactive: false };

const [markers, routeLayer] = [layerOf("fleet"), layerOf("fleet")];
const vehicles = new Map(); // by key: the newest report, with `marker`, `bearing` and `hasMoved`
const placeNames = new Map(); // by link
let trips = [];
let tripsReadAt = 0;
let tripsAreDueAt = 0;
let chosenKey = null;
let hasMore = false;
let isFirst = true;
let sketch;

const keyOf = ({ thing }) => `${encodeURIComponent(thing.type)}/${thing.uri}`;
const pointOf = ({ latitude, longitude }) => L.latLng(latitude, longitude);
const clock = (time) => new Date(time).toLocaleTimeString([], { hour: "numeric", minute: "2-digit" });
const isShown = () => currentTab() === "fleet";

/** One that is under way comes before one that has ended. */
function tripOf(key) {
  const own = trips.filter((trip) => keyOf(trip) === key);
  return own.find((trip) => !trip.arrived) ?? own[0];
}

const loadPositions = loader("vehicles-problem", readPositions, showPositions);
const loadTrips = loader("vehicle-trips-problem", readTrips, showTrips);
const loadRoute = loader("vehicle-trips-problem", readRoute, showRoute);

async function readPositions() {
  const reports = [];
  let query = "";
  for (let page = 0; page < MOST_PAGES && query !== null; page += 1) {
    const { answer, headers } = await exchange("GET", `things/v1/things${query}`);
    reports.push(...answer);
    query = headers.get("Link")?.match(/(\?[^>]*)>/)?.[1] ?? null;
  }
  return { reports, isCut: query !== null };
}

function showPositions({ reports, isCut }) {
  hasMore = isCut;
  const keys = new Set(reports.map(keyOf));
  for (const [key, { marker }] of vehicles) {
    if (keys.has(key)) continue;
    markers.removeLayer(marker);
    vehicles.delete(key);
  }
  const chosenBefore = vehicles.get(chosenKey);
  reports.forEach(update);
  if (isFirst && reports.length) {
    isFirst = false;
    fitFirst("fleet", markers.getBounds());
  }
  // The map follows the chosen vehicle, unless the user has looked away from it.
  if (chosenBefore && vehicles.has(chosenKey) && isShown() && map.getBounds().contains(pointOf(chosenBefore))) {
    map.panInside(pointOf(vehicles.get(chosenKey)), { padding: [60, 60] });
  }
  render();
  tripsAreDueAt = Math.min(tripsAreDueAt, tripsReadAt + TRIPS_MS.moving);
}

function update(report) {
  const [key, point] = [keyOf(report), pointOf(report)];
  const before = vehicles.get(key);
  if (before?.time === report.time && pointOf(before).equals(point)) return;
  const hasMoved = Boolean(before) && pointOf(before).distanceTo(point) > MOVED_M;
  const bearing = report.heading ?? (hasMoved ? bearingOf(pointOf(before), point) : before?.bearing);
  const marker = before?.marker ?? makeMarker(key, report);
  marker.getElement()?.classList.add("gliding");
  marker.setLatLng(point);
  vehicles.set(key, { ...report, key, marker, bearing, hasMoved });
}

function bearingOf(from, to) {
  const { x, y } = map.project(to).subtract(map.project(from));
  return (Math.atan2(x, -y) * 180) / Math.PI;
}

function makeMarker(key, report) {
  const html = element("div", {}, element("i"), element("span", {}, report.thing.uri));
  const options = { icon: L.divIcon({ className: "vehicle", html, iconSize: [26, 26] }), keyboard: false, zIndexOffset: 600 };
  const marker = L.marker(pointOf(report), options);
  return marker.on("click", () => (sketch.isActive() ? sketch.add(marker.getLatLng()) : choose(key))).addTo(markers);
}

function stateOf({ time, speedKmh, hasMoved }) {
  const ageMs = Date.now() - new Date(time);
  if (ageMs > SILENT_MS) return "silent";
  return (speedKmh === undefined ? hasMoved && ageMs < 120000 : speedKmh >= 3) ? "moving" : "stopped";
}

function lastSeen(time) {
  const minutes = Math.floor((Date.now() - new Date(time)) / 60000);
  if (minutes < 1) return "just now";
  return minutes < 60 ? `${minutes} min ago` : moment(time);
}

function matching() {
  const text = byId("vehicle-query").value.trim().toLowerCase();
  const found = [...vehicles.values()].filter(({ thing }) => `${thing.type} ${thing.uri}`.toLowerCase().includes(text));
  return found.sort((a, b) => a.thing.uri.localeCompare(b.thing.uri, undefined, { numeric: true }));
}

/** The chosen one is always among them. */
function listed() {
  const first = matching().slice(0, LISTED);
  const chosen = vehicles.get(chosenKey);
  return chosen && !first.includes(chosen) ? [chosen, ...first] : first;
}

function render() {
  const all = [...vehicles.values()];
  const view = map.getBounds();
  const isNamed = all.filter((each) => view.contains(pointOf(each))).length <= NAMED_UP_TO;
  for (const vehicle of all) {
    const [state, body] = [stateOf(vehicle), vehicle.marker.options.icon.options.html];
    const isPointing = state === "moving" && vehicle.bearing !== undefined;
    body.className = [isPointing && "pointing", vehicle.key === chosenKey && "followed", isNamed && "named"].filter(Boolean).join(" ");
    Object.assign(body.firstChild.style, { backgroundColor: COLOURS[state], rotate: `${vehicle.bearing ?? 0}deg` });
  }
  const moving = all.filter((each) => stateOf(each) === "moving").length;
  const count = `${hasMore ? "The first " : ""}${counted(all.length, "vehicle")}`;
  say("vehicle-count", all.length ? count + (moving ? `, ${moving} moving` : "") : "Vehicles");
  byId("fit-vehicles").hidden = !all.length;
  byId("vehicle-query").hidden = all.length <= 5 && !byId("vehicle-query").value;
  const found = matching().length;
  say("vehicles-more", found > LISTED ? `The first ${LISTED} are listed. Type a name to find another.` : all.length && !found ? "No vehicle has that name." : "");
  byId("vehicles").hidden = all.length > 0 && !listed().length;
  const lines = listed().map(line);
  const before = [...byId("vehicles").children];
  const isSame = lines.length === before.length && lines.every((each, index) => each.isEqualNode(before[index]));
  if (!isSame || !lines.length) fill("vehicles", lines); // only then, or a click could lose its button
}

function line(vehicle) {
  const { key, thing, time, speedKmh } = vehicle;
  const [state, trip] = [stateOf(vehicle), tripOf(key)];
  const motion = { moving: speedKmh ? `${Math.round(speedKmh)} km/h` : "Moving", silent: "Silent" }[state] ?? (speedKmh !== undefined && "Stopped");
  const report = joined(motion, `seen ${lastSeen(time)}`, thing.type !== "device" && thing.type);
  const details = [capitalised(report), trip && tripText(trip)];
  const made = item({ colour: COLOURS[state], title: thing.uri, details, show: () => choose(key) }, trip && arrival(trip));
  made.querySelector("button").setAttribute("aria-pressed", key === chosenKey);
  return made;
}

function tripText({ destination: { link, street, latitude, longitude }, arrived, metres, stops }) {
  const name = link ? placeNames.get(link.href) ?? idIn(link.href) : street ?? `${latitude.toFixed(4)}, ${longitude.toFixed(4)}`;
  return arrived ? `At ${name}` : joined(`To ${name}`, metres !== undefined && distance(metres), stops && counted(stops, "stop"));
}

function arrival({ arrived, closed, arrivalTime }) {
  if (arrived) return badge("Arrived", "good");
  if (closed) return badge("Road closed", "bad");
  if (!arrivalTime) return badge("No route");
  const minutes = Math.max(1, Math.round((new Date(arrivalTime) - Date.now()) / 60000));
  const [time, wait] = minutes < 720 ? [clock(arrivalTime), `in ${minutes} min`] : [moment(arrivalTime), ""];
  return element("span", { class: "arrival" }, element("strong", {}, time), element("small", {}, wait));
}

async function readTrips() {
  tripsReadAt = Date.now();
  tripsAreDueAt = tripsReadAt + TRIPS_MS.resting;
  const query = listed().map(({ key }) => path`thing=${key}`).join("&");
  const found = query ? await get(`things/v1/trips?${query}`) : [];
  await Promise.all(found.map(({ destination }) => destination.link && learnName(destination.link)));
  return found;
}

/** A place that is gone, or that the key may not read, keeps its id for a name. */
async function learnName({ rel, href }) {
  if (placeNames.has(href)) return;
  placeNames.set(href, null);
  const root = /site/i.test(rel) ? SITES : LOCATIONS;
  const place = await get(root + path`/${idIn(href)}?fields=name`).catch(() => null);
  placeNames.set(href, place?.name);
}

function showTrips(found) {
  trips = found;
  render();
  loadRoute();
}

async function readRoute() {
  const trip = tripOf(chosenKey);
  if (!trip?.route || trip.arrived) return null;
  const route = await get(path`1/dynnav/${trip.app}/trips/${trip.trip}/routes/${trip.route}`, GEOJSON).catch(unlessGone);
  return route && route.features.flatMap(({ geometry }) => geometry.coordinates);
}

function showRoute(coordinates) {
  routeLayer.clearLayers();
  if (!coordinates) return;
  const points = L.GeoJSON.coordsToLatLngs(coordinates);
  L.polyline(points, { ...LINE, color: "#fff", weight: 9 }).addTo(routeLayer);
  L.polyline(points, { ...LINE, className: "vehicle-route", color: COLOURS.stopped, weight: 5 }).addTo(routeLayer);
  L.circleMarker(points.at(-1), { ...LINE, radius: 7, color: "#172033", weight: 4, fillColor: "#fff", fillOpacity: 1 }).addTo(routeLayer);
}

/** Choosing the chosen one lets it go. */
async function choose(key) {
  chosenKey = key === chosenKey ? null : key;
  render();
  byId("vehicles").querySelector('[aria-pressed="true"]')?.closest("li").scrollIntoView({ block: "nearest" });
  await loadTrips();
  await loadRoute();
  if (chosenKey !== key || !vehicles.has(key)) return;
  const point = pointOf(vehicles.get(key));
  reveal(routeLayer.getLayers().length ? routeLayer.getBounds().extend(point) : L.latLngBounds([point]), 150);
}

export const clickVehicleAt = (point) => markerAt(markers, point)?.fire("click");

/** While `fenceSketch` is active, a click on a vehicle is a corner. */
export function startVehicles(fenceSketch) {
  sketch = fenceSketch;
  whenShown("fleet", () => loadPositions().then(() => loadTrips()));
  const look = async (options) => {
    const hasChanged = await loadPositions(options);
    if (!isFirst) render(); // as reports age
    if (Date.now() >= tripsAreDueAt) loadTrips(options);
    return hasChanged;
  };
  poll(look, isShown, { everyMs: 2000, slowestMs: 10000 });
  // A marker that glided to its place after a zoom would seem to drive there.
  map.on("zoomstart viewprereset", () => markers.eachLayer((each) => each.getElement()?.classList.remove("gliding")));
  map.on("moveend", () => isShown() && !isFirst && render());
  byId("fit-vehicles").addEventListener("click", () => fit(markers.getBounds(), 16));
  let timer;
  byId("vehicle-query").addEventListener("input", () => {
    render();
    clearTimeout(timer);
    timer = setTimeout(() => loadTrips(), 250);
  });
}
