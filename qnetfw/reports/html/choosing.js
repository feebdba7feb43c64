// The site, link, fibre, pair or outage that the reader has chosen: what is drawn, and what is said.
"use strict";

const LISTED_UP_TO_SITES = 5000;
const NOTHING = "";

const siteCount = () => Object.values(page.choices?.points ?? {}).reduce((sum, points) => sum + points.length, 0);
let ringed = [];

/** Ring and name these sites, draw these lines, and say this. The view changes only if a site or its id needs that. */
async function show({ sites = [], working = [], standby = [], sentences = [] }, chosenIn = {}) {
  const along = (lines, i) => lines.flatMap((line) => [...line.map((site) => pointOf(site)?.[i] ?? null), null]);
  const [x, y] = [0, 1].map((i) => [along(working, i), along(standby, i)]);
  Plotly.restyle(mapPlot(), { x, y }, ["route", "standby route"].map(traceNamed));
  ringed = sites.filter(pointOf);
  const points = ringed.map(pointOf);
  if (!nameSites(ringed) || !points.every((point) => isInView(point))) await fitView(points);
  for (const choice of document.querySelectorAll("#choices select")) choice.value = chosenIn[choice.id] ?? NOTHING;
  document.getElementById("chosen").replaceChildren(...paragraphs(sentences));
}

const drawnAs = (lines) => ({
  working: lines.filter((line) => !line.standby).map((line) => line.ends),
  standby: lines.filter((line) => line.standby).map((line) => line.ends),
});

/** A site with its links and their other ends. For a station, also what its outage does. */
function chooseSite(site) {
  const [kind, index] = site;
  const links = Object.values(page.choices.lines.link)
    .filter((link) => link.ends.some((end) => isSame(end, site)))
    .map((link) => ({ ...link, ends: [site, link.ends.find((end) => end[0] !== kind)] }));
  const ends = links.map((link) => idOf(link.ends[1]) + (link.standby ? " (standby)" : ""));
  const others = kind === "station" ? "users" : "stations";
  const outage = page.choices.outages.findIndex((each) => isSame(["station", each.station], site));
  const remark = page.choices.remarks[kind][index];
  const sentences = [...(page.choices.outages[outage]?.sentences ?? [idOf(site)]), ...(remark ? [remark] : [])];
  if (ends.length) sentences.push(`The rings mark it and its ${others}: ${ends.join(", ")}.`);
  else if (!remark) sentences.push("It has no link in use.");
  const sites = [site, ...links.map((link) => link.ends[1])];
  show({ sites, ...drawnAs(links), sentences }, { site: site.join(" "), outage: outage < 0 ? NOTHING : outage });
}

/** A subject that was selected away from the result shows nothing. */
function choose([kind, index]) {
  const line = page.choices.lines[kind]?.[index];
  if (line) show({ sites: line.ends, ...drawnAs([line]), sentences: [line.words] });
  else if (kind === "pair") show(page.choices.routes[index], { pair: index });
  else if (page.choices.ids[kind]?.[index] !== undefined) chooseSite([kind, index]);
}

function showOnMap(subject) {
  choose(subject);
  document.getElementById("map").scrollIntoView();
}

/** A labelled list of [value, text], or nothing if that is empty. */
function list(id, label, entries, subjectOf) {
  const options = [[NOTHING, "none"], ...entries].map(([value, text]) => element("option", { value }, [text]));
  const choice = element("select", { id }, options);
  choice.onchange = () => (choice.value === NOTHING ? show({}) : choose(subjectOf(choice.value)));
  return entries.length ? [element("label", {}, [label, choice])] : [];
}

const drawnSites = () =>
  Object.entries(page.choices.points).flatMap(([kind, points]) => points.flatMap((at, index) => (at ? [[kind, index]] : [])));

function controls() {
  const { routes, outages } = page.choices;
  const sites = siteCount() <= LISTED_UP_TO_SITES ? drawnSites().map((site) => [site.join(" "), `${idOf(site)} (${site[0]})`]) : [];
  const named = (records) => records.map((each, index) => [index, each.name]);
  return element("div", { id: "choices", className: "controls" }, [
    ...list("site", "Site ", sites, (value) => [value.split(" ")[0], Number(value.split(" ")[1])]),
    ...list("pair", "Route of ", named(routes), (value) => ["pair", value]),
    ...list("outage", "Outage of ", named(outages), (value) => ["station", outages[value].station]),
  ]);
}
