// How two shapes stand to each other, by a TMF675 task.

import { Problem, get, path, post } from "./api.js";
import { byId, element, onSubmit, say } from "./dom.js";
import { distance } from "./format.js";
import { layerOf } from "./showing.js";
import { attempt, sleep } from "./tasks.js";

const TASKS = "tmf-api/geographicLocation/v4/retrieveLocationRelation";
const PATIENCE_MS = 60000;
const VERBS = { within: "is within", disjoint: "is apart from" }; // the other relations are verbs already
const STYLE = { pane: "points", color: "#172033", weight: 2, fillColor: "#facc15", fillOpacity: 0.6, interactive: false };

const layer = layerOf("places");
const selects = [byId("shape-a"), byId("shape-b")];
let offered = new Map();
let turns = 0;
const inView = {}; // by kind

/**
 * Each is `{id, name, input}`, and `input()` gives it as a task takes it.
 * A chosen shape stays on offer when it leaves the view, so that two distant ones can be related.
 */
export function offerShapes(kind, shapes) {
  inView[kind] = shapes.map((shape) => ({ ...shape, kind }));
  const places = Object.values(inView).flat();
  const chosen = selects.map((select) => offered.get(select.value));
  const all = [...chosen.filter(Boolean), ...places];
  offered = new Map(all.map((place) => [`${place.kind} ${place.id}`, place]));
  selects.forEach((select, index) => {
    const { value } = select;
    const options = [...offered].map(([key, { name }]) => element("option", { value: key }, name));
    select.replaceChildren(element("option", { value: "" }, ["First…", "Second…"][index]), ...options);
    select.value = value;
  });
}

function reset() {
  layer.clearLayers();
  say("relation", "");
  return ++turns;
}

async function relate() {
  const turn = reset();
  const [a, b] = selects.map((select) => offered.get(select.value));
  let task = await post(TASKS, { locationA: await a.input(), locationB: await b.input() });
  for (let ms = 100; task.status === "inProgress" && turn === turns; ms *= 1.5) {
    if (ms > PATIENCE_MS / 3) throw new Problem(`The task ${task.id} is still in progress.`);
    await sleep(ms);
    task = await get(TASKS + path`/${task.id}`);
  }
  if (turn !== turns) return;
  if (task.status !== "done") throw new Problem(task.reason);
  const gap = task.relation === "disjoint" ? `, by ${distance(Number(task.distance))}` : "";
  say("relation", `${a.name} ${VERBS[task.relation] ?? task.relation} ${b.name}${gap}.`);
  const options = { ...STYLE, style: STYLE, pointToLayer: (_, at) => L.circleMarker(at, { ...STYLE, radius: 11 }) };
  task.intersection.forEach((part) => L.geoJSON(part.geoJson, options).addTo(layer));
}

onSubmit(byId("relate"), () => attempt("relation-problem", relate));
selects.forEach((select) => select.addEventListener("change", reset));
offerShapes("Site", []);
