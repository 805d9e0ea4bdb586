// The feeds of events and speeds, each with its health and what its last load did.

import { get, path, remove } from "./api.js";
import { badge, button, byId, element, fill, item } from "./dom.js";
import { openFeedForm } from "./feed-form.js";
import { clockTime, counted, joined } from "./format.js";
import { currentTab } from "./tabs.js";
import { announce, attempt, loader, on, poll, sleep } from "./tasks.js";

const OUTCOMES = ["created", "updated", "unchanged", "ended"];
const SITE_COUNTS = {
  read: "read",
  withValue: "with a speed",
  used: "used",
  outdated: "outdated",
  notInTable: "not in the table",
  noRoad: "on no road",
  pending: "not yet matched",
  inTable: "in the site table",
};
// A worker makes the first poll just after a feed is saved.
const FOLLOW_UP_MS = [500, 1000, 2000, 4000];

const unfolded = new Set(); // the lists of records that the user has opened
let loads = null; // when each feed last succeeded

const load = loader("feed-list-problem", () => get("traffic/v1/feeds"), show);

function show(sources) {
  fill("feed-list", sources.map(row));
  const before = loads;
  loads = sources.map(({ lastSuccess }) => lastSuccess).join();
  if (before !== null && before !== loads) announce("traffic");
}

function health({ stale, failures, lastSuccess, url }) {
  if (stale) return badge("Stale", "bad");
  if (failures) return badge("Failing", "bad");
  return lastSuccess ? badge(url ? "Healthy" : "Loaded", "good") : badge("Waiting");
}

function outcome(result) {
  const { sites } = result;
  const counts = sites
    ? Object.entries(SITE_COUNTS).map(([name, words]) => [sites[name], words])
    : [...OUTCOMES.map((name) => [result[name], name]), [result.noRoad, "on no road"]];
  const words = counts.filter(([count]) => count).map(([count, what]) => `${count.toLocaleString("en")} ${what}`);
  return `${sites ? "Detector sites" : "Events"}: ${words.join(", ") || "none"}`;
}

/** A folded list of records with their reasons, or null if there are none. */
function records(key, listed = [], total = listed.length, noun) {
  if (!total) return null;
  const lines = listed.map(({ id, reason }) => element("p", {}, element("strong", {}, id || "No id"), `: ${reason}`));
  const ontoggle = ({ target }) => (target.open ? unfolded.add(key) : unfolded.delete(key));
  return element(
    "details",
    { open: unfolded.has(key), ontoggle },
    element("summary", {}, counted(total, noun)),
    element("div", {}, ...lines, total > listed.length && element("p", {}, `And ${total - listed.length} more.`)),
  );
}

function row(source) {
  const { name, url, lastResult: result, lastSuccess, nextPoll } = source;
  const details = [
    url,
    joined(result?.format, lastSuccess ? `loaded ${clockTime(lastSuccess)}` : "Never loaded", nextPoll && `next ${clockTime(nextPoll)}`),
    result && outcome(result),
  ];
  const errors = [source.lastError, source.sitesError && `Site table: ${source.sitesError}`].filter(Boolean);
  const change = url ? "Edit" : "Load a file";
  const notes = element(
    "div",
    { class: "notes" },
    ...errors.map((text) => element("p", { class: "problem" }, text)),
    records(`${name} skipped`, result?.skipped, result?.skippedCount, "skipped record"),
    records(`${name} warnings`, result?.warnings, result?.warningCount, "warning"),
    button(change, () => openFeedForm(source), { "aria-label": `${change}: ${name}` }),
    button("Remove", () => drop(name), { "aria-label": `Remove ${name}` }),
  );
  return item({ title: element("strong", {}, name), details }, health(source), notes);
}

async function drop(name) {
  if (!confirm(`Remove the feed ${name}, and end its events?`)) return;
  if (await attempt("feed-list-problem", () => remove(path`traffic/v1/feeds/${name}`))) await load();
}

async function followUp() {
  announce("traffic");
  await load();
  for (const ms of FOLLOW_UP_MS) await sleep(ms).then(() => load());
}

export function startFeeds() {
  const wanted = () => currentTab() === "traffic";
  byId("add-feed").addEventListener("click", () => openFeedForm());
  for (const topic of ["tab", "key"]) on(topic, () => wanted() && load());
  on("feeds", followUp);
  poll(load, wanted);
}
