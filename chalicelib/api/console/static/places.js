// The Places tab: it joins the sites, the locations and the search, and says what a click on the map does.

import { get, post } from "./api.js";
import { element, onSubmit } from "./dom.js";
import { loadLocations, startLocations } from "./locations.js";
import { closePopup, onViewChange, openPopup, setTool } from "./map.js";
import { pointActions, startPlaceSearch } from "./placesearch.js";
import { startReach } from "./reach.js";
import { whenShown } from "./showing.js";
import { isEditing, moveSite, openSite, refreshSite, startSite } from "./site.js";
import { SITES } from "./sitedata.js";
import { clickSiteAt, loadSites, sitesRevision, startSites } from "./sites.js";
import { currentTab } from "./tabs.js";
import { announce, attempt, loader, on, poll, sleep } from "./tasks.js";

const FOLLOW_UP_MS = [150, 350, 700, 1500]; // the revision changes just after a write

const isShown = () => currentTab() === "places";

// An idle tab reads only the revisions, which cost the same however many sites there are.
let seen = null;
const watch = loader("places-problem", () => get("maps/v1/revisions"), (now) => {
  if (seen && now.locations !== seen.locations) loadLocations();
  if (seen && now.sites !== seen.sites) refreshSite();
  seen = now;
});

async function look(options) {
  await watch(options);
  if (seen && seen.sites !== sitesRevision()) await loadSites(options);
}

async function followUp() {
  for (const ms of FOLLOW_UP_MS) {
    await sleep(ms);
    await look({ polled: true });
  }
}

function offerPoint(point) {
  const name = element("input", { "aria-label": "Name of the site", placeholder: "Name of a new site", required: true });
  const form = element("form", { class: "row" }, name, element("button", { class: "primary fixed" }, "Add"));
  const geoJson = { type: "Point", coordinates: L.GeoJSON.latLngToCoords(point) };
  onSubmit(form, () => {
    closePopup();
    attempt("map-problem", async () => {
      const { id } = await post(SITES, { name: name.value, place: [{ "@type": "GeoJsonPoint", geoJson }] });
      announce("places");
      await openSite(id);
    });
  });
  openPopup(point, `${point.lat.toFixed(5)}, ${point.lng.toFixed(5)}`, [form, pointActions(point)]);
}

export function startPlaces() {
  const sketch = startLocations();
  for (const start of [startSites, startSite, startPlaceSearch, startReach]) start();
  const loadView = () => Promise.all([loadSites(), loadLocations()]);
  whenShown("places", () => watch().then(loadView));
  onViewChange(() => isShown() && loadView());
  on("places", followUp);
  poll(look, isShown);
  setTool("places", {
    hint() {
      if (isEditing()) return "Click the map to move the site";
      return sketch.isActive() ? "Click each corner, then name and save it" : "Click a site, or the map to add one";
    },
    pick(point) {
      if (isEditing()) moveSite(point);
      else if (sketch.isActive()) sketch.add(point);
      else if (!clickSiteAt(point)) offerPoint(point);
    },
  });
}
