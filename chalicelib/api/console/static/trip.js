// Planning a trip, and following it as traffic changes.

import { GEOJSON, Problem, appRoot, get, idIn, path, post, remove, unlessGone } from "./api.js";
import { byId, element, fill, onSubmit, say } from "./dom.js";
import { eventItem } from "./events.js";
import { exampleEnds } from "./example.js";
import { duration } from "./format.js";
import { closePopup, icon, map, openPopup, reveal, setTool, showHint, toLatLngs } from "./map.js";
import { action, lifted, offerRoadworks, roadAt } from "./roadworks.js";
import { boundsOf, choose, chosenRoute, isClosed, routeAt, showRoutes, via } from "./routes.js";
import { openTab } from "./tabs.js";
import { attempt, loader, on, poll, sleep } from "./tasks.js";

const ENDS = ["origin", "destination"];
const COORDINATES = /^(-?\d+(?:\.\d+)?)\s*[, ]\s*(-?\d+(?:\.\d+)?)$/;
const MOST_EVENTS = 10;
// A worker re-routes just after an event is written, so look again soon, then less and less often.
const FOLLOW_UP_MS = [150, 250, 400, 600, 1000, 1500];

const pins = Object.fromEntries(ENDS.map((end, index) => [end, makePin(end, "AB"[index])]));
let tripPath = null;
let plans = 0;
let planning = false;
let shown = null;

export const chosenRoutePath = () => tripPath && chosenRoute() && tripPath + path`/routes/${chosenRoute().id}`;

function makePin(end, letter) {
  const options = { icon: icon(`pin ${end}`, letter, 30), draggable: true, keyboard: false, zIndexOffset: 500 };
  return L.marker([0, 0], options).on("dragend", ({ target }) => setEnd(end, target.getLatLng()));
}

function placeEnd(end, point) {
  byId(end).value = `${point.lat.toFixed(5)}, ${point.lng.toFixed(5)}`;
  pins[end].setLatLng(point).addTo(map);
}

function setEnd(end, point) {
  placeEnd(end, point);
  plan();
}

/** Opens the Trip tab with this `L.LatLng` as the trip's end, and plans it if it has a start. */
export function routeTo(point, name) {
  openTab("trip");
  setEnd("destination", point, name);
  byId("origin").focus();
}

/** From "latitude, longitude", or "street number, town" with the number on either side. */
function readEnd(end) {
  const text = byId(end).value.trim();
  const [, latitude, longitude] = text.match(COORDINATES) ?? [];
  if (latitude) return { [`${end}WGS84`]: { WGS84: { latitude, longitude } } };
  const [street, town] = text.split(",").map((part) => part.trim());
  const [, before, name, after] = street.match(/^(?:(\d+[a-z]?) +)?(.*?)(?: +(\d+ ?[a-z]?))?$/i);
  return { [`${end}Address`]: { RD: name, HNO: after ?? before, A3: town } };
}

async function plan() {
  showHint();
  if (ENDS.some((end) => !byId(end).value.trim())) return;
  const turn = forget();
  planning = true;
  showHint();
  const trip = { ...readEnd("origin"), ...readEnd("destination"), calculateRoute: true };
  trip.vehicleType = { vehicle_type: byId("vehicle").value };
  await attempt("trip-problem", async () => {
    const root = appRoot();
    const made = root + path`/trips/${idIn((await post(`${root}/trips`, { trip })).trip.resourceURL)}`;
    if (turn === plans) tripPath = made;
    else discard(made);
  });
  if (turn !== plans) return;
  await load();
  planning = false;
  showHint();
}

/** Drops the trip and any plan that is under way. Gives the number of the next plan. */
function forget() {
  if (tripPath) discard(tripPath);
  tripPath = null;
  planning = false;
  return ++plans;
}

/** It waits for reads that are under way. A trip that stays behind expires by itself. */
const discard = (target) => sleep(2000).then(() => remove(target)).catch(() => {});

async function clear() {
  forget();
  closePopup();
  say("trip-problem", "");
  for (const end of ENDS) {
    byId(end).value = "";
    pins[end].remove();
  }
  await load();
  showHint();
}

async function read() {
  const target = tripPath;
  if (!target) return { target, routes: [], events: [] };
  const { trip } = await get(target);
  const ids = trip.link.filter(({ rel }) => rel === "Route").map(({ href }) => idIn(href));
  // A route or an event may go between two requests.
  const each = async (keys, pathOf) => {
    const found = await Promise.all(keys.map((id) => get(pathOf(id), GEOJSON).catch(unlessGone)));
    return found.flatMap((value, index) => (value ? [{ ...value, id: keys[index] }] : []));
  };
  const routes = await each(ids, (id) => target + path`/routes/${id}`);
  const met = new Set(routes.flatMap((route) => route.features.flatMap(({ properties }) => properties.events)));
  const wanted = [...met].filter((id) => !lifted.has(id)).slice(0, MOST_EVENTS);
  return { target, routes, events: await each(wanted, (id) => path`traffic/v1/events/${id}`) };
}

function show(now) {
  const isNew = now.target !== shown?.target;
  const [best] = now.routes;
  if (isNew || !best) say("route-news", "");
  else if (shown.routes.length) tell(shown.routes[0], best, now.routes);
  // Follow a detour out of the view, unless the user has zoomed in on a part of the trip.
  const wasInView = !isNew && shown.routes.length && map.getBounds().contains(boundsOf(shown.routes.slice(0, 1)));
  if (best && wasInView) reveal(boundsOf([best]));
  shown = now;
  byId("welcome").hidden = Boolean(best);
  byId("result").hidden = !best;
  byId("met").hidden = !now.events.length;
  fill("met-events", now.events.map((event) => eventItem(event, "trip-problem")));
  showRoutes(now.routes);
  showHint();
  if (!best || !isNew) return;
  const ends = toLatLngs([best.features[0].geometry.coordinates[0], best.features.at(-1).geometry.coordinates.at(-1)]);
  ENDS.forEach((end, index) => pins[end].setLatLng(ends[index]).addTo(map));
  reveal(boundsOf(now.routes));
  byId("routes").scrollIntoView({ block: "nearest" });
}

function tell(before, best, routes) {
  const change = best.travellingTime - before.travellingTime;
  const effect = `${duration(Math.abs(change))} ${change < 0 ? "quicker" : "longer"}`;
  if (isClosed(best)) say("route-news", "Closures leave no open way.");
  else if (best.id !== before.id) say("route-news", `Rerouted ${via(best, routes)}: ${effect}.`);
  else if (isClosed(before)) say("route-news", "The way is open again.");
  else if (Math.abs(change) * 60 >= 1) say("route-news", `The best route is now ${effect}.`);
}

const load = loader("trip-problem", read, show);

let followUps = 0;
async function followUp() {
  const turn = ++followUps;
  for (const ms of FOLLOW_UP_MS) {
    await sleep(ms);
    if (turn !== followUps || !tripPath) return;
    await load({ polled: true });
  }
}

async function pick(point) {
  const missing = ENDS.find((end) => !byId(end).value.trim());
  if (missing) return setEnd(missing, point);
  const moves = ENDS.map((end, index) => action(["Start here", "End here"][index], () => setEnd(end, point)));
  const more = [element("div", { class: "row" }, ...moves)];
  const hit = routeAt(point);
  if (hit && hit.route !== chosenRoute()) more.push(action("Choose this route", () => choose(hit.route.id)));
  const road = hit?.road ?? (await roadAt(point));
  return road ? offerRoadworks(point, road, ...more) : openPopup(point, "This point", more);
}

function hint() {
  if (!byId("origin").value.trim()) return "Click the map where the trip starts";
  if (!byId("destination").value.trim()) return "Now click where it ends";
  if (planning) return "Planning…";
  if (!tripPath) return "Drag A or B, or click the map to move them";
  const hasTried = shown?.events.some(({ properties }) => properties.source === "console");
  return hasTried ? "Click a sign to lift its event" : "Click the route to close or slow a road";
}

function planExample() {
  const points = exampleEnds();
  if (!points) throw new Problem("Move the map to some streets first.");
  ENDS.forEach((end, index) => placeEnd(end, points[index]));
  byId("origin").form.querySelector(".primary").focus(); // the pressed button is about to go
  plan();
}

export function startTrip() {
  onSubmit(byId("trip-form"), plan);
  byId("vehicle").addEventListener("change", plan);
  byId("clear-trip").addEventListener("click", clear);
  byId("example").addEventListener("click", () => attempt("trip-problem", planExample));
  ENDS.forEach((end) => byId(end).addEventListener("change", showHint));
  on("traffic", followUp);
  on("key", load);
  poll(load, () => tripPath);
  setTool("trip", { hint, pick: (point) => attempt("map-problem", () => pick(point)) });
}
