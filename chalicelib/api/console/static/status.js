// The health of the feeds, and the recent callbacks.

import { get, path, post } from "./api.js";
import { badge, button, byId, fill, item } from "./dom.js";
import { capitalised, counted, joined, moment } from "./format.js";
import { currentTab } from "./tabs.js";
import { attempt, loader, on, poll, sleep } from "./tasks.js";

const loadFeeds = loader("feeds-problem", () => get("traffic/v1/feeds"), (feeds) => fill("feeds", feeds.map(feed)));

function health({ stale, failures, lastSuccess }) {
  if (stale) return badge("Stale", "bad");
  if (failures) return badge("Failing", "warn");
  return lastSuccess ? badge("Healthy", "good") : badge("Waiting");
}

function feed(source) {
  const { lastResult: result, lastSuccess, lastError } = source;
  const counts = result && { ...result, skipped: result.skippedCount ?? result.skipped.length };
  const outcomes = ["created", "updated", "unchanged", "ended", "skipped"].filter((name) => counts?.[name]);
  const details = [
    lastSuccess ? joined(result?.format, `loaded ${moment(lastSuccess)}`) : "Never loaded",
    outcomes.map((name) => `${counts[name]} ${name}`).join(", "),
    result?.sites && `${result.sites.read} sites, ${result.sites.withValue} with a speed, ${result.sites.noRoad} on no road`,
    lastError,
    source.sitesError,
  ];
  return item({ title: source.name, details }, health(source));
}

export function startStatus() {
  const wanted = () => currentTab() === "status";
  for (const load of [loadFeeds]) {
    for (const topic of ["tab", "key"]) on(topic, () => wanted() && load());
    poll(load, wanted);
    if (wanted()) load();
  }
}
