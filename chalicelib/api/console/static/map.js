// The map itself: its view, its popups, and picking a point by mouse or keyboard.

import { byId, element, say } from "./dom.js";
import { opened as link, remember, toPoint } from "./link.js";
import { currentTab, shrinkPanel } from "./tabs.js";
import { on } from "./tasks.js";

const CREDIT = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
const animate = !matchMedia("(prefers-reduced-motion: reduce)").matches;

export const map = L.map("map", {
  center: [0, 0],
  zoom: 2,
  minZoom: 2,
  maxZoom: 19,
  maxBounds: [[-90, -180], [90, 180]],
  zoomControl: false,
  doubleClickZoom: false, // its first click would already have picked a point
  keyboardPanDelta: 40,
  zoomAnimation: animate,
  fadeAnimation: animate,
});
L.control.zoom({ position: "topright" }).addTo(map);
L.control.scale({ imperial: false }).addTo(map);
map.attributionControl.setPrefix(false).addAttribution(CREDIT);

// From the bottom up, all between the tiles and the markers.
["labels", "areas", "places", "speeds", "events", "routes", "points"].forEach((name, index) => {
  map.createPane(name).style.zIndex = 410 + index;
});

on("layout", () => map.invalidateSize({ animate: false }));

/** Shows the view that the page's link names, or else the given one. From then on, the link follows the view. */
export function restoreView(centre, zoom) {
  const [linkedZoom, lat, lng] = (link.get("map") ?? "").split("/");
  const linked = Number(linkedZoom) > 0 && toPoint(lat, lng);
  map.setView(linked || centre, linked ? Math.round(linkedZoom) : zoom, { animate: false });
  const save = () => {
    const now = map.getCenter().wrap();
    remember({ map: `${map.getZoom()}/${now.lat.toFixed(6)}/${now.lng.toFixed(6)}` });
  };
  map.on("moveend", save);
  save();
}

const tools = {};

/** Says what the map does under a tab: `pick(point)` handles a click, and `hint()` words it. */
export function setTool(tab, tool) {
  tools[tab] = tool;
  showHint();
}

export const showHint = () => say("hint", tools[currentTab()]?.hint() ?? "");

const pick = (point) => tools[currentTab()]?.pick(point.wrap());

let popup = null;
let dismissing = false;
map.on("preclick", () => (dismissing = Boolean(popup?.isOpen())));
map.on("click", ({ latlng }) => (dismissing ? closePopup() : pick(latlng)));
byId("map").addEventListener("keydown", (event) => {
  if (event.key === "Escape") closePopup();
  if (event.target !== byId("map") || !["Enter", " "].includes(event.key)) return;
  event.preventDefault();
  pick(map.getCenter());
});
on("tab", () => {
  closePopup();
  showHint();
});

// The browser would take focus that a script moves for the keyboard's, and show a mouse's user the crosshair.
let byKeyboard = false;
addEventListener("keydown", () => (byKeyboard = true), true);
addEventListener("pointerdown", () => (byKeyboard = false), true);
const focus = (target) => target.focus({ preventScroll: true, focusVisible: byKeyboard });

export const closePopup = () => map.closePopup();

/** Takes the keyboard into the popup, and gives it back on closing. `highlight` is a layer shown meanwhile. */
export function openPopup(point, title, children, highlight) {
  closePopup();
  shrinkPanel();
  const opener = document.activeElement;
  const heading = element("h2", {}, title);
  const content = element("div", { class: "popup", role: "dialog", "aria-label": title }, heading, ...children);
  const options = { closeOnClick: false, minWidth: 240, maxWidth: 240, autoPanPaddingTopLeft: [10, map.getSize().y < 400 ? 8 : 56] };
  const opened = L.popup(options).setLatLng(point).setContent(content);
  opened.on("remove", () => {
    highlight?.remove();
    if (![document.body, ...opened.getElement().querySelectorAll("*")].includes(document.activeElement)) return;
    focus(opener.isConnected && opener !== document.body ? opener : byId("map"));
  });
  popup = opened.openOn(map);
  highlight?.addTo(map);
  focus(content.querySelector("input, button") ?? opened.getElement().querySelector("a"));
}

/** Leaflet would read a string as HTML. */
export const withTooltip = (layer, text) => layer.bindTooltip(element("span", {}, text), { sticky: true });

export const icon = (className, text, size) =>
  L.divIcon({ className, html: element("span", {}, text), iconSize: [size, size] });

/** Moves the view only if it does not hold the bounds, or shows them too small. */
export function reveal(bounds, leastPixels = 0) {
  shrinkPanel();
  const span = map.project(bounds.getNorthEast()).distanceTo(map.project(bounds.getSouthWest()));
  if (map.getBounds().contains(bounds) && span >= leastPixels) return;
  const maxZoom = Math.max(17, map.getZoom());
  map.fitBounds(bounds, { paddingTopLeft: [24, 56], paddingBottomRight: [24, 24], maxZoom, animate: false });
}

export const metresPerPixel = () =>
  (40075017 * Math.cos((map.getCenter().lat * Math.PI) / 180)) / 2 ** (map.getZoom() + 8);

/** The view as a `bbox` parameter. */
export function viewBox() {
  const view = map.getBounds();
  const within = (value, limit) => Math.max(-limit, Math.min(limit, value)).toFixed(6);
  const [west, east] = [view.getWest(), view.getEast()].map((side) => within(side, 180));
  const [south, north] = [view.getSouth(), view.getNorth()].map((side) => within(side, 90));
  return [west, south, east, north].join();
}

/** A DynNav circle round the middle of the view, whose diameter is a share of the view's shorter side. */
export function viewCircle(share) {
  const { x, y } = map.getSize();
  const { lat, lng } = map.getCenter().wrap();
  const radius = Math.min(2e6, Math.ceil((Math.min(x, y) * share * metresPerPixel()) / 2));
  const WGS84 = { latitude: lat, longitude: lng, expansion: { radius_of_circle: radius } };
  return { location_coordinates: { WGS84 } };
}

/** Calls the listener once the view has come to rest. */
export function onViewChange(listener) {
  let timer;
  map.on("moveend", () => {
    clearTimeout(timer);
    timer = setTimeout(() => listener(), 250);
  });
}

export const toLatLngs = (coordinates) => coordinates.map(([lon, lat]) => L.latLng(lat, lon));
