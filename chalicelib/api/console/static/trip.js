// Planning a trip, and following it as traffic changes.

import { GEOJSON, Problem, appRoot, download, get, idIn, path, post, remove, unlessGone } from "./api.js";
import { setDeparture, startDeparture, takeDeparture } from "./departure.js";
import { showDirections } from "./directions.js";
import { byId, element, fill, onSubmit, say } from "./dom.js";
import { eventItem } from "./events.js";
import { exampleEnds } from "./example.js";
import { duration } from "./format.js";
import { opened, remember } from "./link.js";
import { closePopup, map, openPopup, reveal, setTool, showHint } from "./map.js";
import { action, lifted, offerRoadworks, roadAt } from "./roadworks.js";
import { boundsOf, choose, chosenRoute, isClosed, routeAt, showRoutes, via } from "./routes.js";
import * as stops from "./stops.js";
import { currentTab, openTab } from "./tabs.js";
import { attempt, loader, on, poll, sleep } from "./tasks.js";

const MOST_EVENTS = 10;
// A worker re-routes just after an event is written, so look again soon, then less and less often.
const FOLLOW_UP_MS = [150, 250, 400, 600, 1000, 1500];

let tripPath = null;
let tripStops = [];
let plans = 0;
let planning = false;
let isRestoring = false; // the link's view and choice of route hold for this plan
let shown = null;

export const chosenRoutePath = () => tripPath && chosenRoute() && shown.target + path`/routes/${chosenRoute().id}`;

/** Opens the Trip tab with this `L.LatLng` as the trip's end, and plans it if it has a start. */
export function routeTo(point, name) {
  openTab("trip");
  stops.setStop(stops.destination(), point, name);
  (stops.hasEnds() ? byId("plan") : stops.origin().input).focus();
}

function tripThrough(through) {
  const [originWGS84, ...waypoint] = through.map(({ point }) => ({ WGS84: { latitude: point.lat, longitude: point.lng } }));
  const destinationWGS84 = waypoint.pop();
  const vehicleType = { vehicle_type: byId("vehicle").value };
  return { originWGS84, waypoint, destinationWGS84, vehicleType, startingTime: takeDeparture()?.toISOString(), calculateRoute: true };
}

async function create(turn) {
  await stops.lookUpTyped();
  if (turn !== plans || !stops.origin().point || !stops.destination().point) return;
  const [root, through] = [appRoot(), stops.placed()];
  const { trip } = await post(`${root}/trips`, { trip: tripThrough(through) }).catch((error) => {
    error.message = error.message.replace(/^waypoint\[(\d+)\]\S*:/, (_, index) => `${through[Number(index) + 1].role}:`);
    if (turn === plans) throw error;
    return {};
  });
  if (!trip) return;
  const made = root + path`/trips/${idIn(trip.resourceURL)}`;
  if (turn !== plans) return void discard(made);
  [tripPath, tripStops] = [made, through];
  history.replaceState({ trip: made }, "");
}

async function plan({ restore = false } = {}) {
  const turn = forget();
  isRestoring = restore;
  planning = stops.hasEnds();
  showHint();
  await attempt("trip-problem", () => create(turn));
  if (turn !== plans) return;
  await load();
  planning = false;
  showHint();
}

/** Drops the trip and any plan that is under way. Gives the number of the next plan. */
function forget() {
  if (tripPath) discard(tripPath);
  history.replaceState(null, "");
  tripPath = null;
  planning = false;
  return ++plans;
}

/** It waits for reads that are under way. A trip that stays behind expires by itself. */
const discard = (target) => sleep(2000).then(() => remove(target)).catch(() => {});

function clear() {
  closePopup();
  stops.clearStops();
  setDeparture(null);
  plan();
}

async function read() {
  const target = tripPath;
  const { trip } = (target && (await get(target).catch(unlessGone))) ?? {};
  if (!trip) {
    if (target && target === tripPath) plan({ restore: true }); // it has expired, or someone has deleted it
    return { target: null, routes: [], events: [] };
  }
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
  const rank = shown ? 0 : Number(opened.get("route"));
  if (isNew || !best) say("route-news", "");
  else if (shown.routes.length) tell(shown.routes[0], best, now.routes);
  // Follow a detour out of the view, unless the user has zoomed in on a part of the trip.
  const wasInView = !isNew && shown.routes.length && map.getBounds().contains(boundsOf(shown.routes.slice(0, 1)));
  if (best && wasInView) reveal(boundsOf([best]));
  shown = now;
  if (isNew) say("link-note", "");
  byId("welcome").hidden = Boolean(best);
  byId("result").hidden = !best;
  byId("met").hidden = !now.events.length;
  fill("met-events", now.events.map((event) => eventItem(event, "trip-problem")));
  showRoutes(now.routes);
  showHint();
  if (!best || !isNew) return;
  if (isRestoring && now.routes[rank]) choose(now.routes[rank].id);
  if (!isRestoring || !opened.has("map")) reveal(boundsOf(now.routes).extend(tripStops.map(({ point }) => point)), 150);
  // While a field is being filled in, it stays in sight.
  if (!document.activeElement.closest("#departure") && !stops.firstEmpty()) byId("routes").firstChild.scrollIntoView({ block: "nearest" });
}

function showChoice() {
  remember({ route: shown.routes.indexOf(chosenRoute()) > 0 ? String(shown.routes.indexOf(chosenRoute())) : null });
  showDirections(chosenRoutePath(), tripPath && chosenRoute(), tripStops);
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
  if (stops.firstEmpty()) return stops.setStop(stops.firstEmpty(), point);
  const move = (text, stop) => action(text, () => stops.setStop(stop(), point));
  const moves = [move("Start here", stops.origin), stops.canAddStop() && move("Stop here", stops.addStop), move("End here", stops.destination)];
  const more = [element("div", { class: "row moves" }, ...moves)];
  const hit = routeAt(point);
  if (hit && hit.route !== chosenRoute()) more.push(action("Choose this route", () => choose(hit.route.id)));
  const road = hit?.road ?? (await roadAt(point));
  return road ? offerRoadworks(point, road, ...more) : openPopup(point, "This point", more);
}

function hint() {
  const role = stops.firstEmpty()?.role;
  if (role) return { From: "Click the map where the trip starts", To: "Now click where it ends" }[role] ?? "Click where it stops";
  if (planning) return "Planning…";
  if (!tripPath) return "Drag A or B, or click the map to move them";
  const hasTried = shown?.events.some(({ properties }) => properties.source === "console");
  return hasTried ? "Click a sign to lift its event" : "Click the route to close or slow a road";
}

function planExample() {
  const points = exampleEnds();
  if (!points) throw new Problem("Move the map to some streets first.");
  stops.clearStops();
  [stops.origin(), stops.destination()].forEach((stop, index) => stops.setStop(stop, points[index]));
  byId("plan").focus(); // the pressed button is about to go
}

async function copyLink() {
  const copy = async () => navigator.clipboard.writeText(location.href); // there is none without HTTPS
  const note = await copy().then(() => "The link is copied. It holds no key.", () => `Copy this link: ${location.href}`);
  say("link-note", note);
}

function downloadGpx() {
  const name = [tripStops[0], tripStops.at(-1)].map(({ label }) => label.split(/, (?!-?\d)/)[0].slice(0, 60)).join(" to ");
  return download(`${chosenRoutePath()}?resFormat=GPX`, `${name}.gpx`);
}

function startVehicle() {
  const vehicle = byId("vehicle");
  vehicle.value = opened.get("vehicle");
  vehicle.value ||= "car";
  vehicle.addEventListener("change", () => {
    remember({ vehicle: vehicle.value === "car" ? null : vehicle.value });
    plan();
  });
}

export function startTrip() {
  const isShown = () => currentTab() === "trip" && tripPath;
  stops.startStops();
  startVehicle();
  startDeparture(() => plan());
  onSubmit(byId("trip-form"), () => {
    if (!stops.hasEnds()) stops.firstEmpty().input.focus();
    plan();
  });
  byId("clear-trip").addEventListener("click", clear);
  byId("example").addEventListener("click", () => attempt("trip-problem", planExample));
  byId("copy-link").addEventListener("click", copyLink);
  byId("download-gpx").addEventListener("click", () => attempt("directions-problem", downloadGpx));
  on("stops", plan);
  on("route", showChoice);
  on("traffic", followUp);
  on("tab", () => isShown() && load());
  on("key", () => (tripPath?.startsWith(`${appRoot()}/`) ? load() : stops.hasEnds() && plan({ restore: true })));
  poll(load, isShown);
  setTool("trip", { hint, pick: (point) => attempt("map-problem", () => pick(point)) });
  if (history.state?.trip) discard(history.state.trip); // from before a reload
  if (stops.hasEnds()) plan({ restore: true });
}
