// Finding a site by its name, code or id, or an address to go to.

import { get, path } from "./api.js";
import { button, byId, element, fill, item, onSubmit, say } from "./dom.js";
import { capitalised, counted, distance, joined } from "./format.js";
import { closePopup, map, openPopup } from "./map.js";
import { showReach } from "./reach.js";
import { openSite } from "./site.js";
import { SITES, SITE_COLOUR } from "./sitedata.js";
import { loader, on } from "./tasks.js";
import { routeTo } from "./trip.js";

const MOST = 20;
const PAUSE_MS = 250; // in typing

const load = loader("found-problem", read, show);

/** The buttons of a popup at a point. */
export function pointActions(point, name) {
  const route = () => {
    closePopup();
    routeTo(point, name);
  };
  const reach = () => showReach(point, name ?? "this point");
  return element("div", { class: "row actions" }, button("Route here", route), button("Reach in 15 min", reach));
}

async function read() {
  const text = byId("place-query").value.trim();
  if (!text) return { text, sites: [], others: [] };
  const { lat, lng } = map.getCenter().wrap();
  // These also find a site that has no position. A text that is no filter's value finds nothing by them.
  const exactly = (name) => get(SITES + path`?${name}=${text}&fields=name,code&limit=${MOST}`).catch(unlessRefused);
  const [{ features }, ...exact] = await Promise.all([
    get(path`maps/v1/search?q=${text}&lat=${lat.toFixed(5)}&lon=${lng.toFixed(5)}&limit=${MOST}`),
    ...(/[,;]/.test(text) ? [] : ["id", "code", "name"].map(exactly)),
  ]);
  const isSite = ({ properties }) => properties.precision === "site";
  const named = features.filter(isSite).map(({ properties: { id, label, distance } }) => ({ id, name: label, distance }));
  const sites = new Map();
  for (const site of [...exact.flat(), ...named]) sites.set(site.id, { ...sites.get(site.id), ...site });
  return { text, sites: [...sites.values()], others: features.filter((each) => !isSite(each)) };
}

function unlessRefused(error) {
  if (error.status !== 400) throw error;
  return [];
}

function show({ text, sites, others }) {
  byId("sites-in-view").hidden = Boolean(text);
  const count = sites.length + others.length;
  const found = count >= MOST ? `The first ${count} matches. Type more to narrow them.` : `${counted(count, "result")}.`;
  say("found-count", text && (count ? found : "Nothing found. Try the start of a name."));
  fill("found", [...sites.map(siteLine), ...others.map(addressLine)]);
}

const away = (metres) => metres !== undefined && `${distance(metres)} away`;

function siteLine({ id, name, code, distance: metres }) {
  const details = [joined("Site", code, away(metres))];
  return item({ colour: SITE_COLOUR, title: name || id, details, show: () => openSite(id) });
}

function addressLine({ geometry, properties: { label, precision, distance: metres } }) {
  const point = L.GeoJSON.coordsToLatLng(geometry.coordinates);
  const goThere = () => {
    map.setView(point, precision === "area" ? 13 : 17, { animate: false });
    openPopup(point, label, [pointActions(point, label)]);
  };
  const kind = { door: "Address", interpolated: "Estimated address", poi: "Point of interest" }[precision] ?? capitalised(precision);
  return item({ colour: "#64748b", title: label, details: [joined(kind, away(metres))], show: goThere });
}

export function startPlaceSearch() {
  let timer;
  const first = () => byId("found").querySelector("button");
  byId("place-query").addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => load(), PAUSE_MS);
  });
  byId("place-query").addEventListener("keydown", (event) => {
    if (event.key !== "ArrowDown") return;
    event.preventDefault();
    first()?.focus();
  });
  onSubmit(byId("place-search"), async () => {
    clearTimeout(timer);
    await load();
    first()?.click();
  });
  on("places", load);
}
