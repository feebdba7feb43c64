// Lays out the page that parts.py describes.
"use strict";

const page = JSON.parse(document.getElementById("page").textContent);
const main = document.querySelector("main");
const details = document.getElementById("details");

const SVG_UP_TO_SITES = 3000;
const MARK_RADIUS = 6;
const POINTER_GAP = 14;
const NO_OUTAGE = "";

// Charts

function hasWebGl() {
  return Boolean(document.createElement("canvas").getContext("webgl"));
}

/** SVG is slow for many marks, and WebGL cannot fill footprints. Without WebGL, a large map's links have no hover. */
function tracesToDraw(traces) {
  const sites = Object.values(page.points).reduce((sum, points) => sum + points.length, 0);
  if (sites <= SVG_UP_TO_SITES) return traces;
  if (!hasWebGl()) return traces.filter((trace) => trace.meta !== "links");
  return traces.map((trace) => (trace.type === "scatter" && !trace.fill ? { ...trace, type: "scattergl" } : trace));
}

function drawPanel(panel) {
  const plot = element("div", { className: "plot" });
  const options = panel.charts.map((chart) => element("option", {}, [chart.name]));
  const choice = element("select", { hidden: options.length < 2, ariaLabel: panel.title }, options);
  const config = { responsive: true, displaylogo: false, showSendToCloud: false, scrollZoom: panel.name === "map" };
  const draw = () => {
    const { data, layout } = panel.charts[choice.selectedIndex].figure;
    plot.style.height = `${layout.height}px`;
    return Plotly.newPlot(plot, tracesToDraw(data), layout, config);
  };
  choice.onchange = draw;
  main.append(element("section", { id: panel.name }, [element("h2", {}, [panel.title]), choice, plot]));
  return draw();
}

// The map

const mapPlot = () => document.querySelector("#map .plot");

function rowDetails(name, row) {
  const table = page.tables.find((each) => each.name === name);
  const filled = table.columns.filter((column) => ![null, ""].includes(column.values[row]));
  const line = (column) => [element("span", {}, [`${column.heading}: `]), cellText(column, row)];
  return element("p", {}, filled.map((column) => element("div", {}, line(column))));
}

/** The stations or users whose marks cover a point of the map, the nearest first. */
function sitesOver(point, site) {
  const [x, y] = [point.xaxis.d2p(point.x), point.yaxis.d2p(point.y)];
  const distance = ([east, north]) => Math.hypot(point.xaxis.d2p(east) - x, point.yaxis.d2p(north) - y);
  const pixels = page.points[site].map(distance);
  return [...pixels.keys()].filter((row) => pixels[row] <= MARK_RADIUS).sort((a, b) => pixels[a] - pixels[b]);
}

/** plotly gives the smallest of the marks under the pointer, which may hide a station or a user on its roof. */
function rowsAt(point) {
  const nearest = (site) => sitesOver(point, site).slice(0, 1).map((row) => [`${site}s`, row]);
  const sites = [...nearest("station"), ...nearest("user")];
  const own = [point.data.meta, point.customdata];
  if (point.data.meta === "links") return sites.length ? sites : [own];
  return [own, ...sites.filter(([name]) => name !== point.data.meta)];
}

function showDetails({ points: [point], event }) {
  details.replaceChildren(...rowsAt(point).map(([name, row]) => rowDetails(name, row)));
  details.hidden = false;
  const fitsRight = event.clientX + POINTER_GAP + details.offsetWidth < innerWidth;
  const left = fitsRight ? event.clientX + POINTER_GAP : event.clientX - POINTER_GAP - details.offsetWidth;
  details.style.left = `${Math.max(left, 0)}px`;
  details.style.top = `${Math.max(Math.min(event.clientY + POINTER_GAP, innerHeight - details.offsetHeight), 0)}px`;
}

/** Ring these points, and pan to the first if it is out of view. */
function mark(points) {
  const plot = mapPlot();
  const view = {};
  ["xaxis", "yaxis"].forEach((axis, coordinate) => {
    const [low, high] = plot.layout[axis].range;
    const place = points[0]?.[coordinate];
    if (place < low || place > high) view[`${axis}.range`] = [place - (high - low) / 2, place + (high - low) / 2];
  });
  const rings = { x: [points.map((point) => point[0])], y: [points.map((point) => point[1])] };
  Plotly.update(plot, rings, view, [plot.data.length - 1]);
}

function chooseSite(site, index) {
  const outage = page.outages.findIndex((each) => site === "station" && each.station === index);
  showOutage(outage < 0 ? NO_OUTAGE : outage);
  if (outage < 0) mark([page.points[site][index]]);
}

function showOutage(index) {
  if (!page.outages.length) return;
  const outage = page.outages[index];
  document.getElementById("outage").value = index;
  const sentences = outage?.sentences ?? [];
  document.getElementById("outage-cost").replaceChildren(...sentences.map((text) => element("p", {}, [text])));
  if (outage) mark([page.points.station[outage.station], ...outage.users.map((user) => page.points.user[user])]);
}

function outageControls() {
  const options = page.outages.map((outage, index) => element("option", { value: index }, [outage.name]));
  const none = element("option", { value: NO_OUTAGE }, ["Choose a station, here or on the map"]);
  const choice = element("select", { id: "outage" }, [none, ...options]);
  choice.onchange = () => {
    showOutage(choice.value);
    if (choice.value === NO_OUTAGE) mark([]);
  };
  return [element("label", {}, ["What an outage costs: ", choice]), element("div", { id: "outage-cost" })];
}

/** Draw a pair's routes, and say where they run. Without a pair, clear them. */
function showRoute(index) {
  const [plot, route] = [mapPlot(), page.routes[index]];
  const points = (route?.lines ?? []).flatMap((line) => [...line, [null, null]]);
  const line = { x: [points.map((point) => point[0])], y: [points.map((point) => point[1])] };
  Plotly.restyle(plot, line, [plot.data.findIndex((trace) => trace.name === "route")]);
  mark(route?.ends ?? []);
  document.getElementById("pair").value = index;
  const sentences = route?.sentences ?? [];
  document.getElementById("pair-route").replaceChildren(...sentences.map((text) => element("p", {}, [text])));
}

function routeControls() {
  const options = page.routes.map((route, index) => element("option", { value: index }, [route.name]));
  const none = element("option", { value: "" }, ["Choose a pair, here or in its table"]);
  const choice = element("select", { id: "pair" }, [none, ...options]);
  choice.onchange = () => showRoute(choice.value);
  return [element("label", {}, ["The route of: ", choice]), element("div", { id: "pair-route" })];
}

function wireMap() {
  const plot = mapPlot();
  plot.on("plotly_hover", showDetails);
  plot.on("plotly_unhover", () => (details.hidden = true));
  plot.on("plotly_click", ({ points: [point] }) => {
    const [station] = point.data.meta === "stations" ? [point.customdata] : sitesOver(point, "station");
    if (station !== undefined) chooseSite("station", station);
  });
  if (page.routes.length) plot.before(...routeControls());
  if (page.outages.length) plot.before(...outageControls());
}

function showOnMap(table, row) {
  const index = table.places ? table.places[row] : row;
  if (index < 0) return;
  if (table.site === "pair") showRoute(index);
  else chooseSite(table.site, index);
  document.getElementById("map").scrollIntoView();
}

// The page

async function layOut() {
  const figure = ([name, value]) => element("div", {}, [element("dt", {}, [name]), element("dd", {}, [value])]);
  main.append(element("p", { id: "headline" }, [page.headline]));
  main.append(element("dl", { id: "figures" }, page.figures.map(figure)));
  main.append(...page.sentences.map((text) => element("p", {}, [text])));
  if (page.summary) main.append(element("pre", {}, [page.summary]));
  if (page.notes.length) {
    const notes = element("ul", {}, page.notes.map((text) => element("li", {}, [text])));
    main.append(element("section", { id: "notes" }, [element("h2", {}, ["Notes"]), notes]));
  }
  const drawing = page.panels.map(drawPanel);
  for (const table of page.tables) main.append(tableSection(table, table.site && ((row) => showOnMap(table, row))));
  await Promise.all(drawing);
  if (mapPlot()) wireMap();
  document.body.dataset.ready = "yes";
}

layOut();
