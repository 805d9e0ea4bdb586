// A trip's routes on the map and in the panel. A route is a GeoJSON FeatureCollection with an `id`.

import { keepClear } from "./basemap.js";
import { badge, byId, element, fill } from "./dom.js";
import { clockTime, distance, duration } from "./format.js";
import { map, toLatLngs } from "./map.js";
import { PACES, legendOf } from "./paces.js";
import { REACH_PIXELS } from "./roadworks.js";
import { announce } from "./tasks.js";

const NOTICEABLE_DELAY_MIN = 1 / 60;

const layer = L.layerGroup().addTo(map);
let drawn = [];
let chosenId = null;

const paceOf = (segment) => PACES[segment.properties.performance] ?? PACES["freely flowing traffic"];
const delayOf = (route) => route.features.reduce((sum, segment) => sum + segment.properties.delay, 0);
const lineOf = (segment) => toLatLngs(segment.geometry.coordinates);

export const roadOf = ({ properties, geometry }) => ({ name: properties.linkName, coordinates: geometry.coordinates });
export const isClosed = (route) => route.features.some((segment) => segment.properties.performance === "closed");
export const boundsOf = (routes) => L.latLngBounds(routes.flatMap((route) => route.features.flatMap(lineOf)));
export const chosenRoute = () => drawn.find((route) => route.id === chosenId);

/** The two streets that it spends longest on, with those that the other routes lack counting most. */
export function via(route, routes) {
  const elsewhere = routes.filter((other) => other !== route).flatMap((other) => other.features);
  const shared = new Set(elsewhere.map((segment) => segment.properties.linkName));
  const lengths = new Map();
  for (const { properties: { linkName: name, distance: km } } of route.features) {
    if (name) lengths.set(name, (lengths.get(name) ?? 0) + km * (shared.has(name) ? 1 : 20));
  }
  const longest = [...lengths].sort((a, b) => b[1] - a[1]).slice(0, 2).map(([name]) => name);
  return `via ${[...lengths.keys()].filter((name) => longest.includes(name)).join(" and ") || "unnamed roads"}`;
}

/** The user's choice holds until the best route becomes another. */
export function showRoutes(routes) {
  const keepsChoice = routes[0]?.id === drawn[0]?.id && routes.some((route) => route.id === chosenId);
  drawn = routes;
  if (!keepsChoice) chosenId = routes[0]?.id;
  const hadFocus = byId("routes").contains(document.activeElement);
  fill("routes", routes.map(card));
  if (hadFocus) byId("routes").querySelector(":checked")?.focus();
  showChosen();
}

export function choose(routeId) {
  chosenId = routeId;
  for (const radio of byId("routes").querySelectorAll("input")) radio.checked = radio.value === routeId;
  showChosen();
}

function card(route, rank) {
  const delay = delayOf(route);
  const radio = { type: "radio", name: "route", value: route.id, checked: route.id === chosenId };
  const shares = route.features.map((segment) =>
    element("span", { style: { flex: `${segment.properties.distance * 1000} 0 0`, background: paceOf(segment).colour } }),
  );
  const standing = rank ? badge(`+${duration(Math.max(0, route.travellingTime - drawn[0].travellingTime))}`) : badge("Best", "good");
  return element(
    "label",
    { class: "route" },
    element("input", { ...radio, onchange: () => choose(route.id) }),
    element(
      "span",
      { class: "figures" },
      element("strong", {}, duration(route.travellingTime)),
      element("small", {}, distance(route.distance * 1000)),
      isClosed(route) ? badge("Closed", "bad") : standing,
    ),
    element(
      "small",
      { class: "via" },
      element("span", { class: "arrival" }, `Arrive ${clockTime(route.arrivalTime)}`),
      ` · ${via(route, drawn)}`,
    ),
    delay >= NOTICEABLE_DELAY_MIN && element("small", { class: "delay" }, `Includes ${duration(delay)} of delay`),
    element("span", { class: "pace" }, ...shares),
  );
}

function showChosen() {
  const chosen = chosenRoute();
  layer.clearLayers();
  drawn.filter((route) => route !== chosen).reverse().forEach((route) => draw(route, false));
  if (chosen) draw(chosen, true);
  keepClear(drawn.flatMap((route) => route.features.map(lineOf)));
  announce("route");
}

function draw(route, isChosen) {
  const add = (line, color, weight, className) =>
    L.polyline(line, { pane: "routes", interactive: false, color, weight, className }).addTo(layer);
  add(route.features.flatMap(lineOf), isChosen ? "#14346f" : "#7186a8", isChosen ? 9 : 7, isChosen ? "chosen" : "");
  for (const segment of route.features) {
    add(lineOf(segment), paceOf(segment)[isChosen ? "colour" : "faded"], isChosen ? 6 : 5, "");
  }
}

/** The route and its road under the pointer, with the chosen route first; or null. */
export function routeAt(point) {
  const at = map.project(point);
  const gapTo = (segment) => {
    const pixels = lineOf(segment).map((each) => map.project(each));
    return pixels.slice(1).reduce((gap, end, i) => Math.min(gap, L.LineUtil.pointToSegmentDistance(at, pixels[i], end)), Infinity);
  };
  for (const route of drawn.length ? [chosenRoute(), ...drawn] : []) {
    const gaps = route.features.map(gapTo);
    const least = Math.min(...gaps);
    if (least <= REACH_PIXELS) return { route, road: roadOf(route.features[gaps.indexOf(least)]) };
  }
  return null;
}

fill("legend", legendOf(Object.values(PACES)));
