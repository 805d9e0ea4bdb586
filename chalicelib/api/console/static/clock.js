// The time whose traffic the map shows. Each tab has its own.

import { currentTab } from "./tabs.js";
import { announce } from "./tasks.js";

const times = {};

/** A Date, or null for now. */
export const shownTime = () => times[currentTab()] ?? null;

export function setTime(tab, time) {
  if (times[tab]?.getTime() === time?.getTime()) return;
  times[tab] = time;
  announce("time");
}
