// The dialog that creates or edits an event: its effect, direction and times.

import { Problem, path, put } from "./api.js";
import { byId, element, onDialogSubmit, say } from "./dom.js";
import { bound, readLocal, writeLocal } from "./format.js";
import { readSchedule, showSchedule } from "./schedule.js";
import { announce, attempt } from "./tasks.js";

/** What the console files its own events under, by effect. */
export const CATEGORIES = { closed: "obstructions", slow: "network performance", none: "activity" };

const field = (name) => byId(`event-${name}`);
let editing = null;

/** The event is a GeoJSON Feature with an `id`, stored or not. What the form has no field for is kept. */
export function openEventForm(event, title) {
  editing = event;
  const { description = "", effect = "none", speedKmh, delaySeconds, start, end, schedule, source } = event.properties;
  say("event-title", title);
  say("event-note", source && source !== "console" ? `If ${source} is a feed, its next load may undo your changes.` : "");
  say("event-problem", "");
  field("description").value = description;
  field("effect").value = effect === "slow" ? (speedKmh ? "speed" : "delay") : effect;
  field("speed").value = speedKmh ?? 20;
  field("delay").value = delaySeconds ? Number((delaySeconds / 60).toFixed(3)) : 5;
  field("start").value = writeLocal(start);
  field("end").value = writeLocal(end);
  showDirections(event);
  showEffect();
  showSchedule(schedule);
  field("dialog").showModal();
}

function offer(name, isOffered) {
  field(name).disabled = field(name).parentElement.hidden = !isOffered;
}

function showEffect() {
  for (const name of ["speed", "delay"]) offer(name, field("effect").value === name);
}

const linesOf = ({ type, coordinates }) => ({ LineString: [coordinates], MultiLineString: coordinates })[type];

/** Only a line has directions to choose from. */
function showDirections({ geometry, properties }) {
  const [line] = linesOf(geometry) ?? [];
  offer("direction", Boolean(line));
  if (!line) return;
  const choices = { both: "Both", forward: `Only ${bound(line)}`, backward: `Only ${bound(line.toReversed())}` };
  field("direction").replaceChildren(...Object.entries(choices).map(([value, text]) => element("option", { value }, text)));
  field("direction").value = properties.direction ?? "both";
}

function reversed(geometry) {
  const lines = linesOf(geometry).map((line) => line.toReversed());
  return { type: geometry.type, coordinates: geometry.type === "LineString" ? lines[0] : lines };
}

/** A time that the user left alone keeps its seconds. */
function readTime(name) {
  const stored = editing.properties[name];
  return field(name).value === writeLocal(stored) ? stored : readLocal(field(name).value)?.toISOString();
}

function readEvent() {
  const { revision, updated, onRoad, ...stored } = editing.properties;
  const choice = field("effect").value;
  const effect = { speed: "slow", delay: "slow" }[choice] ?? choice;
  const direction = field("direction").disabled ? stored.direction : field("direction").value;
  const properties = {
    ...stored,
    category: stored.source === "console" ? CATEGORIES[effect] : stored.category,
    description: field("description").value.trim() || undefined,
    effect,
    speedKmh: choice === "speed" ? field("speed").valueAsNumber : undefined,
    delaySeconds: choice === "delay" ? Math.round(field("delay").valueAsNumber * 60) : undefined,
    direction: direction === "backward" ? "forward" : direction,
    start: readTime("start"),
    end: readTime("end"),
    schedule: readSchedule(),
  };
  const end = new Date(properties.end);
  if (end <= new Date(properties.start)) throw new Problem("It must end after it starts.", 400);
  if (end <= new Date() && !revision) throw new Problem("That end has already passed.", 400);
  return { type: "Feature", geometry: direction === "backward" ? reversed(editing.geometry) : editing.geometry, properties };
}

async function save() {
  await put(path`traffic/v1/events/${editing.id}`, readEvent());
  announce("traffic");
}

field("effect").addEventListener("change", showEffect);
field("cancel").addEventListener("click", () => field("dialog").close());
onDialogSubmit(field("dialog"), () => attempt("event-problem", save));
