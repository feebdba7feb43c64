// Lays out the page that parts.py describes.
"use strict";

const page = JSON.parse(document.getElementById("page").textContent);
const main = document.querySelector("main");

const NARROW_PX = 600;
const NARROW_HEIGHT_PX = 460;

const paragraphs = (texts) => texts.map((text) => element("p", {}, [text]));

/** On a phone, the legend goes below, and the margins give way. */
function fitted(layout) {
  if (main.clientWidth > NARROW_PX) return layout;
  const legend = { ...layout.legend, orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom" };
  const height = Math.min(layout.height, NARROW_HEIGHT_PX);
  return { ...layout, legend, height, margin: { l: 10, r: 10, t: 30, b: 50 }, font: { ...layout.font, size: 11 } };
}

function drawPanel(panel) {
  const plot = element("div", { className: "plot" });
  const caption = element("p", { className: "caption" });
  const options = panel.charts.map((chart) => element("option", {}, [chart.name]));
  const choice = element("select", { hidden: options.length < 2, ariaLabel: panel.title }, options);
  const config = { responsive: true, displaylogo: false, showSendToCloud: false, scrollZoom: false, doubleClick: panel.name === "map" ? false : "reset" };
  const draw = () => {
    const chart = panel.charts[choice.selectedIndex];
    const layout = fitted(chart.figure.layout);
    caption.textContent = chart.caption;
    plot.style.height = `${layout.height}px`;
    return Plotly.newPlot(plot, tracesToDraw(chart.figure.data), layout, config);
  };
  choice.onchange = draw;
  main.append(element("section", { id: panel.name }, [element("h2", {}, [panel.title]), choice, caption, plot]));
  return draw();
}

async function layOut() {
  const figure = ([name, value]) => element("div", {}, [element("dt", {}, [name]), element("dd", {}, [value])]);
  main.append(element("p", { id: "headline" }, [page.headline]));
  main.append(element("dl", { id: "figures" }, page.figures.map(figure)));
  main.append(...paragraphs(page.sentences));
  if (page.summary) main.append(element("pre", {}, [page.summary]));
  const drawing = page.panels.map(drawPanel);
  if (page.notes.length) {
    const notes = element("ul", {}, page.notes.map((text) => element("li", {}, [text])));
    main.append(element("section", { id: "notes" }, [element("h2", {}, ["Notes"]), notes]));
  }
  for (const table of page.tables) main.append(tableSection(table, showOnMap));
  await Promise.all(drawing);
  if (mapPlot()) wireMap();
  addEventListener("beforeprint", fitToPaper);
  addEventListener("afterprint", backToScreen);
  document.body.dataset.ready = "yes";
}

layOut();
