// The recent callbacks, and sending a failed one again.

import { get, path, post } from "./api.js";
import { badge, button, byId, fill, item } from "./dom.js";
import { capitalised, counted, joined, moment } from "./format.js";
import { whenShown } from "./showing.js";
import { currentTab } from "./tabs.js";
import { attempt, loader, poll, sleep } from "./tasks.js";

const TONES = { delivered: "good", pending: "warn", failed: "bad" };

const load = loader(
  "deliveries-problem",
  () => get(`admin/v1/deliveries?limit=20&state=${byId("only-failed").checked ? "failed" : "any"}`),
  (deliveries) => fill("deliveries", deliveries.map(line)),
);

function titleOf({ summary, subscription, hub }) {
  if (subscription) return `Trip or area update for ${subscription.split("/")[0]}`;
  return summary ?? (hub ? "Hub event" : "Geofence event");
}

function line(delivery) {
  const { id, state, receiver, attempts, created, lastError, nextAttempt } = delivery;
  const replay = async () => {
    if (!(await attempt("deliveries-problem", () => post(path`admin/v1/deliveries/${id}/replay`)))) return;
    await load();
    await sleep(500); // by when most receivers have answered
    await load();
  };
  const details = [
    joined(moment(created), receiver, attempts > 1 && counted(attempts, "attempt")),
    state !== "delivered" && joined(lastError, nextAttempt && `next ${moment(nextAttempt)}`),
  ];
  return item(
    { title: titleOf(delivery), details },
    badge(capitalised(state), TONES[state]),
    state === "failed" && button("Replay", replay, { "aria-label": `Replay the callback to ${receiver}` }),
  );
}

export function startDeliveries() {
  whenShown("fleet", load);
  poll(load, () => currentTab() === "fleet", { everyMs: 10000, slowestMs: 30000 });
  byId("only-failed").addEventListener("change", () => load());
}
