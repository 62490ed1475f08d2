// Draws every <figure> from the JSON inside it. The body gains data-drawn once all are there.
"use strict";

const AXIS = {
  automargin: true, fixedrange: true, zeroline: false, gridcolor: "#e8ebee", showline: true, linecolor: "#9aa1a9",
  ticklabelstandoff: 4, title: { standoff: 8 },
};
const TEMPLATE = {
  layout: {
    font: { family: "Helvetica, Arial, sans-serif", size: 12, color: "#1b1f24" },
    margin: { l: 10, r: 18, t: 10, b: 10 },
    xaxis: AXIS,
    yaxis: AXIS,
    legend: {
      orientation: "h", xref: "container", x: 0, yref: "container", y: 0, yanchor: "bottom", maxheight: 400,
      font: { size: 11 },
    },
    hovermode: "closest",
    dragmode: false,
  },
};
const TITLE_PIXELS = 30;
const NARROW_PIXELS = 600;
// Plotly gives up on a low figure whose legend leaves no room, so each is first drawn this much higher.
const LEGEND_PIXELS = 300;

function wrapped(label) {
  const space = label.indexOf(" ", label.length / 2 - 4);
  return label.length > 22 && space > 0 ? `${label.slice(0, space)}<br>${label.slice(space + 1)}` : label;
}

async function draw(figure) {
  const plot = figure.querySelector(".plot");
  const { data, layout } = JSON.parse(figure.querySelector("script").textContent);
  const size = { width: plot.clientWidth, height: layout.height + LEGEND_PIXELS };
  // Long labels of rows would leave a phone no room for the plot.
  const labels = layout.yaxis?.ticktext;
  if (labels && size.width < NARROW_PIXELS) layout.yaxis.ticktext = labels.map(wrapped);
  await Plotly.newPlot(plot, data, { ...layout, ...size, showlegend: true, template: TEMPLATE }, { displayModeBar: false });
  // A legend wraps to more rows on a narrow screen. It gets room of its own, so that the plot keeps its height.
  const legend = plot.querySelector(".legend");
  const height = layout.height + (legend ? Math.ceil(legend.getBoundingClientRect().height) : 0);
  plot.style.height = `${height}px`;
  await Plotly.relayout(plot, { height });
  // The style sheet scales figures for print by these.
  for (const svg of plot.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${size.width} ${height}`);
  plot.style.setProperty("--width", `${size.width}px`);
  plot.style.setProperty("--ratio", size.width / height);
}

// The caption is outside the plot, and a downloaded figure must carry it: it says whether the scores are aligned.
function download(figure) {
  const plot = figure.querySelector(".plot");
  const caption = figure.querySelector("figcaption span");
  const title = { text: caption.innerHTML, x: 0.01, font: { size: 14 } };
  const size = { width: Math.max(plot.layout.width, 560), height: plot.layout.height + TITLE_PIXELS };
  const layout = { ...plot.layout, title, margin: { t: 10 + TITLE_PIXELS } };
  const filename = caption.textContent.toLowerCase().match(/[\p{L}\p{N}]+/gu).join("-");
  return Plotly.downloadImage({ data: plot.data, layout }, { format: "svg", filename, ...size });
}

async function drawAll() {
  for (const figure of document.querySelectorAll("figure")) {
    const plot = figure.querySelector(".plot");
    if (plot.layout?.width === plot.clientWidth) continue;
    await draw(figure);
    // Lets the browser paint and scroll between figures.
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "";
}

for (const figure of document.querySelectorAll("figure")) {
  figure.querySelector("button").addEventListener("click", () => download(figure));
}
let drawing = drawAll();
addEventListener("resize", () => (drawing = drawing.then(drawAll)));
addEventListener("beforeprint", () => document.querySelectorAll(".table").forEach((table) => (table.open = true)));
