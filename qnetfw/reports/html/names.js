// The ids on the map, each on a side of its mark where no other stands.
"use strict";

const MOST_NAMED = 40;
const LONGEST_NAME = 28;
const NAME_HEIGHT_PX = 15;
const RING_RADIUS_PX = 12;
const NAME_STYLES = { chosen: { font: "bold 13px", gap: RING_RADIUS_PX }, names: { font: "12px", gap: 6 } };
const SIDES = {
  "middle right": [1, 0], "middle left": [-1, 0], "top center": [0, -1], "bottom center": [0, 1],
  "top right": [1, -1], "bottom right": [1, 1], "top left": [-1, -1], "bottom left": [-1, 1],
};
const ruler = document.createElement("canvas").getContext("2d");

const pointOf = ([site, index]) => page.choices.points[site][index];
const idOf = ([site, index]) => page.choices.ids[site][index];
const isSame = (a, b) => a[0] === b[0] && a[1] === b[1];
const traceNamed = (name) => mapPlot().data.findLastIndex((each) => each.name === name);
const ringAround = ([x, y], r = RING_RADIUS_PX) => ({ left: x - r, right: x + r, top: y - r, bottom: y + r });
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

/** The first side of the site on which its id fits, if any. That box is then `taken` too. */
function freeSide(site, pixel, { font, gap }, taken, frame) {
  ruler.font = `${font} system-ui, sans-serif`;
  const width = ruler.measureText(idOf(site).slice(0, LONGEST_NAME)).width;
  for (const [side, [right, down]] of Object.entries(SIDES)) {
    const [x, y] = [pixel[0] + right * (gap + width / 2), pixel[1] + down * (gap + NAME_HEIGHT_PX / 2)];
    const box = { left: x - width / 2, right: x + width / 2, top: y - NAME_HEIGHT_PX / 2, bottom: y + NAME_HEIGHT_PX / 2 };
    const isInside = box.left >= frame.left && box.right <= frame.right && box.top >= frame.top && box.bottom <= frame.bottom;
    if (isInside && !taken.some((other) => overlap(box, other))) {
      taken.push(box);
      return side;
    }
  }
  return null;
}

/** Rings the chosen sites and names them first. Returns whether each of those has room for its id. */
function nameSites(chosen) {
  const [toPixel, frame, ranges, taken] = [projection(), mapBox(), view(), []];
  const others = page.choices.named.filter((site) => !chosen.some((each) => isSame(each, site)));
  const sideOf = (site, style) => isInView(pointOf(site), ranges) && freeSide(site, toPixel(pointOf(site)), style, taken, frame);
  const chosenSides = chosen.map((site, place) => place < MOST_NAMED && sideOf(site, NAME_STYLES.chosen));
  taken.push(...chosen.map((site) => ringAround(toPixel(pointOf(site)))));
  const traces = [
    { name: "chosen", sites: chosen, sides: chosenSides },
    { name: "names", sites: others, sides: others.map((site) => sideOf(site, NAME_STYLES.names)) },
  ];
  const each = (value) => traces.map(({ sites, sides }) => sites.map((site, place) => value(site, sides[place])));
  const marks = {
    x: each((site) => pointOf(site)[0]),
    y: each((site) => pointOf(site)[1]),
    text: each(([site, index], side) => (side ? page.choices.labels[site][index] : " ")), // plotly never fills an empty text again.
    textposition: each((_, side) => side || "middle right"),
  };
  Plotly.restyle(mapPlot(), marks, traces.map(({ name }) => traceNamed(name)));
  return chosenSides.slice(0, MOST_NAMED).every(Boolean);
}
