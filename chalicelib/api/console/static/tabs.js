// The panel's tabs, with the usual arrow keys.

import { byId } from "./dom.js";
import { remember } from "./link.js";
import { announce } from "./tasks.js";

const tabs = [...document.querySelectorAll('[role="tab"]')];
let current;

export const currentTab = () => current;

/** An unknown name opens the first. */
export const openTab = (name) => select(tabs.find(({ id }) => id === `tab-${name}`) ?? tabs[0]);

function select(chosen) {
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    tab.tabIndex = tab === chosen ? 0 : -1;
    byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  }
  const before = current;
  current = chosen.getAttribute("aria-controls");
  if (before) remember({ tab: chosen === tabs[0] ? null : current });
  announce("tab");
}

tabs.forEach((tab, index) => {
  tab.addEventListener("click", () => select(tab));
  tab.addEventListener("keydown", (event) => {
    const target = { ArrowLeft: index - 1, ArrowRight: (index + 1) % tabs.length, Home: 0, End: -1 }[event.key];
    if (target === undefined) return;
    event.preventDefault();
    tabs.at(target).focus();
    select(tabs.at(target));
  });
});

// On a phone, the panel shares the height with the map.
byId("enlarge-panel").addEventListener("click", ({ target }) => {
  target.setAttribute("aria-pressed", target.getAttribute("aria-pressed") !== "true");
  announce("layout");
});

/** Gives the map its usual share of a phone's screen. */
export function shrinkPanel() {
  if (byId("enlarge-panel").getAttribute("aria-pressed") === "true") byId("enlarge-panel").click();
}

select(tabs[0]);
