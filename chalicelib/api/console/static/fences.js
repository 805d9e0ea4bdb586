// The key's geofences: on the map, as a list, and drawing a new one.

import { exchange, get, path, remove } from "./api.js";
import { badge, button, byId, element, fill, item, say } from "./dom.js";
import { counted, distance, duration, joined } from "./format.js";
import { reveal, withTooltip } from "./map.js";
import { layerOf, whenShown } from "./showing.js";
import { LOCATIONS, SITES, readSite, shapeOf } from "./sitedata.js";
import { sketcher } from "./sketch.js";
import { currentTab } from "./tabs.js";
import { attempt, loader, poll } from "./tasks.js";

const FENCES = "things/v1/geofences";
const COLOUR = "#0e8a8a";
const STYLE = { pane: "areas", className: "fence", color: COLOUR, weight: 2, fillOpacity: 0.12 };
const DEFAULT_RADIUS_M = 100; // round a point or a line that is drawn here
const PLACE_RADIUS_M = 50; // the service's default round a site or a location
const MOST_SITES = 100;
const FILTERS_DRAWN = 3; // without being asked for, as a filter may read every site

const layer = layerOf("fleet");
const places = new Map(); // promises of the geometries of fences on places, by id

const load = loader("fences-problem", read, show);

async function read() {
  const { answer, headers } = await exchange("GET", FENCES);
  return { fences: answer, hasMore: headers.has("Link") };
}

async function geometriesOf({ site, location, sites }) {
  if (site) return [(await readSite(site)).geometry];
  if (location) return [(await get(LOCATIONS + path`/${location}`)).geoJson];
  const filter = sites.replace(/^\?/, "").replaceAll("#", "%23");
  return Promise.all((await get(`${SITES}?limit=${MOST_SITES}&fields=place&${filter}`)).map(shapeOf));
}

function describe({ area, radius }) {
  if (area.type === "Point") return `Circle of ${distance(radius)}`;
  const filter = area.sites ? `Sites with ${area.sites}` : "Every site";
  const place = area.site ? `Site ${area.site}` : area.location ? `Location ${area.location}` : filter;
  return joined(area.type?.replace("LineString", "Line") ?? place, radius && `within ${distance(radius)}`);
}

function show({ fences, hasMore }) {
  layer.clearLayers();
  const later = fences.filter(({ area }) => "sites" in area).slice(FILTERS_DRAWN);
  fill("fences", fences.map((fence) => line(fence, !later.includes(fence))));
  say("fences-more", hasMore ? `These are the oldest ${counted(fences.length, "geofence")}.` : "");
}

function line(fence, isDrawnAtOnce) {
  const { id, name, area, radius = PLACE_RADIUS_M, callback, dwellSeconds, thing, disabled } = fence;
  const title = name || describe(fence);
  const group = L.featureGroup().addTo(layer);
  async function draw() {
    if (!area.type && !places.has(id)) places.set(id, geometriesOf(area));
    const geometries = area.type ? [area] : await places.get(id);
    const options = { ...STYLE, style: STYLE, pointToLayer: (_, at) => L.circle(at, { ...STYLE, radius }) };
    group.clearLayers();
    withTooltip(L.geoJSON(geometries.filter(Boolean), options), title).addTo(group);
  }
  if (isDrawnAtOnce) draw().catch(() => places.delete(id)); // the reason is shown if the user asks for the fence
  const approach = () => attempt("fences-problem", async () => {
    places.delete(id); // they may have moved
    await draw();
    if (group.getBounds().isValid()) reveal(group.getBounds(), 150);
  });
  const drop = () => confirm(`Delete ${title}?`) && change(() => remove(FENCES + path`/${id}`));
  const terms = joined(name && describe(fence), thing && `only ${thing.uri}`, dwellSeconds && `dwell ${duration(dwellSeconds / 60)}`);
  return item(
    { colour: COLOUR, title, details: [terms, `Calls ${URL.parse(callback)?.host ?? callback}`], show: approach },
    disabled && badge("Disabled", "bad"),
    button("Delete", drop, { "aria-label": `Delete ${title}` }),
  );
}

async function change(work) {
  say("fence-secret", "");
  const done = await attempt("fences-problem", work);
  if (done) await load();
  return done;
}

const typedRadius = () => byId("fence-radius").valueAsNumber || 0;

async function create(area) {
  const { headers } = await exchange("POST", FENCES, {
    name: byId("fence-name").value,
    area,
    callback: byId("fence-callback").value,
    radius: typedRadius() || (area.type === "Polygon" ? undefined : DEFAULT_RADIUS_M),
    dwellSeconds: byId("fence-dwell").valueAsNumber * 60 || undefined,
  });
  byId("fence-callback").defaultValue = byId("fence-callback").value; // for the next one
  const secret = element("code", {}, headers.get("Webhook-Secret"));
  byId("fence-secret").replaceChildren("Keep this secret, which verifies the callbacks. It is not shown again: ", secret);
}

/** Gives the sketch that clicks on the map add to. */
export function startFences() {
  whenShown("fleet", load);
  poll(load, () => currentTab() === "fleet", { everyMs: 20000, slowestMs: 30000 });
  const save = (area) => change(() => create(area));
  const radius = () => typedRadius() || DEFAULT_RADIUS_M;
  return sketcher({ formId: "fence", openerId: "fence-draw", colour: COLOUR, save, radius });
}
