"use strict";

// Returns the text in a data URL of compressed bytes, as render.py writes them.
async function unpack(url) {
  const response = await fetch(url);
  return new Response(response.body.pipeThrough(new DecompressionStream("gzip"))).text();
}

// Runs Plotly's script, which defines the global `Plotly`.
async function loadPlotly() {
  const script = document.createElement("script");
  script.textContent = await unpack(document.getElementById("plotly").dataset.script);
  document.head.append(script);
}
