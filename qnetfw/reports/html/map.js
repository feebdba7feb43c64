// A plan's map under the pointer: the nearest mark has its details shown, and a click chooses it.
"use strict";

const SVG_UP_TO_SITES = 3000;
const REACH_PX = { mouse: 10, pen: 14, touch: 24 };
const TIED_PX = 3;
const DRAGGED_PX = 6;
const POINTER_GAP = 14;

/** SVG is slow for many marks, and WebGL cannot fill footprints. */
function tracesToDraw(traces) {
  if (siteCount() <= SVG_UP_TO_SITES || !document.createElement("canvas").getContext("webgl")) return traces;
  const isMany = (trace) => trace.type === "scatter" && !trace.fill && !(trace.name in NAME_STYLES);
  return traces.map((trace) => (isMany(trace) ? { ...trace, type: "scattergl" } : trace));
}

function pixelsToSegment([x, y], [ax, ay], [bx, by]) {
  const [dx, dy] = [bx - ax, by - ay];
  const along = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(ax + along * dx - x, ay + along * dy - y);
}

/** The nearest site within reach, and those that are as good as tied with it; or else the same for the lines. */
function subjectsUnder({ clientX, clientY, pointerType }) {
  const [toPixel, pointer] = [projection(), [clientX, clientY]];
  const away = (a, b = a) => (pointOf(a) && pointOf(b) ? pixelsToSegment(pointer, toPixel(pointOf(a)), toPixel(pointOf(b))) : Infinity);
  const near = (found) => found.filter(([, pixels]) => pixels <= (REACH_PX[pointerType] ?? REACH_PX.mouse)).sort((a, b) => a[1] - b[1]);
  const lines = () =>
    Object.entries(page.choices.lines).flatMap(([kind, own]) =>
      Object.entries(own).map(([index, line]) => [[kind, Number(index)], away(...line.ends)]));
  const sites = near(drawnSites().map((site) => [site, away(site)]));
  const found = sites.length ? sites : near(lines());
  return found.filter(([, pixels]) => pixels <= found[0][1] + TIED_PX).map(([subject]) => subject);
}

/** Its row in the table of its kind. */
function rowDetails(subject) {
  const table = page.tables.find((each) => each.name === `${subject[0]}s`);
  const row = table?.subjects.findIndex((each) => isSame(each, subject)) ?? -1;
  const filled = row < 0 ? [] : table.columns.filter((column) => ![null, ""].includes(column.values[row]));
  const line = (column) => element("div", {}, [element("span", {}, [`${column.heading}: `]), cellText(column, row)]);
  return filled.length ? [element("p", {}, filled.map(line))] : [];
}

function showDetails(event) {
  const details = document.getElementById("details");
  const isPointing = event.pointerType !== "touch" && !event.buttons && event.target.closest(".nsewdrag");
  details.replaceChildren(...(isPointing ? subjectsUnder(event).slice(0, 2).flatMap(rowDetails) : []));
  details.hidden = !details.childElementCount;
  const fitsRight = event.clientX + POINTER_GAP + details.offsetWidth < innerWidth;
  const left = fitsRight ? event.clientX + POINTER_GAP : event.clientX - POINTER_GAP - details.offsetWidth;
  details.style.left = `${Math.max(left, 0)}px`;
  details.style.top = `${Math.max(Math.min(event.clientY + POINTER_GAP, innerHeight - details.offsetHeight), 0)}px`;
}

/** A second click in the same place chooses the next of the marks that stand there. */
function wireClicks(plot) {
  const isAt = (a, b, pixels) => a && Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) <= pixels;
  let [pressed, last, repeats] = [null, null, 0];
  plot.addEventListener("pointerdown", (event) => {
    pressed = event.isPrimary && !event.button && event.target.closest(".nsewdrag") ? event : null;
  });
  addEventListener("pointerup", (event) => {
    const found = isAt(pressed, event, DRAGGED_PX) ? subjectsUnder(event) : [];
    pressed = null;
    if (!found.length) return;
    repeats = isAt(last, event, 0) && found.some((each) => ringed.length && isSame(each, ringed[0])) ? repeats + 1 : 0;
    last = event;
    choose(found[repeats % found.length]);
  });
}

function wireMap() {
  const plot = mapPlot();
  Object.assign(plot, { tabIndex: 0, role: "application", onkeydown: moveByKey, onpointermove: showDetails });
  plot.ariaLabel = "Map. The arrow keys pan, and plus and minus zoom.";
  plot.onpointerleave = () => (document.getElementById("details").hidden = true);
  plot.before(controls(), element("div", { id: "chosen", ariaLive: "polite" }));
  plot.on("plotly_relayout", () => nameSites(ringed));
  wireClicks(plot);
  wireFingers(plot);
  nameSites(ringed);
}
