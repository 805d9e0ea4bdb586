// One site in the panel: its attributes, and the form that edits and moves it.

import { Problem, unlessGone } from "./api.js";
import { byId, element, onSubmit, say } from "./dom.js";
import { closePopup, icon, map, reveal, showHint } from "./map.js";
import { showReach } from "./reach.js";
import { layerOf } from "./showing.js";
import { SITE_COLOUR, attributesOf, deleteSite, fieldsOf, positionText, readPosition, readSite, saveSite } from "./sitedata.js";
import { announce, attempt } from "./tasks.js";
import { routeTo } from "./trip.js";

const STYLE = { pane: "places", color: SITE_COLOUR, weight: 2.5, fillOpacity: 0.12, interactive: false };
const UNPLACED = "This site has no position. Edit it to correct its address, or to put it on the map.";

const layer = layerOf("places");
const form = byId("site-form");
let opened = null;
let opener = null;
let turns = 0;

export const isEditing = () => Boolean(opened) && !form.hidden;

const inputs = () => [...form.querySelectorAll("input, textarea")];
const positionInput = () => inputs().find((input) => input.name === "position:");
const changes = () => new Map(inputs().filter((each) => each.value !== each.dataset.was).map((each) => [each.name, each.value]));

export function openSite(id) {
  const turn = ++turns;
  return attempt("map-problem", async () => {
    const site = await readSite(id);
    if (turn !== turns) return;
    closePopup();
    if (!opened) opener = document.activeElement;
    show(site);
    if (site.geometry) approach(site);
    byId("places").scrollTop = 0;
    byId("site-name").focus({ preventScroll: true });
  });
}

/** Near enough to tell the site from its neighbours. */
function approach({ point, geometry }) {
  if (geometry.type !== "Point") reveal(L.geoJSON(geometry).getBounds(), 60);
  else if (map.getZoom() < 15 || !map.getBounds().pad(-0.1).contains(point)) {
    map.setView(point, Math.max(map.getZoom(), 16), { animate: false });
  }
}

/** After somebody has written a site. A form is left alone, as saving it finds any conflict. */
export async function refreshSite() {
  if (!opened || isEditing()) return;
  const turn = ++turns;
  await attempt("site-problem", async () => {
    const site = await readSite(opened.id).catch(unlessGone);
    if (turn !== turns || isEditing()) return;
    if (!site) throw new Problem("This site has been deleted.");
    if (site.etag !== opened.etag || positionText(site.point) !== positionText(opened.point)) show(site);
  });
}

function show(site, warning = "") {
  opened = site;
  byId("site").hidden = byId("site-facts").hidden = false;
  byId("places-browse").hidden = form.hidden = true;
  say("site-name", site.title);
  say("site-warning", warning || (site.point ? "" : UNPLACED));
  say("site-problem", "");
  const rows = attributesOf(site).flatMap(([label, text]) => [element("dt", {}, label), element("dd", {}, text)]);
  byId("site-attributes").replaceChildren(...rows);
  byId("site-route").disabled = byId("site-reach").disabled = !site.point;
  draw(site.point);
  showHint();
}

function draw(point) {
  layer.clearLayers();
  if (opened.geometry && opened.geometry.type !== "Point") {
    L.geoJSON(opened.geometry, { ...STYLE, style: STYLE, pointToLayer: (_, at) => L.circleMarker(at, STYLE) }).addTo(layer);
  }
  if (!point) return;
  const draggable = isEditing() && Boolean(positionInput());
  const options = { icon: icon("site-pin", "", 22), draggable, interactive: draggable, keyboard: false, zIndexOffset: 800 };
  L.marker(point, options).on("dragend", ({ target }) => moveSite(target.getLatLng().wrap())).addTo(layer);
}

function close() {
  turns += 1;
  opened = null;
  layer.clearLayers();
  byId("site").hidden = true;
  byId("places-browse").hidden = false;
  showHint();
  // Not the search field, which would bring up a phone's keyboard.
  (opener?.isConnected && opener.matches("#places button, #map") ? opener : byId("tab-places")).focus();
}

/** `typed` has values, by key, to show in place of the site's own. */
function edit(typed = new Map()) {
  const labels = fieldsOf(opened).map(({ key, label, value, isHalf }) => {
    const input = element(value.includes("\n") ? "textarea" : "input", { name: key, autocomplete: "off" });
    input.value = value;
    input.dataset.was = input.value;
    input.value = typed.get(key) ?? value;
    return element("label", { class: isHalf && "half" }, label, input);
  });
  byId("site-fields").replaceChildren(...labels);
  form.hidden = false;
  byId("site-facts").hidden = true;
  draw(readPosition(positionInput()?.value ?? "") ?? opened.point);
  showHint();
  // A phone's keyboard would cover the map, on which the site may be about to be moved.
  (matchMedia("(pointer: coarse)").matches ? byId("site-name") : inputs()[0]).focus();
}

/** Puts the point in the form. Nothing is written until that is saved. */
export function moveSite(point) {
  if (!positionInput()) return say("site-problem", "Only a site that is a point can be moved here.");
  positionInput().value = positionText(point);
  draw(point);
}

/** If somebody else wrote first, the form gets their version with the user's changes on top. */
async function unlessChanged(write) {
  try {
    return await write();
  } catch (error) {
    if (error.status !== 412) throw error;
    const typed = changes();
    show(await readSite(opened.id));
    edit(typed);
    throw new Problem("Somebody else has changed this site. The form now shows their version with your changes. Check it, and try again.");
  }
}

async function save() {
  const { id } = opened;
  const warning = changes().size ? await unlessChanged(() => saveSite(opened, changes())) : "";
  announce("places");
  const site = await readSite(id);
  if (opened?.id !== id) return;
  show(site, warning && `Saved, with a warning: ${warning}`);
  if (site.point && !map.getBounds().contains(site.point)) approach(site);
  byId("site-edit").focus();
}

async function drop() {
  if (!confirm(`Delete ${opened.title}?`)) return;
  await unlessChanged(() => deleteSite(opened).catch(unlessGone));
  announce("places");
  close();
}

export function startSite() {
  let writing = false;
  const write = (work) => async () => {
    if (writing) return;
    writing = true;
    if (!(await attempt("site-problem", work))) byId("site-problem").scrollIntoView({ block: "nearest" });
    writing = false;
  };
  const onClick = (id, listener) => byId(id).addEventListener("click", () => listener());
  onClick("site-close", close);
  onClick("site-route", () => routeTo(opened.point, opened.title));
  onClick("site-reach", () => showReach(opened.point, opened.title));
  onClick("site-edit", () => {
    if (opened.geometry) approach(opened);
    edit();
  });
  onClick("site-delete", write(drop));
  onClick("site-cancel", () => {
    show(opened);
    byId("site-edit").focus();
    refreshSite();
  });
  onSubmit(form, write(save));
  form.addEventListener("change", () => positionInput() && draw(readPosition(positionInput().value)));
}
