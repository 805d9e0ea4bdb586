// The app's watched areas.

import { appRoot, get, idIn, path, post, remove } from "./api.js";
import { badge, button, byId, fill, item } from "./dom.js";
import { counted, distance } from "./format.js";
import { map, reveal, viewCircle } from "./map.js";
import { currentTab } from "./tabs.js";
import { attempt, loader, on, poll, sleep } from "./tasks.js";

const COLOUR = "#0e8a8a";
const STYLE = { pane: "areas", color: COLOUR, weight: 2, dashArray: "6 6", fillOpacity: 0.06, interactive: false };

const layer = L.layerGroup().addTo(map);
const load = loader("areas-problem", () => get(`${appRoot()}/areas?limit=100`), show);

const pointOf = ({ WGS84 }) => L.latLng(Number(WGS84.latitude), Number(WGS84.longitude));

/** Its title, and its shape unless it is given by a name or a link. */
function outline({ location_coordinates: coordinates, location_descriptions: names, link }) {
  if (coordinates?.WGS84) {
    const radius = Number(coordinates.WGS84.expansion.radius_of_circle);
    return [`Circle of radius ${distance(radius)}`, L.circle(pointOf(coordinates), { ...STYLE, radius })];
  }
  if (coordinates) return ["Polygon", L.polygon(coordinates.location_point.map(pointOf), STYLE)];
  if (names) return [names.area_reference.area_tree_entry.at(-1).area_descriptor.area_name];
  return [`Round ${link[0].href.split("/").at(-1)}`];
}

function show({ areaList }) {
  layer.clearLayers();
  fill("areas", areaList.area.map(line));
}

function line(area) {
  const [title, shape] = outline(area.areaDesc);
  shape?.addTo(layer);
  const count = area.events.reduce((sum, group) => sum + group.link.length, 0);
  const drop = () => change(() => remove(appRoot() + path`/areas/${idIn(area.resourceURL)}`));
  const details = [area.events.map((group) => group.category).join(", ")];
  return item(
    { colour: COLOUR, title, details, show: shape && (() => reveal(shape.getBounds(), 100)) },
    badge(counted(count, "event"), count ? "warn" : ""),
    button("Remove", drop, { "aria-label": `Remove ${title}` }),
  );
}

async function change(work) {
  if (await attempt("areas-problem", work)) await load();
}

export function startAreas() {
  const wanted = () => currentTab() === "traffic";
  const add = () => post(`${appRoot()}/areas`, { area: { areaDesc: viewCircle(0.6) } });
  byId("add-area").addEventListener("click", () => change(add));
  for (const topic of ["tab", "key"]) on(topic, () => wanted() && load());
  on("traffic", () => sleep(1000).then(() => wanted() && load()));
  poll(load, wanted);
}
