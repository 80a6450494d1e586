"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  showTips: false,
  doubleClick: "autosize",
  modeBarButtonsToRemove: ["select2d", "lasso2d", "resetScale2d"],
};

// Dates go to plotly as text, because it would move numbers into the reader's own time zone.
function withDates(key, value) {
  if (!value || value.dates !== true) return value;
  const bytes = Uint8Array.from(atob(value.bdata), (character) => character.charCodeAt(0));
  return Array.from(new Float64Array(bytes.buffer), (ms) =>
    Number.isNaN(ms) ? null : new Date(ms).toISOString().slice(0, -1),
  );
}

const onSharedTime = [];
let zooming = false;

async function zoomTogether(source, change) {
  if (zooming || !Object.keys(change).some((key) => /^xaxis\.(auto)?range/.test(key))) return;
  const axis = source.layout.xaxis;
  const update = () => (axis.autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...axis.range] });
  zooming = true;
  try {
    await Promise.all(onSharedTime.filter((plot) => plot !== source).map((plot) => Plotly.relayout(plot, update())));
  } finally {
    zooming = false;
  }
}

async function drawAll() {
  for (const plot of document.querySelectorAll("div.plot")) {
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent, withDates);
    const filename = plot.previousElementSibling.textContent || "plot";
    await Plotly.newPlot(plot, data, layout, { ...CONFIG, toImageButtonOptions: { filename, scale: 2 } });
    // A legend of many rows makes the figure taller, and not its curves flatter.
    const extra = Math.round((plot.querySelector(".legend .bg")?.getBBox().height ?? 0) - 30);
    if (extra > 0 && !layout.legend2) await Plotly.relayout(plot, { height: layout.height + extra });
    plot.style.height = `${plot.layout.height}px`;
    if (layout.meta?.shared_time) {
      onSharedTime.push(plot);
      plot.on("plotly_relayout", (change) => zoomTogether(plot, change));
    }
    await new Promise((resolve) => setTimeout(resolve)); // lets the page show what is ready
  }
}

window.plotsDrawn = drawAll();
