// The colours of traffic, by DynNav's `performance`. They darken as they worsen, so they also differ without hue.

import { dot, element } from "./dom.js";

// `least` is a share of the usual speed.
export const PACES = {
  "freely flowing traffic": { label: "Free", least: 0.9, colour: "#2f7bf5", faded: "#a9c4ee" },
  "heavy traffic": { label: "Heavy", least: 0.65, colour: "#f5b90b", faded: "#f3dc9b" },
  "slow traffic": { label: "Slow", least: 0.35, colour: "#f07c14", faded: "#f3c29a" },
  "queuing traffic": { label: "Queue", least: 0.15, colour: "#dc2f2f", faded: "#efa8a8" },
  "stationary traffic": { label: "Stopped", least: 0, colour: "#8c1420", faded: "#cb9aa0" },
  closed: { label: "Closed", colour: "#22262e", faded: "#9aa0ab" },
};

export const paceAt = (share) => Object.values(PACES).find(({ least }) => share >= least);

export const legendOf = (paces) => paces.map(({ label, colour }) => element("li", {}, dot(colour), label));
