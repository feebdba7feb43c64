// A plan's map: what is under the pointer, and the site, pair or outage that the reader has chosen.
"use strict";

const SVG_UP_TO_SITES = 3000;
const LISTED_UP_TO_SITES = 5000;
const NAMED_MARKS = 40;
const MARK_RADIUS = 6;
const POINTER_GAP = 14;
const NOTHING = "";
const KEY_MOVES = {
  ArrowLeft: [-0.2, 0, 1], ArrowRight: [0.2, 0, 1], ArrowDown: [0, -0.2, 1], ArrowUp: [0, 0.2, 1],
  "+": [0, 0, 0.7], "-": [0, 0, 1 / 0.7],
};

const mapPlot = () => document.querySelector("#map .plot");
const siteCount = () => Object.values(page.points).reduce((sum, points) => sum + points.length, 0);

/** SVG is slow for many marks, and WebGL cannot fill footprints. Without WebGL, a large map's links have no hover. */
function tracesToDraw(traces) {
  if (siteCount() <= SVG_UP_TO_SITES) return traces;
  if (!document.createElement("canvas").getContext("webgl")) return traces.filter((trace) => trace.meta !== "links");
  const isMany = (trace) => trace.type === "scatter" && !trace.fill && trace.name !== "chosen";
  return traces.map((trace) => (isMany(trace) ? { ...trace, type: "scattergl" } : trace));
}

// Under the pointer

function rowDetails(name, place) {
  const table = page.tables.find((each) => each.name === name);
  const row = name === "links" || !table.places ? place : table.places.indexOf(place);
  const filled = table.columns.filter((column) => ![null, ""].includes(column.values[row]));
  const line = (column) => [element("span", {}, [`${column.heading}: `]), cellText(column, row)];
  return element("p", {}, filled.map((column) => element("div", {}, line(column))));
}

/** The station and the user nearest to the pointer, if their marks are that close. plotly prefers small marks. */
function sitesUnder({ points: [{ xaxis, yaxis }], event }) {
  const box = mapPlot().querySelector(".nsewdrag").getBoundingClientRect();
  const [x, y] = [event.clientX - box.left, event.clientY - box.top];
  const nearest = (site) => {
    const pixels = page.points[site].map((at) => (at ? Math.hypot(xaxis.d2p(at[0]) - x, yaxis.d2p(at[1]) - y) : Infinity));
    const index = pixels.reduce((best, each, i) => (each < pixels[best] ? i : best), 0);
    return { site, index, pixels: pixels[index] };
  };
  return ["station", "user"].map(nearest).filter((each) => each.pixels <= MARK_RADIUS).sort((a, b) => a.pixels - b.pixels);
}

function showDetails(hover) {
  const [details, { points: [point], event }] = [document.getElementById("details"), hover];
  const sites = sitesUnder(hover).map(({ site, index }) => [`${site}s`, index]);
  details.replaceChildren(...(sites.length ? sites : [[point.data.meta, point.customdata]]).map((each) => rowDetails(...each)));
  details.hidden = false;
  const fitsRight = event.clientX + POINTER_GAP + details.offsetWidth < innerWidth;
  const left = fitsRight ? event.clientX + POINTER_GAP : event.clientX - POINTER_GAP - details.offsetWidth;
  details.style.left = `${Math.max(left, 0)}px`;
  details.style.top = `${Math.max(Math.min(event.clientY + POINTER_GAP, innerHeight - details.offsetHeight), 0)}px`;
}

// What is chosen

const columnsOf = (points) => ({ x: [points.map((point) => point[0])], y: [points.map((point) => point[1])] });

/** Ring and name these sites, draw these lines, and say this. The map pans to the first site if it is out of view. */
function show({ sites = [], working = [], standby = [], sentences = [] }, chosenIn = {}) {
  const plot = mapPlot();
  const trace = (name) => [plot.data.findIndex((each) => each.name === name)];
  for (const [name, lines] of [["route", working], ["standby route", standby]]) {
    const points = lines.flatMap((line) => [...line.map(([site, index]) => page.points[site][index]), [null, null]]);
    Plotly.restyle(plot, columnsOf(points), trace(name));
  }
  const points = sites.map(([site, index]) => page.points[site][index]);
  const view = {};
  ["xaxis", "yaxis"].forEach((axis, coordinate) => {
    const [low, high] = plot.layout[axis].range;
    const place = points[0]?.[coordinate];
    if (place < low || place > high) view[`${axis}.range`] = [place - (high - low) / 2, place + (high - low) / 2];
  });
  const text = sites.map(([site, index], place) => (place < NAMED_MARKS ? page.labels[site][index] : ""));
  Plotly.update(plot, { ...columnsOf(points), text: [text] }, view, trace("chosen"));
  for (const choice of document.querySelectorAll("#choices select")) choice.value = chosenIn[choice.id] ?? NOTHING;
  document.getElementById("chosen").replaceChildren(...paragraphs(sentences));
}

/** A site with its links and their other ends. For a station, also what its outage costs. */
function chooseSite(site, index) {
  const other = site === "station" ? "user" : "station";
  const links = page.links.filter((link) => link[site] === index);
  const lines = (standby) =>
    links.filter((link) => link.standby === standby).map((link) => [[site, index], [other, link[other]]]);
  const ends = links.map((link) => page.ids[other][link[other]] + (link.standby ? " (standby)" : ""));
  const ringed = ends.length ? `The rings mark it and its ${other}s: ${ends.join(", ")}.` : "It has no link in use.";
  const outage = page.outages.findIndex((each) => site === "station" && each.station === index);
  const chosen = {
    sites: [[site, index], ...links.map((link) => [other, link[other]])],
    working: lines(false),
    standby: lines(true),
    sentences: [...(page.outages[outage]?.sentences ?? [page.ids[site][index]]), ringed],
  };
  show(chosen, { site: `${site} ${index}`, outage: outage < 0 ? NOTHING : outage });
}

const choosePair = (index) => show(page.routes[index], { pair: index });

function showOnMap(table, row) {
  const index = table.places ? table.places[row] : row;
  if (index < 0) return;
  if (table.site === "pair") choosePair(index);
  else chooseSite(table.site, index);
  document.getElementById("map").scrollIntoView();
}

// Controls

/** A labelled list of [value, text], or nothing if that is empty. */
function list(id, label, entries, choose) {
  const options = [[NOTHING, "none"], ...entries].map(([value, text]) => element("option", { value }, [text]));
  const choice = element("select", { id }, options);
  choice.onchange = () => (choice.value === NOTHING ? show({}) : choose(choice.value));
  return entries.length ? [element("label", {}, [label, choice])] : [];
}

function controls() {
  const drawn = (site) => [...page.points[site].keys()].filter((index) => page.points[site][index]);
  const entries = (site) => drawn(site).map((index) => [`${site} ${index}`, `${page.ids[site][index]} (${site})`]);
  const sites = siteCount() <= LISTED_UP_TO_SITES ? ["station", "user"].flatMap(entries) : [];
  const named = (records) => records.map((each, index) => [index, each.name]);
  return element("div", { id: "choices", className: "controls" }, [
    ...list("site", "Site ", sites, (value) => chooseSite(value.split(" ")[0], Number(value.split(" ")[1]))),
    ...list("pair", "Route of ", named(page.routes), choosePair),
    ...list("outage", "Outage of ", named(page.outages), (value) => chooseSite("station", page.outages[value].station)),
  ]);
}

function moveByKey(event) {
  const [plot, move] = [mapPlot(), KEY_MOVES[event.key]];
  if (!move || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const moved = (axis, shift) => {
    const [low, high] = plot.layout[axis].range;
    const [middle, half] = [(low + high) / 2 + shift * (high - low), (move[2] * (high - low)) / 2];
    return [middle - half, middle + half];
  };
  Plotly.relayout(plot, { "xaxis.range": moved("xaxis", move[0]), "yaxis.range": moved("yaxis", move[1]) });
}

function wireMap() {
  const plot = mapPlot();
  Object.assign(plot, { tabIndex: 0, role: "application", onkeydown: moveByKey });
  plot.ariaLabel = "Map. The arrow keys pan, and plus and minus zoom.";
  plot.on("plotly_hover", showDetails);
  plot.on("plotly_unhover", () => (document.getElementById("details").hidden = true));
  plot.on("plotly_click", (click) => {
    const sites = sitesUnder(click);
    const chosen = sites.find((each) => each.site === "station") ?? sites[0];
    if (chosen) chooseSite(chosen.site, chosen.index);
  });
  plot.before(controls(), element("div", { id: "chosen", ariaLive: "polite" }));
}
