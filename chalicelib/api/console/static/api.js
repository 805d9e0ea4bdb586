// Requests to Waypost's public API.

import { element } from "./dom.js";
import { access, askForKey } from "./key.js";

const ROOT = new URL("..", import.meta.url);

export const GEOJSON = "application/geo+json";

/** A failure to show to the user. Its status is 0 if no answer came. */
export class Problem extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

/** Tags a template, and percent-encodes what is put into it. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export const appRoot = () => path`1/dynnav/${access.app}`;

/** Links are never followed as given, so the key goes to no host but this page's. */
export const idIn = (href) => decodeURIComponent(href.slice(href.lastIndexOf("/") + 1));

export const get = (target, accept) => request("GET", target, undefined, accept);
export const post = (target, body) => request("POST", target, body);
export const put = (target, body) => request("PUT", target, body);
export const remove = (target) => request("DELETE", target).catch(unlessGone);

export function unlessGone(error) {
  if (error.status !== 404) throw error;
  return null;
}

async function request(method, target, body, accept = "application/json") {
  return (await exchange(method, target, body, { Accept: accept })).answer;
}

/** For a request or an answer whose headers matter. Gives `{answer, headers}`. */
export async function exchange(method, target, body, more = {}) {
  const headers = { Accept: "application/json", ...more, ...(body && { "Content-Type": "application/json" }) };
  const response = await send(target, { method, headers, body: body && JSON.stringify(body) });
  const answer = await response.json().catch(() => null);
  if (answer === null && response.status !== 204) throw new Problem(wording(null, response.status), response.status);
  return { answer, headers: response.headers };
}

/** Saves an answer as a file. A plain link could not send the key. */
export async function download(target, name) {
  const href = URL.createObjectURL(await (await send(target, {})).blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** Posts the file's bytes as they are. */
export const upload = (target, file) => send(target, { method: "POST", body: file });

/** Fetches with the key, and gives a successful response. On a 401 it asks for a key and tries again. */
async function send(target, options) {
  for (;;) {
    const { key } = access;
    const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
    const response = await fetch(new URL(target, ROOT), { ...options, headers }).catch(() => {
      throw new Problem("Waypost does not answer. Is it still running?");
    });
    if (response.ok) return response;
    const answer = await response.json().catch(() => null);
    if (response.status !== 401) throw new Problem(wording(answer, response.status), response.status);
    const reason = key ? "That key is unknown, or has been revoked." : "This service needs a key.";
    if (key === access.key && !(await askForKey(reason))) {
      throw new Problem(`${reason} Enter one under Key.`, 401);
    }
  }
}

/** The text of an answer's `Waypost-Warning`, or "". */
export const warningIn = (headers) => decodeURIComponent(headers.get("Waypost-Warning") ?? "");

/** From an error in DynNav's, TM Forum's, Valhalla's or the gateway's form. That of a 403 names the scope. */
function wording(answer, status) {
  const [exception] = Object.values(answer?.requestError ?? {});
  const cause = exception?.messageId === "SVC001" ? exception.variables?.join(" ") : exception?.text;
  return (cause ?? answer?.reason ?? answer?.message ?? answer?.error ?? `Waypost answered with status ${status}`)
    .replace(/^(Invalid input value for|journey) /, "")
    .replace(/^(origin|destination)(WGS84|Address)?\S*:/, (_, end) => (end === "origin" ? "From:" : "To:"));
}
