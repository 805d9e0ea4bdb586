// Starts the console once the service has said which map it has.

import { get } from "./api.js";
import { startAreas } from "./areas.js";
import { reloadRoads, showRoads } from "./basemap.js";
import { say } from "./dom.js";
import { startEvents } from "./events.js";
import { startFleet } from "./fleet.js";
import { map, showHint, toLatLngs } from "./map.js";
import { startPlaces } from "./places.js";
import { startPois } from "./pois.js";
import { startStatus } from "./status.js";
import { loader, on, poll } from "./tasks.js";
import { startTrip } from "./trip.js";

const boundsOf = ([west, south, east, north]) => L.latLngBounds(toLatLngs([[west, south], [east, north]]));

let started = false;

function start({ bounds, view, maxZoom, version, credit }) {
  if (started) return;
  started = true;
  const wanted = boundsOf(view);
  // Zooms are whole. Where the view is only a part of the map, a tight fit beats half the size.
  const zoom = map.getBoundsZoom(wanted.equals(boundsOf(bounds)) ? wanted : wanted.pad(-0.12));
  map.setView(wanted.getCenter(), Math.min(16, zoom), { animate: false });
  showRoads(boundsOf(bounds), maxZoom);
  on("key", reloadRoads);
  say("map-facts", `Version ${version}. ${credit}`);
  for (const begin of [startTrip, startEvents, startAreas, startPlaces, startPois, startFleet, startStatus]) begin();
}

const load = loader("map-problem", () => get("maps/v1/map"), start);
on("key", () => started || load());
poll(load, () => !started);
load().then(showHint);
