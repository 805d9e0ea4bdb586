// The dialog that adds or changes a feed.

import { Problem, get, path, put, upload } from "./api.js";
import { byId, onDialogSubmit, say } from "./dom.js";
import { announce, attempt } from "./tasks.js";

const MOST_BYTES = 5 * 2 ** 20;

const field = (name) => byId(`feed-${name}`);
const text = (name) => field(name).value.trim() || undefined;
let editing = {}; // the source as the API shows it

/** Without a source, it adds one. */
export function openFeedForm(source = {}) {
  editing = source;
  field("form").reset();
  say("feed-title", source.name ? `Feed ${source.name}` : "Add a feed");
  say("feed-problem", "");
  const values = {
    name: source.name,
    kind: source.name && !source.url ? "file" : "url",
    url: source.url,
    zone: source.timezone,
    interval: source.intervalSeconds ?? 300,
    mapping: source.mapping && JSON.stringify(source.mapping, null, 2),
    headers: Object.entries(source.headers ?? {}).map((header) => header.join(": ")).join("\n"),
    "sites-url": source.sitesUrl,
  };
  for (const [name, value] of Object.entries(values)) field(name).value = value ?? "";
  field("update").checked = source.mode === "update";
  field("name").disabled = Boolean(source.name);
  field("kind").disabled = Boolean(source.url);
  field("more").open = Boolean(values.mapping || values.headers || values["sites-url"]);
  field("masked").hidden = ![values.url, values.headers, values["sites-url"]].join().includes("***");
  showKind();
  field("dialog").showModal();
}

function showKind() {
  for (const label of field("form").querySelectorAll("[data-kind]")) {
    label.hidden = label.control.disabled = label.dataset.kind !== field("kind").value;
  }
}

function readMapping() {
  try {
    return text("mapping") && JSON.parse(text("mapping"));
  } catch (error) {
    throw new Problem(`The mapping is not JSON: ${error.message}`, 400);
  }
}

function readHeaders() {
  const header = (line) => {
    const [, name, value] = line.match(/^([^:]+):(.*)/) ?? [];
    if (!name) throw new Problem("Write each header as Name: value.", 400);
    return [name.trim(), value.trim()];
  };
  return Object.fromEntries((text("headers") ?? "").split("\n").filter((line) => line.trim()).map(header));
}

async function loadFiles(target, { mapping, timezone }, mode) {
  const files = ["sites-file", "file"].flatMap((name) => [...field(name).files]); // speeds need their table first
  const large = files.find(({ size }) => size > MOST_BYTES);
  if (large) throw new Problem(`${large.name} has more than 5 MB. Pack it with gzip, or give its URL.`, 413);
  if (!mapping && editing.mapping) throw new Problem("To do without its mapping, remove the feed and add it again.", 400);
  if (!mapping && !files.length) throw new Problem("Choose a file.", 400);
  if (mapping) await put(target, { mapping, timezone });
  editing = { ...editing, name: text("name") }; // it may exist from here on, even if a file is refused
  for (const file of files) await upload(`${target}?${new URLSearchParams({ mode, ...(timezone && { timezone }) })}`, file);
}

async function save() {
  const name = text("name");
  const settings = { mapping: readMapping(), timezone: text("zone") };
  const mode = field("update").checked ? "update" : "snapshot";
  if (name !== editing.name && (await get("traffic/v1/feeds")).some((source) => source.name === name)) {
    throw new Problem(`There is already a feed called ${name}. Change that one, or choose another name.`, 409);
  }
  const target = path`traffic/v1/feeds/${name}`;
  if (field("kind").value === "file") await loadFiles(target, settings, mode);
  else {
    const polling = { url: text("url"), sitesUrl: text("sites-url"), intervalSeconds: field("interval").valueAsNumber };
    await put(target, { ...settings, ...polling, headers: readHeaders(), mode });
  }
  announce("feeds");
}

field("kind").addEventListener("change", showKind);
field("cancel").addEventListener("click", () => field("dialog").close());
onDialogSubmit(field("dialog"), () => attempt("feed-problem", save));
