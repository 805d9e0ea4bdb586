// The Traffic tab's time: a slider over the next week, and a field for any other.

import { setTime } from "./clock.js";
import { byId, element, fill } from "./dom.js";
import { dayAndTime, readLocal, writeLocal } from "./format.js";
import { openedTime, remember } from "./link.js";

const STEP_MS = 15 * 60000;
const DAY_MS = 86400000;

const [slider, field] = [byId("time-slider"), byId("shown-time")];
const firstStep = () => Math.floor(Date.now() / STEP_MS);
let chosen = null;

/** Null is now. */
function choose(time) {
  chosen = time;
  draw();
  remember({ at: time?.toISOString() });
  setTime("traffic", time);
}

function draw() {
  slider.value = chosen ? Math.round(chosen / STEP_MS) - firstStep() : 0;
  slider.setAttribute("aria-valuetext", chosen ? dayAndTime(chosen) : "Now");
  if (document.activeElement !== field) field.value = writeLocal(chosen ?? new Date());
  byId("time-now").setAttribute("aria-pressed", !chosen);
  const day = (ahead) => new Date(Date.now() + ahead * DAY_MS).toLocaleDateString([], { weekday: "short" });
  fill("time-scale", ["Now", ...[1, 2, 3, 4, 5, 6, 7].map(day)].map((text) => element("span", {}, text)));
}

export function startTimeline() {
  choose(openedTime("at"));
  slider.addEventListener("input", () => {
    const steps = slider.valueAsNumber;
    choose(steps ? new Date((firstStep() + steps) * STEP_MS) : null);
  });
  field.addEventListener("change", () => {
    const time = readLocal(field.value);
    if (!time || time.getFullYear() >= 1970) choose(time); // or its year is still being typed
  });
  byId("time-now").addEventListener("click", () => choose(null));
  setInterval(draw, 20000);
}
