// Paints the roads, a canvas for each tile.

import { byId, element, say } from "./dom.js";
import { drawLabels } from "./labels.js";
import { map } from "./map.js";
import { TILE_PIXELS, loadTile } from "./tiles.js";

// From the bottom up. Widths are pixels at zooms 10, 13, 16 and 19.
const STYLES = {
  ferry: { fill: "#8fb2d6", widths: [1, 1, 1.5, 2], dash: [6, 5] },
  path: { fill: "#c9cbbd", widths: [0.5, 0.5, 0.8, 2], dash: [3, 2.5] },
  lane: { fill: "#fafaf7", casing: "#d6d8cf", widths: [0.5, 0.6, 2.5, 9] },
  street: { fill: "#ffffff", casing: "#c6c9c0", widths: [0.5, 1.3, 7, 22] },
  secondary: { fill: "#fff7d6", casing: "#d3c495", widths: [1.2, 2.6, 9, 26] },
  primary: { fill: "#fde0a3", casing: "#d8ad62", widths: [1.8, 3.4, 10, 28] },
};
const THINNEST_CASED = 1.2;

const shown = new Map(); // tiles by their canvas
let layer = null;

const { tileUrl, tileCredit } = byId("map").dataset;

// What the map covers is lighter than its surroundings. A background shows faintly through it.
map.createPane("background").style.zIndex = 90;
map.createPane("land").style.zIndex = 100;
const LAND_COLOUR = "#eceee8";
const LAND = { pane: "land", renderer: L.svg({ pane: "land", padding: 1 }), interactive: false };

function widthAt(widths, zoom) {
  const at = Math.max(0, Math.min(2.999, (zoom - 10) / 3));
  const [low, high] = widths.slice(Math.floor(at));
  return low * (high / low) ** (at % 1);
}

/** Past the service's last zoom, a canvas shows one part of a tile, enlarged. */
function paint(canvas, tile, coords) {
  const scale = 2 ** (coords.z - 1 - tile.z);
  const ratio = canvas.width / TILE_PIXELS;
  const pen = canvas.getContext("2d");
  const [left, top] = [coords.x - tile.x * scale, coords.y - tile.y * scale].map((part) => part * canvas.width);
  // Opaque, or the last zoom's tiles would show through until they are dropped.
  const { bounds } = layer.options;
  const [from, to] = [bounds.getNorthWest(), bounds.getSouthEast()].map((corner) =>
    map.project(corner, coords.z).subtract(coords.multiplyBy(TILE_PIXELS)).multiplyBy(ratio),
  );
  pen.fillStyle = LAND_COLOUR;
  if (!tileUrl) pen.fillRect(from.x, from.y, to.x - from.x, to.y - from.y);
  pen.setTransform(scale * ratio, 0, 0, scale * ratio, -left, -top);
  pen.lineJoin = "round";
  const stroke = (path, colour, width, dash = []) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width / scale, lineCap: dash.length ? "butt" : "round" });
    pen.setLineDash(dash.map((length) => length / scale));
    pen.stroke(path);
  };
  const present = Object.entries(STYLES)
    .filter(([kind]) => tile.paths[kind])
    .map(([kind, style]) => ({ ...style, path: tile.paths[kind], width: widthAt(style.widths, coords.z) }));
  // Every casing goes under every fill, so that junctions are open.
  for (const { path, fill, casing, width, dash } of present) {
    if (!casing) stroke(path, fill, width, dash);
    else stroke(path, casing, width < THINNEST_CASED ? width : width + Math.min(2, width));
  }
  for (const { path, fill, casing, width } of present) {
    if (casing && width >= THINNEST_CASED) stroke(path, fill, width);
  }
}

/** The tiles that are drawn at the present zoom. */
export function tilesInView() {
  const present = [...shown.values()].filter(({ zoom }) => zoom === map.getZoom());
  return [...new Set(present.map(({ tile }) => tile))];
}

let covering = [];

/** Keeps names out from under these lines. */
export function keepClear(lines) {
  covering = lines;
  relabel();
}

let frame;
function relabel() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => {
    drawLabels(tilesInView(), covering);
    byId("map-partial").hidden = tilesInView().every((tile) => tile.complete);
  });
}
map.on("moveend", relabel);

const Roads = L.GridLayer.extend({
  createTile(coords, done) {
    const canvas = document.createElement("canvas");
    canvas.width = canvas.height = Math.round(TILE_PIXELS * Math.min(2, devicePixelRatio));
    const z = Math.min(coords.z - 1, this.options.lastZoom); // ours are twice as wide as Leaflet's zoom counts
    const [x, y] = [coords.x, coords.y].map((index) => index >> (coords.z - 1 - z));
    const wanted = () => !canvas.dataset.unloaded;
    loadTile(z, x, y, wanted).then(
      (tile) => {
        if (!wanted()) return;
        paint(canvas, tile, coords);
        shown.set(canvas, { tile, zoom: coords.z });
        done(null, canvas);
        relabel();
      },
      (error) => {
        say("map-problem", error.message);
        done(error, canvas);
      },
    );
    return canvas;
  },
});

export const reloadRoads = () => layer?.redraw();

function showBackground() {
  // Leaflet reads a credit as HTML. Tile servers ask to be told the page's origin.
  const attribution = new XMLSerializer().serializeToString(element("span", {}, tileCredit));
  L.tileLayer(tileUrl, { pane: "background", attribution, maxZoom: map.getMaxZoom(), referrerPolicy: "strict-origin" }).addTo(map);
}

export function showRoads(bounds, lastZoom) {
  if (tileUrl) showBackground();
  const land = bounds.pad(0.01);
  L.rectangle(land, { ...LAND, stroke: false, fillColor: LAND_COLOUR, fillOpacity: tileUrl ? 0.65 : 1 }).addTo(map);
  layer = new Roads({ tileSize: TILE_PIXELS, bounds: land, lastZoom, updateWhenZooming: false });
  layer.on("loading", () => say("map-problem", ""));
  layer.on("tileunload", ({ tile: canvas }) => {
    canvas.dataset.unloaded = true;
    shown.delete(canvas);
  });
  layer.addTo(map);
}
