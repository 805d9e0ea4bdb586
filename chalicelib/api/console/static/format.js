// Figures in words.

export function duration(minutes) {
  const seconds = Math.round(minutes * 60);
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 600) return `${Math.floor(seconds / 60)} min${seconds % 60 ? ` ${seconds % 60} s` : ""}`;
  const whole = Math.round(minutes);
  return whole < 60 ? `${whole} min` : `${Math.floor(whole / 60)} h ${whole % 60} min`;
}

export function distance(metres) {
  if (metres < 999.5) return `${Math.round(metres)} m`;
  return `${(metres / 1000).toLocaleString("en", { maximumFractionDigits: 1 })} km`;
}

/** In the browser's zone, with the date unless it is today. */
export function moment(text) {
  const date = new Date(text);
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], isToday ? { timeStyle: "medium" } : { dateStyle: "medium", timeStyle: "short" });
}

export function dayAndTime(time) {
  const year = time.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  const day = time.toLocaleDateString([], { weekday: "short", day: "numeric", month: "short", year });
  return `${day}, ${time.toLocaleTimeString([], { timeStyle: "short" })}`;
}

/** To the minute, with the day unless it is today. It takes a Date or its text. */
export function clockTime(value) {
  const time = new Date(value);
  const isToday = time.toDateString() === new Date().toDateString();
  return isToday ? time.toLocaleTimeString([], { timeStyle: "short" }) : dayAndTime(time);
}

/** The value of a `datetime-local` field, which is in the browser's zone. */
export function writeLocal(value) {
  if (!value) return "";
  const time = new Date(value);
  return new Date(time - time.getTimezoneOffset() * 60000).toISOString().slice(0, 16);
}

export const readLocal = (text) => (text ? new Date(text) : null);

/** Where a line of GeoJSON positions leads, such as "northbound". */
export function bound(line) {
  const [[fromLon, fromLat], [toLon, toLat]] = [line[0], line.at(-1)];
  const [east, north] = [(toLon - fromLon) * Math.cos((fromLat * Math.PI) / 180), toLat - fromLat];
  return `${Math.abs(east) > Math.abs(north) ? (east > 0 ? "east" : "west") : north > 0 ? "north" : "south"}bound`;
}

export const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const joined = (...parts) => parts.filter(Boolean).join(" · ");
