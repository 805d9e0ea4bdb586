// The stored locations in view, and drawing a new one.

import { exchange, path, post, remove } from "./api.js";
import { button, byId, fill, item, say } from "./dom.js";
import { counted } from "./format.js";
import { reveal, viewBox, withTooltip } from "./map.js";
import { offerShapes } from "./relation.js";
import { layerOf } from "./showing.js";
import { LOCATIONS } from "./sitedata.js";
import { sketcher } from "./sketch.js";
import { attempt, loader } from "./tasks.js";

const MOST = 100;
const COLOUR = "#c0267e";
const SPOT = { pane: "points", radius: 7, color: "#fff", weight: 2, fillColor: COLOUR, fillOpacity: 1 };
const SHAPE = { pane: "places", color: COLOUR, weight: 2.5, fillOpacity: 0.1 };

const layer = layerOf("places");

export const loadLocations = loader("locations-problem", read, show);

async function read() {
  const { answer, headers } = await exchange("GET", `${LOCATIONS}?bbox=${viewBox()}&limit=${MOST}`);
  const locations = answer.map(({ id, name, geoJson }) => ({ id, name: name || id, geoJson }));
  return { locations, total: headers.get("X-Total-Count") };
}

function show({ locations, total }) {
  layer.clearLayers();
  fill("location-list", locations.map(line));
  const all = total === null ? "many locations" : counted(Number(total), "location");
  const part = Number(total) === locations.length ? all : `${locations.length} of ${all}`;
  say("location-count", locations.length ? `${part} in view` : "Locations");
  offerShapes("Location", locations.map(({ id, name }) => ({ id, name, input: () => ({ id }) })));
}

function line({ id, name, geoJson }) {
  const style = geoJson.type.endsWith("Point") ? SPOT : SHAPE;
  const shape = L.geoJSON(geoJson, { ...style, style, pointToLayer: (_, at) => L.circleMarker(at, SPOT) });
  withTooltip(shape, name).addTo(layer);
  const drop = () => confirm(`Delete ${name}?`) && change(() => remove(LOCATIONS + path`/${id}`));
  return item(
    { colour: COLOUR, title: name, details: [geoJson.type], show: () => reveal(shape.getBounds(), 100) },
    button("Delete", drop, { "aria-label": `Delete ${name}` }),
  );
}

async function change(work) {
  const done = await attempt("locations-problem", work);
  if (done) await loadLocations();
  return done;
}

/** Gives the sketch that clicks on the map add to. */
export function startLocations() {
  const save = (geoJson) => change(() => post(LOCATIONS, { name: byId("sketch-name").value, geoJson }));
  return sketcher({ formId: "sketch", openerId: "draw", colour: COLOUR, save });
}
