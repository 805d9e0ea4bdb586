// Starts the console once the service has said which map it has.

import { get } from "./api.js";
import { startAreas } from "./areas.js";
import { reloadRoads, showRoads } from "./basemap.js";
import { say } from "./dom.js";
import { startEvents } from "./events.js";
import { startFeeds } from "./feeds.js";
import { startFleet } from "./fleet.js";
import { opened } from "./link.js";
import { map, restoreView, showHint, toLatLngs } from "./map.js";
import { startPlaces } from "./places.js";
import { startPois } from "./pois.js";
import { startSpeeds } from "./speeds.js";
import { currentTab, openTab } from "./tabs.js";
import { loader, on, poll } from "./tasks.js";
import { startTimeline } from "./timeline.js";
import { startTrip } from "./trip.js";

const boundsOf = ([west, south, east, north]) => L.latLngBounds(toLatLngs([[west, south], [east, north]]));

let started = false;

function start({ bounds, view, maxZoom, version, credit }) {
  if (started) return;
  started = true;
  const wanted = boundsOf(view);
  // Zooms are whole. Where the view is only a part of the map, a tight fit beats half the size.
  const zoom = map.getBoundsZoom(wanted.equals(boundsOf(bounds)) ? wanted : wanted.pad(-0.12));
  restoreView(wanted.getCenter(), Math.min(16, zoom));
  showRoads(boundsOf(bounds), maxZoom);
  on("key", reloadRoads);
  say("map-facts", `Version ${version}. ${credit}`);
  for (const begin of [startTrip, startTimeline, startEvents, startSpeeds, startFeeds, startAreas]) begin();
  for (const begin of [startPlaces, startPois, startFleet]) begin();
  openTab(opened.get("tab") ?? currentTab());
}

const load = loader("map-problem", () => get("maps/v1/map"), start);
on("key", () => started || load());
poll(load, () => !started);
load().then(showHint);
