// Live speeds, as colours on the roads and as a list of the worst.

import { get } from "./api.js";
import { shownTime } from "./clock.js";
import { byId, fill, item, say } from "./dom.js";
import { bound, clockTime, joined } from "./format.js";
import { map, onViewChange, reveal, toLatLngs, viewBox, withTooltip } from "./map.js";
import { PACES, legendOf, paceAt } from "./paces.js";
import { currentTab } from "./tabs.js";
import { loader, on, poll } from "./tasks.js";

const LISTED = 5;

const layer = L.layerGroup().addTo(map);

const isLive = () => currentTab() === "traffic" && !shownTime();

function describe({ geometry, properties: { name, speedKmh, usualKmh, measured } }) {
  const direction = bound(geometry.coordinates);
  const line = toLatLngs(geometry.coordinates);
  return {
    line,
    title: `${name || "Unnamed road"}, ${direction}`,
    colour: paceAt(speedKmh / usualKmh).colour,
    details: [joined(`${Math.round(speedKmh)} km/h, usually ${Math.round(usualKmh)}`, clockTime(measured))],
    show: () => reveal(L.latLngBounds(line), 60),
  };
}

function show(found) {
  const roads = (found?.features ?? []).map(describe);
  layer.clearLayers();
  const style = { pane: "speeds", className: "speed" };
  L.polyline(roads.map(({ line }) => line), { pane: "speeds", color: "#fff", weight: 8, interactive: false }).addTo(layer);
  // The worst is drawn last, over the other direction of its road.
  for (const { line, colour, title, details } of roads.toReversed()) {
    withTooltip(L.polyline(line, { ...style, color: colour, weight: 5 }), joined(title, ...details)).addTo(layer);
  }
  const worst = roads.filter(({ title }, index) => roads.findIndex((other) => other.title === title) === index);
  fill("slow-roads", worst.slice(0, LISTED).map((road) => item(road)));
  byId("speed-legend").hidden = !roads.length;
  if (!found) say("speeds-note", "They are shown only for now.");
  else if (!roads.length) say("speeds-note", "No detector or vehicle reports a slow road in view.");
  else say("speeds-note", found.complete ? "" : "Only the worst are drawn. Zoom in to see the others.");
}

export function startSpeeds() {
  const load = loader("speeds-problem", () => (isLive() ? get(`traffic/v1/speeds?bbox=${viewBox()}`) : null), show);
  fill("speed-legend", legendOf(["slow traffic", "queuing traffic", "stationary traffic"].map((name) => PACES[name])));
  for (const topic of ["tab", "key", "time", "traffic"]) on(topic, load);
  onViewChange(load);
  poll(load, isLive);
}
