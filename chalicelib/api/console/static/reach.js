// What can be reached from a point in 15 minutes, under the present traffic.

import { post } from "./api.js";
import { byId, dot, element, say } from "./dom.js";
import { closePopup } from "./map.js";
import { fit, layerOf } from "./showing.js";
import { attempt } from "./tasks.js";

const COLOURS = { 5: "#15803d", 10: "#ca8a04", 15: "#ea580c" }; // by minutes
const STYLE = { pane: "areas", className: "reach", weight: 2, fillOpacity: 0.13, interactive: false };

const layer = layerOf("places");
let origin = null;
let turns = 0;

export function showReach(point, name) {
  closePopup();
  origin = point;
  byId("reach").hidden = false;
  byId("places").scrollTop = 0;
  say("reach-title", `Reach from ${name}`);
  return load();
}

async function load() {
  const turn = ++turns;
  layer.clearLayers();
  say("reach-note", "Working it out…");
  let warnings = [];
  await attempt("reach-problem", async () => {
    const contours = Object.keys(COLOURS).map((time) => ({ time: Number(time) }));
    const locations = [{ lat: origin.lat, lon: origin.lng }];
    const answer = await post("routing/isochrone", { locations, costing: byId("reach-mode").value, contours, polygons: true });
    if (turn !== turns) return;
    warnings = answer.warnings ?? [];
    const style = ({ properties }) => ({ ...STYLE, color: COLOURS[Math.round(properties.contour)] });
    const bounds = L.geoJSON(answer, { ...STYLE, style }).addTo(layer).getBounds();
    L.circleMarker(origin, { ...STYLE, className: "", color: "#172033", radius: 4, fillOpacity: 1 }).addTo(layer);
    if (bounds.isValid()) fit(bounds);
  });
  if (turn === turns) say("reach-note", warnings.map((each) => each.text ?? each).join(" "));
}

export function startReach() {
  const keys = Object.entries(COLOURS).map(([minutes, colour]) => element("span", {}, dot(colour), ` ${minutes} min`));
  byId("reach-legend").replaceChildren(...keys);
  byId("reach-mode").addEventListener("change", load);
  byId("reach-clear").addEventListener("click", () => {
    turns += 1;
    layer.clearLayers();
    byId("reach").hidden = true;
    byId("tab-places").focus();
  });
}
