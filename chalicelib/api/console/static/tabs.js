// The panel's tabs, with the usual arrow keys.

import { byId } from "./dom.js";
import { announce } from "./tasks.js";

const tabs = [...document.querySelectorAll('[role="tab"]')];
let current;

export const currentTab = () => current;

export const openTab = (name) => select(byId(`tab-${name}`));

function select(chosen) {
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    tab.tabIndex = tab === chosen ? 0 : -1;
    byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  }
  current = chosen.getAttribute("aria-controls");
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

select(tabs[0]);
