// The part of the map that is in view, and the keys and fingers that move it.
"use strict";

const AXES = ["xaxis", "yaxis"];
const FIT_MARGIN = 0.2;
const KEY_MOVES = {
  ArrowLeft: [-0.2, 0, 1], ArrowRight: [0.2, 0, 1], ArrowDown: [0, -0.2, 1], ArrowUp: [0, 0.2, 1],
  "+": [0, 0, 0.7], "-": [0, 0, 1 / 0.7],
};

const mapPlot = () => document.querySelector("#map .plot");
const mapBox = () => mapPlot().querySelector(".nsewdrag").getBoundingClientRect();
const view = () => AXES.map((axis) => [...mapPlot().layout[axis].range]);
const setView = ([east, north]) => Plotly.relayout(mapPlot(), { "xaxis.range": east, "yaxis.range": north });
const isInView = (point, ranges = view()) => ranges.every(([low, high], i) => point[i] >= low && point[i] <= high);

/** Gives the function from a place on the map to its pixel in the window. */
function projection() {
  const [box, [[west, east], [south, north]]] = [mapBox(), view()];
  return ([x, y]) => [box.left + (box.width * (x - west)) / (east - west), box.top + (box.height * (north - y)) / (north - south)];
}

/** Puts the points in the middle, as large as they fit. A single point keeps the scale. */
function fitView(points, margin = FIT_MARGIN) {
  const spans = view().map(([low, high]) => high - low);
  const extents = spans.map((_, i) => points.reduce(([low, high], at) => [Math.min(low, at[i]), Math.max(high, at[i])], [Infinity, -Infinity]));
  const scale = Math.max(...extents.map(([low, high], i) => (high - low) / spans[i])) * (1 + 2 * margin) || 1;
  return setView(extents.map(([low, high], i) => [-1, 1].map((side) => (low + high + side * scale * spans[i]) / 2)));
}

function moveByKey(event) {
  const move = KEY_MOVES[event.key];
  if (!move || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const moved = ([low, high], i) => {
    const [middle, half] = [(low + high) / 2 + move[i] * (high - low), (move[2] * (high - low)) / 2];
    return [middle - half, middle + half];
  };
  setView(view().map(moved));
}

/** One finger pans, and two zoom as well. plotly would pan with both, so it is not told of them. */
function wireFingers(plot) {
  let grip = null;
  const fingers = ({ touches: [first, second = first] }) => {
    const box = mapBox();
    const [x, y] = [(first.clientX + second.clientX) / 2, (first.clientY + second.clientY) / 2];
    const spread = Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY) || 1;
    return { middle: [(x - box.left) / box.width, (box.bottom - y) / box.height], spread };
  };
  const follow = (event) => {
    if (!event.target.closest(".draglayer")) return;
    event.stopPropagation();
    if (event.cancelable) event.preventDefault();
    if (event.type !== "touchmove" || !grip) {
      grip = event.touches.length ? { ...fingers(event), ranges: view() } : null;
      return;
    }
    const now = fingers(event);
    const held = ([low, high], i) => {
      const span = ((high - low) * grip.spread) / now.spread;
      const from = low + grip.middle[i] * (high - low) - now.middle[i] * span;
      return [from, from + span];
    };
    setView(grip.ranges.map(held));
  };
  for (const type of ["touchstart", "touchmove", "touchend", "touchcancel"]) {
    plot.addEventListener(type, follow, { capture: true, passive: false });
  }
}
