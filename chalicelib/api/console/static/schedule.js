// An event's weekly hours: in words, and as fields of its form.

import { button, byId, element, say } from "./dom.js";
import { capitalised, counted } from "./format.js";

const DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

const short = (day) => capitalised(day.slice(0, 3));

const readers = new WeakMap(); // by fieldset: gives its period
let exceptions = [];

/** Such as "Mon–Fri 22:00–05:00". */
export function scheduleInWords({ timezone, periods = [], exceptions: left }) {
  const words = periods.slice(0, 3).map(({ days = DAYS, from, to }) => {
    const isRun = days.length > 2 && DAYS.join().includes(days.join());
    const named = isRun ? `${short(days[0])}–${short(days.at(-1))}` : days.map(short).join(", ");
    return `${days.length === 7 ? "daily" : named} ${from}–${to}`;
  });
  if (periods.length > 3) words.push(`${periods.length - 3} more`);
  if (left) words.push(counted(left.length, "exception"));
  return words.join("; ") + (timezone === OWN_ZONE ? "" : ` (${timezone})`);
}

function addPeriod(period) {
  const { days = DAYS, from, to } = period;
  const boxes = DAYS.map((day) =>
    element("input", { type: "checkbox", value: day, checked: days.includes(day), "aria-label": capitalised(day) }),
  );
  const clock = (name, value) =>
    element("input", { type: "time", "aria-label": name, value: value.replace(/^24:/, "00:"), required: true });
  const hours = [clock("From hour", from), clock("To hour", to)];
  const drop = () => {
    fields.remove();
    showZone();
    byId("add-period").focus();
  };
  const chosenDays = () => boxes.filter(({ checked }) => checked).map(({ value }) => value);
  const check = () => boxes[0].setCustomValidity(chosenDays().length ? "" : "Choose at least one day.");
  const fields = element(
    "fieldset",
    { onchange: check },
    element("legend", {}, "Only during"),
    element("div", { class: "days" }, ...boxes.map((box) => element("label", {}, box, short(box.value)))),
    element("div", { class: "row" }, hours[0], "to", hours[1], button("×", drop, { class: "plain", "aria-label": "Remove these hours" })),
  );
  readers.set(fields, () => ({ ...period, days: chosenDays(), from: hours[0].value, to: hours[1].value }));
  byId("event-periods").append(fields);
  showZone();
  return boxes[0];
}

function showZone() {
  const zone = byId("event-zone");
  zone.disabled = zone.parentElement.hidden = !byId("event-periods").children.length && !exceptions.length;
}

/** Exceptions, and a period's own dates, have no fields and are kept as they are. */
export function showSchedule(schedule) {
  exceptions = schedule?.exceptions ?? [];
  say("event-exceptions", exceptions.length ? `Saving keeps its ${counted(exceptions.length, "exception")}.` : "");
  byId("event-zone").value = schedule?.timezone ?? OWN_ZONE;
  byId("event-periods").replaceChildren();
  schedule?.periods?.forEach(addPeriod);
  showZone();
}

/** Undefined if there is none. */
export function readSchedule() {
  const periods = [...byId("event-periods").children].map((fields) => readers.get(fields)());
  return periods.length || exceptions.length ? { timezone: byId("event-zone").value, periods, exceptions } : undefined;
}

byId("add-period").addEventListener("click", () => addPeriod({ days: DAYS.slice(0, 5), from: "22:00", to: "05:00" }).focus());
byId("time-zones").append(...Intl.supportedValuesOf("timeZone").map((value) => element("option", { value })));
