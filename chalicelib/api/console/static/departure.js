// When a trip leaves.

import { setTime } from "./clock.js";
import { byId, say } from "./dom.js";
import { readLocal, writeLocal } from "./format.js";
import { openedTime, remember } from "./link.js";

const HOUR_MS = 3600000;
const TYPING_PAUSE_MS = 600; // the field reports a change for each part of the date

/** The chosen time, or null for now. It also goes into the link, and the map shows its events. */
export function takeDeparture() {
  const chosen = byId("leave").value === "at" ? readLocal(byId("departure").value) : null;
  const time = chosen > new Date() ? chosen : null;
  say("departure-note", chosen && !time ? "That time has passed, so the trip leaves now." : "");
  remember({ depart: chosen?.toISOString() });
  setTime("trip", time);
  return time;
}

export function setDeparture(time) {
  byId("leave").value = time ? "at" : "now";
  Object.assign(byId("departure"), { hidden: !time, value: writeLocal(time) });
  takeDeparture();
}

export function startDeparture(onChange) {
  setDeparture(openedTime("depart"));
  byId("leave").addEventListener("change", ({ target }) => {
    setDeparture(target.value === "at" ? new Date(Math.ceil(Date.now() / HOUR_MS) * HOUR_MS) : null);
    onChange();
  });
  let timer;
  byId("departure").addEventListener("change", () => {
    takeDeparture();
    clearTimeout(timer);
    timer = setTimeout(onChange, TYPING_PAUSE_MS);
  });
}
