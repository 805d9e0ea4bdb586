// The traffic events in view, on the map and as a list.

import { get } from "./api.js";
import { button, byId, element, fill, item, say } from "./dom.js";
import { capitalised, duration, joined, moment } from "./format.js";
import { icon, map, onViewChange, openPopup, reveal, setTool, viewBox } from "./map.js";
import { action, lift, offerRoadworks, roadAt } from "./roadworks.js";
import { attempt, loader, on, poll } from "./tasks.js";

const MOST = 300;
const COLOURS = { closed: "#d21f1f", slow: "#e8830c", none: "#64748b" };

const layer = L.layerGroup().addTo(map);

const titleOf = ({ properties }) => (properties.description || capitalised(properties.category)).slice(0, 200);

function detailsOf({ properties: { effect, speedKmh, delaySeconds, category, source, end, onRoad } }) {
  const slow = speedKmh ? `Slowed to ${speedKmh} km/h` : `${duration(delaySeconds / 60)} delay`;
  const doing = { closed: "Closed", slow }[effect];
  const offRoad = onRoad === false && "meets no road";
  const origin = source !== "console" && joined(category, source && `from ${source}`);
  return joined(doing, origin, end && `until ${moment(end)}`, offRoad);
}

/** An event as a line of a list. */
export function eventItem(event, problemId) {
  const title = titleOf(event);
  const show = () => {
    const shape = shapeOf(event);
    reveal(shape.getBounds());
    describe(event, middleOf(shape));
  };
  return item(
    { colour: COLOURS[event.properties.effect ?? "none"], title, details: [detailsOf(event)], show },
    button("Lift", () => attempt(problemId, () => lift(event.id)), { "aria-label": `Lift ${title}` }),
  );
}

function describe(event, point) {
  const details = element("p", { class: "note" }, detailsOf(event));
  openPopup(point, titleOf(event), [details, action("Lift this event", () => lift(event.id), { class: "primary" })]);
}

function shapeOf({ geometry, properties }) {
  const color = COLOURS[properties.effect ?? "none"];
  const style = { pane: "events", color, weight: 4, dashArray: "1 7", fillOpacity: 0.12, interactive: false };
  return L.geoJSON(geometry, { ...style, style, pointToLayer: (_, at) => L.circleMarker(at, { ...style, radius: 1 }) });
}

/** Halfway along a line, and otherwise the centre. */
function middleOf(shape) {
  const [first] = shape.getLayers();
  if (first instanceof L.Polygon || !(first instanceof L.Polyline)) return shape.getBounds().getCenter();
  const points = first.getLatLngs();
  return L.LineUtil.polylineCenter(Array.isArray(points[0]) ? points[0] : points, map.options.crs);
}

function show({ features }) {
  const events = features.slice(0, MOST);
  layer.clearLayers();
  for (const event of events) {
    const { effect = "none", speedKmh } = event.properties;
    const shape = shapeOf(event).addTo(layer);
    const slow = speedKmh ? String(Math.round(speedKmh)) : "+";
    const sign = icon(`sign ${effect}`, { closed: "", slow, none: "!" }[effect], 24);
    // The list is the keyboard's way to them: as tab stops they would bury the panel.
    const marker = L.marker(middleOf(shape), { icon: sign, title: titleOf(event), keyboard: false });
    marker.on("click", () => describe(event, marker.getLatLng())).addTo(layer);
  }
  fill("events", events.map((event) => eventItem(event, "events-problem")));
  byId("events-more").hidden = features.length <= MOST;
}

async function pick(point) {
  const road = await roadAt(point);
  if (road) offerRoadworks(point, road);
  else say("hint", "No road is there. Click right on one");
}

export function startEvents() {
  const load = loader("events-problem", () => get(`traffic/v1/events?bbox=${viewBox()}&limit=${MOST + 1}`), show);
  on("traffic", load);
  on("key", load);
  onViewChange(load);
  poll(load);
  load();
  const tool = {
    hint: () => "Click a road to close it or slow it down",
    pick: (point) => attempt("map-problem", () => pick(point)),
  };
  setTool("traffic", tool);
  setTool("status", tool);
}
