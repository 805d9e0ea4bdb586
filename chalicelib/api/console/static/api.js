// Requests to Waypost's public API.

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
export async function exchange(method, target, body, headers = {}) {
  for (;;) {
    const { key } = access;
    const response = await send(method, target, body, headers, key);
    const answer = await response.json().catch(() => null);
    if (response.ok && (answer !== null || response.status === 204)) return { answer, headers: response.headers };
    if (response.status !== 401) throw new Problem(wording(answer, response.status), response.status);
    const reason = key ? "That key is unknown, or has been revoked." : "This service needs a key.";
    if (key === access.key && !(await askForKey(reason))) {
      throw new Problem(`${reason} Enter one under Key.`, 401);
    }
  }
}

async function send(method, target, body, more, key) {
  const headers = { Accept: "application/json", ...more };
  if (key) headers.Authorization = `Bearer ${key}`;
  if (body) headers["Content-Type"] = "application/json";
  try {
    return await fetch(new URL(target, ROOT), { method, headers, body: body && JSON.stringify(body) });
  } catch {
    throw new Problem("Waypost does not answer. Is it still running?");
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
