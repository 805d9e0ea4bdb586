// Downloads and uploads files through the API. A plain link or form could not send the key.

import { Problem } from "./api.js";
import { element } from "./dom.js";
import { access } from "./key.js";

const ROOT = new URL("..", import.meta.url);

async function transfer(target, options) {
  const headers = access.key ? { Authorization: `Bearer ${access.key}` } : {};
  const response = await fetch(new URL(target, ROOT), { headers, ...options }).catch(() => {
    throw new Problem("Waypost does not answer. Is it still running?");
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => null);
  const [exception] = Object.values(answer?.requestError ?? {});
  const cause = exception?.text ?? answer?.message ?? `Waypost answered with status ${response.status}`;
  throw new Problem(cause.replace(/^Invalid input value for /, ""), response.status);
}

export async function download(target, name) {
  const href = URL.createObjectURL(await (await transfer(target)).blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** Posts the file's bytes as they are. */
export const upload = (target, file) => transfer(target, { method: "POST", body: file });
