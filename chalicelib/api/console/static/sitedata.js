// A site's document: reading it, wording its attributes, and turning a form's changes into a patch.

import { Problem, exchange, get, path, unlessGone, warningIn } from "./api.js";
import { capitalised, joined } from "./format.js";

export const SITES = "tmf-api/geographicSiteManagement/v4/geographicSite";
export const LOCATIONS = "tmf-api/geographicLocation/v4/geographicLocation";
export const SITE_COLOUR = "#7c3aed";

// This release has one `address` and one `geographicLocation`, so a merge patch leaves the other places alone.
const SITES_R17 = "geographicSiteManagement/v1/geographicSite";
const OWN = { name: "Name", code: "Code", status: "Status", description: "Description" };
const ADDRESS = { streetName: "Street", streetNr: "Number", postcode: "Postcode", city: "City" };
const HALVES = ["code", "status", ...Object.keys(ADDRESS)];
const WORDED = ["id", "href", "placed", "place", "calendar", "@type", "@baseType", "@schemaLocation", ...Object.keys(OWN)];
const PRECISIONS = { door: "at its address", interpolated: "guessed from its neighbours", street: "somewhere on its street" };
const MOST_ROWS = 100;

const isAddress = (place) => [...Object.keys(ADDRESS), "addrLine1", "locality"].some((part) => place[part]);
const isPlain = (value) => value !== null && typeof value !== "object";
export const positionText = (point) => (point ? `${point.lat.toFixed(6)}, ${point.lng.toFixed(6)}` : "");
const inWords = (name) => name.replace(/(?<=[a-z])[A-Z](?=[a-z])/g, (letter) => ` ${letter.toLowerCase()}`);
const others = (site) => Object.entries(site).filter(([name]) => !WORDED.includes(name));

/** Gives `{id, title, site, etag, point, geometry}`. The last two are missing if it has no position. */
export async function readSite(id) {
  const [{ answer: site, headers }, feature] = await Promise.all([
    exchange("GET", SITES + path`/${id}`),
    get(path`ogc/collections/sites/items/${id}`, "application/geo+json"),
  ]);
  const found = { id, title: site.name || id, site, etag: headers.get("ETag").replace(/^W\//, "") };
  if (!feature.geometry) return found;
  const point = L.GeoJSON.coordsToLatLng(feature.geometry.coordinates);
  const shape = await shapeOf(site);
  return { ...found, point, geometry: shape && shape.type !== "Point" ? shape : feature.geometry };
}

/** That of the site's own location, which may be a stored one, or else that of its address. */
export async function shapeOf({ place = [] }) {
  const ordered = place.map((one) => one.geographicAddress ?? one).sort((a, b) => isAddress(a) - isAddress(b));
  for (const each of ordered.map((one) => one.geographicLocation ?? one)) {
    if (each.geoJson) return each.geoJson;
    if (!each.id || !each.href?.includes(`/${LOCATIONS}/`)) continue;
    const stored = await get(LOCATIONS + path`/${each.id}`).catch(unlessGone);
    if (stored) return stored.geoJson;
  }
  return null;
}

/** Pairs of a label and a text. */
export function attributesOf({ site, point, geometry }) {
  const addresses = (site.place ?? []).map((each) => each.geographicAddress ?? each).filter(isAddress);
  const found = addresses.map((each) => each.geographicLocation).find((each) => each?.source === "gazetteer");
  const shape = geometry?.type !== "Point" && geometry?.type;
  const rows = [
    ...["status", "code", "description"].map((name) => [OWN[name], site[name]]),
    ...addresses.map((each) => ["Address", addressText(each)]),
    ["Position", point ? joined(positionText(point), shape, PRECISIONS[found?.precision]) : "None"],
    ["Hours", site.calendar?.map(periodText).join("\n")],
    ...others(site).flatMap(([name, value]) => flattened(capitalised(inWords(name)), value)),
    ["Id", site.id],
  ];
  return rows.filter(([, text]) => text).slice(0, MOST_ROWS);
}

function addressText(address) {
  const words = (...names) => names.map((name) => address[name]).filter(Boolean).join(" ");
  const lines = [words("streetName", "streetType", "streetNr", "streetNrSuffix"), address.addrLine1, address.addrLine2];
  return [...lines, address.locality, words("postcode", "city"), address.country].filter(Boolean).join(", ");
}

function periodText({ status, day = "all week", hourPeriod = [] }) {
  const hours = hourPeriod.map(({ startHour, endHour }) => `${startHour}–${endHour}`).join(", ");
  return joined(capitalised(day), hours, status !== "open" && status);
}

function flattened(label, value) {
  if (value === null || isPlain(value)) return [[label, String(value ?? "")]];
  if (Array.isArray(value)) {
    return value.every(isPlain) ? [[label, value.join(", ")]] : value.flatMap((each) => flattened(label, each));
  }
  const members = Object.entries(value).filter(([name]) => !name.startsWith("@") && name !== "href");
  return members.flatMap(([name, member]) => flattened(`${label} ${inWords(name)}`, member));
}

/** What a form can change, each as `{key, label, value, isHalf}`. A line or polygon cannot be moved here. */
export function fieldsOf({ site, point, geometry }) {
  const address = site.place?.find(isAddress) ?? {};
  const field = (group, name, label, value) => ({
    key: `${group}:${name}`, label, value: String(value ?? ""), isHalf: HALVES.includes(name),
  });
  return [
    ...Object.entries(OWN).map(([name, label]) => field("site", name, label, site[name])),
    ...Object.entries(ADDRESS).map(([name, label]) => field("address", name, label, address[name])),
    ...(!geometry || geometry.type === "Point" ? [field("position", "", "Latitude, longitude", positionText(point))] : []),
    ...others(site).filter(([, value]) => isPlain(value)).map(([name, value]) => field("site", name, capitalised(inWords(name)), value)),
  ];
}

/** Gives an `L.LatLng`, or null if the text is no position. */
export function readPosition(text) {
  const [, lat, lon] = text.trim().match(/^(-?\d+(?:\.\d+)?)\s*[,; ]\s*(-?\d+(?:\.\d+)?)$/) ?? [];
  return Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? L.latLng(Number(lat), Number(lon)) : null;
}

/** Writes the changed fields, given by key, unless the site has changed since it was read. Gives any warning. */
export async function saveSite({ id, site, etag }, changes) {
  const patch = {};
  for (const [key, typed] of changes) {
    const [, group, name] = key.match(/^(\w+):(.*)$/s);
    const text = typed.trim();
    if (group === "site") patch[name] = text ? likeBefore(site[name], text) : null;
    else if (group === "address") patch.address = { ...patch.address, [name]: text || null };
    else patch.geographicLocation = text ? locationAt(text) : null;
  }
  const { headers } = await exchange("PATCH", SITES_R17 + path`/${id}`, patch, { "If-Match": etag });
  return warningIn(headers);
}

export const deleteSite = ({ id, etag }) => exchange("DELETE", SITES + path`/${id}`, undefined, { "If-Match": etag });

/** A number stays a number, and a flag a flag, if the text can be one. */
function likeBefore(before, text) {
  if (typeof before === "number" && Number.isFinite(Number(text))) return Number(text);
  return typeof before === "boolean" && /^(true|false)$/i.test(text) ? text.toLowerCase() === "true" : text;
}

function locationAt(text) {
  const point = readPosition(text);
  if (!point) throw new Problem("The position must be a latitude and a longitude, such as 60.17, 24.95.");
  return { "@type": "GeoJsonPoint", geoJson: { type: "Point", coordinates: [point.lng, point.lat] } };
}
