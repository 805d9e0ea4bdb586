// The sites in view, as clusters and as a list, and those that have no position.

import { get, path } from "./api.js";
import { byId, element, fill, item, say } from "./dom.js";
import { counted, joined } from "./format.js";
import { icon, map, viewBox, withTooltip } from "./map.js";
import { offerShapes } from "./relation.js";
import { boxBounds, fit, fitFirst, layerOf, markerAt } from "./showing.js";
import { isEditing, moveSite, openSite } from "./site.js";
import { SITES, SITE_COLOUR, readSite } from "./sitedata.js";
import { loader } from "./tasks.js";

const LISTED = 25;
const UNPLACED_PAGE = 50;
const NAMED_UP_TO = 12; // sites in view whose names are written on the map

const layer = layerOf("places");
let shown = null;
let unplacedOffset = 0;

export const sitesRevision = () => shown?.revision;

export const loadSites = loader("places-problem", read, show);

const loadUnplaced = loader(
  "places-problem",
  () => get(`maps/v1/sites/unplaced?offset=${unplacedOffset}&limit=${UNPLACED_PAGE}`),
  (sites) => fill("unplaced-list", sites.map((site) => line(site, "#94a3b8"))),
);

async function read() {
  const zoom = Math.round(map.getZoom());
  try {
    return await get(`maps/v1/sites?bbox=${viewBox()}&zoom=${zoom}&limit=${LISTED}`);
  } catch (error) {
    if (!shown) say("site-count", "Sites");
    if (error.status !== 400) throw error;
    return { revision: (await get("maps/v1/revisions")).sites, features: [], nearest: [] }; // too many to count
  }
}

function show(view) {
  const { features, nearest, count, unplaced, bounds } = view;
  const isFirst = !shown;
  shown = view;
  const names = new Map(nearest.map(({ id, name }) => [id, name || id]));
  layer.clearLayers();
  for (const feature of features) (feature.id ? single(feature, names.get(feature.id)) : cluster(feature)).addTo(layer);
  say("site-count", heading(view));
  say("sites-more", count > LISTED ? `These are the ${LISTED} nearest to the middle of the map.` : "");
  fill("site-list", nearest.map((site) => line(site, SITE_COLOUR)));
  byId("site-list").hidden = count === undefined;
  byId("fit-sites").hidden = !bounds;
  byId("unplaced").hidden = !unplaced;
  say("unplaced-count", `${counted(unplaced ?? 0, "site")} could not be placed`);
  showUnplaced();
  const shape = (id) => async () => ({ geoJson: (await readSite(id)).geometry });
  offerShapes("Site", [...names].map(([id, name]) => ({ id, name, input: shape(id) })));
  if (isFirst && bounds) fitFirst("places", boxBounds(bounds));
}

function heading({ count, total }) {
  if (count === undefined) return "Too many sites to count. Zoom in";
  if (total === undefined) return `${counted(count, "site")} in view`;
  return counted(total, "site") + (count === total ? "" : `, ${count.toLocaleString("en")} in view`);
}

function showUnplaced() {
  if (unplacedOffset >= shown.unplaced) unplacedOffset = 0;
  byId("unplaced-more").hidden = !(shown.unplaced > UNPLACED_PAGE);
  say("unplaced-more", unplacedOffset + UNPLACED_PAGE < shown.unplaced ? "Next page" : "First page");
  if (shown.unplaced && byId("unplaced").open) loadUnplaced();
}

function line({ id, name, code, type, status }, colour) {
  const details = [joined(code, type !== "GeographicSite" && type, status !== "active" && status)];
  return item({ colour, title: name || id, details, show: () => openSite(id) });
}

// The list is the keyboard's way to the markers: as tab stops they would bury the panel.
function marker({ geometry }, markerIcon, click) {
  const made = L.marker(L.GeoJSON.coordsToLatLng(geometry.coordinates), { icon: markerIcon, keyboard: false });
  return made.on("click", () => (isEditing() ? moveSite(made.getLatLng()) : click()));
}

function single(feature, name) {
  const isNamed = name && shown.count <= NAMED_UP_TO;
  const made = marker(feature, icon("site-dot", isNamed ? name : "", 18), () => openSite(feature.id));
  if (name) return withTooltip(made, name);
  const label = element("span", {}, "…");
  made.once("mouseover", async () => {
    const site = await get(SITES + path`/${feature.id}?fields=name`).catch(() => null);
    label.textContent = site?.name || feature.id;
    made.getTooltip().update();
  });
  return made.bindTooltip(label);
}

function cluster(feature) {
  const { count } = feature.properties;
  const size = Math.min(44, 22 + 5 * String(count).length);
  return marker(feature, icon("site-cluster", count.toLocaleString("en"), size), () => fit(boxBounds(feature.bbox), 19));
}

/** Gives whether a site or a cluster is there. */
export const clickSiteAt = (point) => Boolean(markerAt(layer, point)?.fire("click"));

export function startSites() {
  byId("fit-sites").addEventListener("click", () => fit(boxBounds(shown.bounds)));
  byId("unplaced").addEventListener("toggle", showUnplaced);
  byId("unplaced-more").addEventListener("click", () => {
    unplacedOffset += UNPLACED_PAGE;
    showUnplaced();
  });
}
