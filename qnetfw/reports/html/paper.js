// Printing. Paper has no scroll bars, so every chart and table is fitted to the sheet.
"use strict";

const SHEET = { width: 1020, height: 700 };
const MAP_WIDTH_PX = 670;
const PRINTED_MARGIN = 0.07;
const CHART_HEADING_PX = 80;
const SMALLEST_MAP_PX = 300;

let screenView = null;

/** A map stands beside the figures. The first chart takes what is left of the first sheet, unless that is too little. */
function printedSize(plot) {
  const whole = Math.min(plot.screenHeight, SHEET.height - CHART_HEADING_PX);
  const room = SHEET.height - (plot.getBoundingClientRect().top - document.body.getBoundingClientRect().top);
  const fits = plot === document.querySelector(".plot") && room >= SMALLEST_MAP_PX;
  return [plot === mapPlot() ? MAP_WIDTH_PX : SHEET.width, fits ? Math.min(room, whole) : whole];
}

/** Without a width, the chart follows the window's again. */
function resize(plot, width, height) {
  Object.assign(plot.style, { width: width ? `${width}px` : "", height: `${height}px` });
  Plotly.relayout(plot, { width, height, autosize: !width });
}

function fitToPaper() {
  if (document.body.classList.contains("paper")) return;
  screenView = mapPlot() && view();
  document.body.classList.add("paper");
  for (const plot of document.querySelectorAll(".plot")) {
    plot.screenHeight = plot.clientHeight;
    resize(plot, ...printedSize(plot));
  }
  const inView = screenView ? drawnSites().map(pointOf).filter((point) => isInView(point, screenView)) : [];
  if (inView.length > 1) fitView(inView, PRINTED_MARGIN);
  for (const table of document.querySelectorAll("table")) {
    table.showAllRows();
    table.style.zoom = Math.min(SHEET.width / table.offsetWidth, 1);
  }
}

function backToScreen() {
  document.body.classList.remove("paper");
  for (const plot of document.querySelectorAll(".plot")) resize(plot, null, plot.screenHeight);
  if (screenView) setView(screenView);
  for (const table of document.querySelectorAll("table")) {
    table.style.zoom = "";
    table.showPage();
  }
}
