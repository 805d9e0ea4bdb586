// What the Places and Fleet tabs share: work and layers that last only while their tab is open.

import { opened } from "./link.js";
import { map } from "./map.js";
import { currentTab, shrinkPanel } from "./tabs.js";
import { on } from "./tasks.js";

/** Calls the function whenever the tab opens, or is open and the key changes. */
export function whenShown(tab, begin) {
  const run = () => currentTab() === tab && begin();
  on("tab", run);
  on("key", run);
  run();
}

/** A group of layers that is on the map while the tab is open. */
export function layerOf(tab) {
  const layer = L.featureGroup();
  const update = () => (currentTab() === tab ? layer.addTo(map) : layer.remove());
  on("tab", update);
  update();
  return layer;
}

export const boxBounds = ([west, south, east, north]) => L.latLngBounds([south, west], [north, east]);

export function fit(bounds, maxZoom = 17) {
  shrinkPanel();
  map.fitBounds(bounds, { paddingTopLeft: [36, 64], paddingBottomRight: [36, 36], maxZoom, animate: false });
}

const linkedTab = opened.has("map") && opened.get("tab");

/** Brings a tab's first data into view, unless the page's link names this tab and a view. */
export function fitFirst(tab, bounds) {
  if (currentTab() !== tab || tab === linkedTab) return;
  const span = map.project(bounds.getNorthEast()).distanceTo(map.project(bounds.getSouthWest()));
  if (!map.getBounds().contains(bounds) || (span > 0 && span < 60)) fit(bounds, 16);
}

/** The marker of a group that is under a point, which is how the keyboard's crosshair clicks one. */
export function markerAt(group, point) {
  const gap = (marker) => map.project(marker.getLatLng()).distanceTo(map.project(point));
  return group.getLayers().filter((each) => each.getLatLng && gap(each) < 16).sort((a, b) => gap(a) - gap(b))[0];
}
