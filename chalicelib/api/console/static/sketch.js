// Drawing a shape: one corner is a point, two are a line, and more are a polygon.

import { byId, onSubmit } from "./dom.js";
import { closePopup, map, showHint } from "./map.js";
import { shrinkPanel } from "./tabs.js";
import { on } from "./tasks.js";

/**
 * Connects the form with this id, and its buttons `-undo`, `-cancel` and `-save`, to the button that opens it.
 * `save(geometry)` gives whether it succeeded. `radius()` is in metres, and is drawn round a single corner.
 */
export function sketcher({ formId, openerId, colour, save, radius = () => 0 }) {
  const style = { pane: "points", color: colour, weight: 2, interactive: false };
  const outline = { ...style, dashArray: "4 5", fillOpacity: 0.1 };
  const [form, opener, layer] = [byId(formId), byId(openerId), L.layerGroup().addTo(map)];
  let corners = null;

  function setCorners(points) {
    corners = points;
    layer.clearLayers();
    if (points?.length > 1) L.polygon(points, outline).addTo(layer);
    if (points?.length === 1 && radius()) L.circle(points[0], { ...outline, radius: radius() }).addTo(layer);
    points?.forEach((point) => L.circleMarker(point, { ...style, radius: 3 }).addTo(layer));
    opener.hidden = Boolean(points);
    form.hidden = !points;
    byId(`${formId}-save`).disabled = !points?.length;
    showHint();
  }

  function geometry() {
    const points = L.GeoJSON.latLngsToCoords(corners);
    if (points.length === 1) return { type: "Point", coordinates: points[0] };
    if (points.length === 2) return { type: "LineString", coordinates: points };
    return { type: "Polygon", coordinates: [[...points, points[0]]] };
  }

  function stop() {
    setCorners(null);
    form.reset();
    opener.focus();
  }

  opener.addEventListener("click", () => {
    closePopup();
    shrinkPanel();
    setCorners([]);
    form.scrollIntoView({ block: "nearest" });
    byId("map").focus();
  });
  byId(`${formId}-undo`).addEventListener("click", () => setCorners(corners.slice(0, -1)));
  byId(`${formId}-cancel`).addEventListener("click", stop);
  form.addEventListener("input", () => setCorners(corners));
  on("tab", () => (form.closest("[role=tabpanel]").hidden ? layer.remove() : layer.addTo(map)));
  let saving = false;
  onSubmit(form, async () => {
    if (saving) return;
    saving = true;
    if (await save(geometry())) stop();
    saving = false;
  });
  return { isActive: () => corners !== null, add: (point) => setCorners([...corners, point]) };
}
