// Keeps what the page shows in its URL's fragment, so that a link or a reload restores it. The key is never in it.

const state = new URLSearchParams(location.hash.slice(1));

/** What the link held when the page was opened. */
export const opened = new URLSearchParams(state);

/** Each value is a string, a list of them, or null to leave it out. */
export function remember(values) {
  for (const [name, value] of Object.entries(values)) {
    state.delete(name);
    for (const each of [value ?? []].flat()) state.append(name, each);
  }
  state.sort();
  try {
    history.replaceState(history.state, "", `#${String(state).replace(/%2C|%2F|%3A/g, decodeURIComponent)}`);
  } catch {
    // Safari limits how often. The next change carries this one too.
  }
}

/** A Date, or null if the link has no valid one. */
export function openedTime(name) {
  const time = new Date(opened.get(name) ?? "");
  return time.getFullYear() >= 1970 && time.getFullYear() <= 9999 ? time : null;
}

/** An `L.LatLng` from two texts, or null if they are not a position. */
export function toPoint(...texts) {
  const [lat, lng] = texts.map((text) => (text?.trim() ? Number(text) : NaN));
  return Math.abs(lat) <= 90 && Math.abs(lng) <= 180 ? L.latLng(lat, lng) : null;
}

// Another link was pasted into this tab.
addEventListener("hashchange", () => location.reload());
