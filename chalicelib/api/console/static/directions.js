// The chosen route's turn-by-turn directions.

import { get, unlessGone } from "./api.js";
import { button, element, fill, item } from "./dom.js";
import { clockTime, distance, duration, joined } from "./format.js";
import { map, reveal, toLatLngs } from "./map.js";
import { offerRoadworks } from "./roadworks.js";
import { roadOf } from "./routes.js";
import { shrinkPanel } from "./tabs.js";
import { loader } from "./tasks.js";

// Paths in a square of 24. Those for the left are these mirrored.
const ARROWS = {
  straight: "M12 21V4M7 9l5-5 5 5",
  slight: "M8 21v-8l9-8M10 4h7.5v7.5",
  turn: "M6 21v-8a4 4 0 0 1 4-4h10M15 4l5 5-5 5",
  sharp: "M7 21V5l12 11M19.5 9v7.5H12",
  uturn: "M6 21V9a5 5 0 0 1 10 0v9M11.5 14l4.5 4.5 4.5-4.5",
  roundabout: "M12 22v-5a4 4 0 1 1 .01 0M12 9V2M9 5l3-3 3 3",
  ferry: "M3 19c3 3 6-3 9 0s6-3 9 0M6 15l-2-5h16l-2 5M8 10V5h8v5",
};
const NOTICEABLE_DELAY_S = 5;
const SVG = "http://www.w3.org/2000/svg";

const highlight = L.layerGroup().addTo(map);
let shown = null; // {target, route, stops}
let fetched = { version: null, legs: [] };

const load = loader("directions-problem", read, show);

/** `target` is the route's path in the API, and `stops` those that it was planned through. */
export function showDirections(target, route, stops) {
  if (target !== shown?.target) highlight.clearLayers();
  shown = route && { target, route, stops };
  load();
}

/** A route's arrival time moves on each minute, which needs no new directions. */
async function read() {
  if (!shown) return null;
  const { target, route, stops } = shown;
  const version = `${target} ${route.travellingTime}`;
  if (fetched.version !== version) {
    const answer = await get(`${target}?resFormat=OSRM`).catch(unlessGone);
    fetched = { version, legs: answer?.routes[0].legs ?? [] };
  }
  return { route, stops, legs: fetched.legs };
}

function show(now) {
  if (!now) return fill("directions", []);
  const { route, stops, legs } = now;
  const blocks = blocksOf(route);
  const rows = [];
  let aheadS = legs.reduce((sum, leg) => sum + leg.duration, 0);
  let doneM = 0;
  legs.forEach((leg, index) => {
    for (const step of withoutExits(leg.steps).filter(({ maneuver }) => maneuver.type !== "arrive")) {
      rows.push(stepRow(step, blocks, doneM));
      doneM += step.distance;
    }
    aheadS -= leg.duration;
    const number = stops.length - legs.length + index; // a stop beside the start counts as reached
    const time = new Date(Date.parse(route.arrivalTime) - aheadS * 1000);
    rows.push(arrivalRow(leg.steps.at(-1), stops[number], time));
  });
  fill("directions", rows);
}

/** Each segment, with how far along the route it starts and ends. */
function blocksOf(route) {
  let toM = 0;
  return route.features.map((segment) => ({ segment, fromM: toM, toM: (toM += segment.properties.distance * 1000) }));
}

/** A roundabout's instruction names its exit, so the step that leaves it joins that one. */
function withoutExits(steps) {
  const kept = [];
  for (const step of steps) {
    const last = kept.at(-1);
    if (!step.maneuver.type.startsWith("exit ro") || !/^ro/.test(last?.maneuver.type)) {
      kept.push({ ...step });
      continue;
    }
    for (const sum of ["distance", "duration", "duration_typical"]) last[sum] += step[sum];
  }
  return kept;
}

function arrow({ maneuver: { type, modifier = "straight" }, mode, driving_side: side }) {
  const turn = type === "depart" ? "straight" : modifier.replace(/^(left|right)$/, "turn").split(" ")[0];
  const name = mode === "ferry" ? "ferry" : /^ro/.test(type) ? "roundabout" : turn;
  const isMirrored = name === "uturn" ? side !== "left" : modifier.endsWith("left");
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("aria-hidden", "true");
  svg.setAttribute("class", isMirrored ? "arrow mirrored" : "arrow");
  svg.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", ARROWS[name] ?? ARROWS.straight);
  return svg;
}

function stepRow(step, blocks, fromM) {
  const slackM = Math.min(5, step.distance / 4); // the two answers round their lengths
  const own = blocks.filter((block) => block.toM > fromM + slackM && block.fromM < fromM + step.distance - slackM);
  const delayS = step.duration - step.duration_typical;
  const isClosed = own.some(({ segment }) => segment.properties.performance === "closed");
  const trouble = isClosed ? "closed" : delayS >= NOTICEABLE_DELAY_S && `${duration(delayS / 60)} delay`;
  const middle = own.find(({ toM }) => toM >= fromM + step.distance / 2) ?? own.at(-1);
  const label = `Close or slow ${middle?.segment.properties.linkName ?? "this road"}`;
  const row = item(
    {
      title: step.maneuver.instruction.replace(/\.$/, ""),
      details: [joined(distance(step.distance), duration(step.duration / 60), trouble)],
      show: () => showStep(step),
    },
    middle && button("⋯", () => offerBlock(middle.segment), { class: "plain", "aria-label": label, title: label }),
  );
  row.prepend(arrow(step));
  row.classList.toggle("troubled", Boolean(trouble));
  return row;
}

function arrivalRow(step, { label, role }, time) {
  const isEnd = role === "To";
  const row = item({ title: `${isEnd ? "Arrive" : "Stop"} at ${label}`, details: [clockTime(time)], show: () => showStep(step) });
  const pin = { class: `pin ${isEnd ? "destination" : "stopover"}`, "aria-hidden": "true" };
  row.prepend(element("span", pin, isEnd ? "B" : role.split(" ")[1]));
  return row;
}

function showStep({ maneuver }) {
  const [point] = toLatLngs([maneuver.location]);
  const style = { pane: "points", radius: 8, color: "#14346f", weight: 3, fillColor: "#fff", fillOpacity: 1, interactive: false };
  highlight.clearLayers().addLayer(L.circleMarker(point, style));
  shrinkPanel();
  map.setView(point, Math.max(16, map.getZoom()), { animate: false });
}

function offerBlock(segment) {
  const line = toLatLngs(segment.geometry.coordinates);
  reveal(L.latLngBounds(line), 20);
  offerRoadworks(L.LineUtil.polylineCenter(line, map.options.crs), roadOf(segment));
}
