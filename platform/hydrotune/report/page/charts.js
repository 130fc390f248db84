// Draws the charts with Plotly. charts.py explains a chart's attributes.

const IS_TOUCH_SCREEN = matchMedia("(pointer: coarse)").matches;
// A long time series is drawn by the extremes of this many stretches, so that no peak is lost.
const STRETCHES = 500;
const RAIN_SHARE = 0.28;
const CONFIG = { displayModeBar: false, responsive: true, scrollZoom: false, showTips: false, doubleClick: false };

// Plotly reads tags in its texts, so a user's text is escaped.
function asText(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("\n", "<br>");
}

function axisLayout(axis, values) {
  const layout = { title: { text: asText(axis.label), standoff: 6 }, automargin: true, gridcolor: "#eee", zeroline: false, showline: true, linecolor: "#888" };
  if (axis.is_log) Object.assign(layout, { type: "log", exponentformat: "e", minorloglabels: "complete", nticks: 5 });
  if (axis.limits) layout.range = axis.is_log ? axis.limits.map(Math.log10) : [...axis.limits];
  if (axis.is_whole && values.every((value) => Math.abs(value - values[0]) <= 6 || value === null)) layout.dtick = 1;
  if (axis.ticks) {
    layout.tickvals = axis.ticks.map(([position]) => position);
    layout.ticktext = axis.ticks.map(([, text]) => asText(text));
    layout.visible = axis.ticks.length > 0;
  }
  return layout;
}

function chartLayout(chart, showsLegend) {
  const all = (key) => chart.series.flatMap((series) => series[key] ?? []);
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: "#333" },
    margin: { l: 8, r: 8, t: 8, b: 8 },
    xaxis: axisLayout(chart.x, chart.x.is_whole ? all("x") : []),
    yaxis: axisLayout(chart.y, chart.y.is_whole ? all("y") : []),
    showlegend: showsLegend,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "closest",
    barmode: "overlay",
    dragmode: IS_TOUCH_SCREEN ? false : "zoom",
    annotations: chart.notes.map((note) => ({
      x: note.x, y: note.y, xanchor: note.align, yanchor: note.is_above ? "bottom" : "top", showarrow: false,
      text: note.is_bold ? `<b>${asText(note.text)}</b>` : asText(note.text), bgcolor: "rgba(255, 255, 255, 0.7)",
    })),
  };
}

// Returns the outline of a band, with one closed shape for each stretch that has no gap.
function bandOutline({ x, y, low }) {
  const outline = { x: [], y: [] };
  let stretch = [];
  for (let i = 0; i <= x.length; i++) {
    if (y[i] != null && low[i] != null) {
      stretch.push(i);
    } else if (stretch.length) {
      const back = [...stretch].reverse();
      outline.x.push(...stretch.map((k) => x[k]), ...back.map((k) => x[k]), null);
      outline.y.push(...stretch.map((k) => y[k]), ...back.map((k) => low[k]), null);
      stretch = [];
    }
  }
  return outline;
}

// Returns Plotly's traces for one series.
function traces(series, chart) {
  const { style, colour } = series;
  const showsValuesOnHover = chart.x.ticks?.length !== 0;
  const values = chart.seconds ? "%{y}" : style === "rows" ? "%{x:.3g}" : "%{x}, %{y}";
  const trace = {
    x: series.x, y: series.y, name: asText(series.label), showlegend: Boolean(series.label), opacity: series.opacity,
    line: { color: colour, width: series.width, dash: series.is_dashed ? "dash" : "solid", shape: style === "steps" ? "hv" : "linear" },
    marker: { color: colour, size: style === "dots" ? series.width : 3 + 2 * series.width },
    mode: { dots: "markers", "line and dots": "lines+markers" }[style] ?? "lines",
  };
  if (series.hover) {
    trace.hovertext = series.hover.map(asText);
    trace.hovertemplate = `%{hovertext}${showsValuesOnHover ? `<br>${values}` : ""}<extra></extra>`;
  } else if (showsValuesOnHover) {
    trace.hovertemplate = values;
  } else {
    trace.hoverinfo = "skip";
  }

  if (style === "bars" || style === "rows") return [{ ...trace, type: "bar", orientation: style === "rows" ? "h" : "v" }];
  if (style === "rain") return [{ ...trace, yaxis: "y2", fill: "tozeroy", fillcolor: colour, showlegend: false, line: { color: colour, width: 1, shape: "hvh" } }];
  if (style !== "band") return [trace];
  const band = { ...trace, ...bandOutline(series), fill: "toself", fillcolor: colour, line: { width: 0 }, hovertemplate: null, hoverinfo: "skip" };
  if (!chart.seconds) return [band];
  // This trace is not seen. It gives the band's ends to the label under the pointer.
  return [band, { ...trace, showlegend: false, line: { width: 0 }, customdata: series.low, hovertemplate: "%{customdata} to %{y}" }];
}

// Returns the steps to draw from `first` to `last`: all of them, or else each stretch's extremes.
function stepsToDraw(chart, first, last) {
  const length = Math.ceil((last - first + 1) / STRETCHES);
  if (length <= 4) return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  const steps = new Set([first, last]);
  for (let start = first; start <= last; start += length) {
    for (const { y, style } of chart.series) {
      let lowest = start, highest = start;
      for (let i = start; i < start + length && i <= last; i++) {
        if (y[i] === null) continue;
        if (y[lowest] === null || y[i] < y[lowest]) lowest = i;
        if (y[highest] === null || y[i] > y[highest]) highest = i;
      }
      steps.add(highest);
      if (style === "line") steps.add(lowest);
    }
  }
  return [...steps].sort((a, b) => a - b);
}

// Draws a chart of time series, and returns its `zoom` as zooming.js describes it.
// That zoom's positions are the indexes of time steps, not dates.
async function drawTimeSeries(figure, plot, chart) {
  let total = 0;
  chart.seconds = chart.seconds_since_previous.map((seconds) => (total += seconds));
  const end = chart.seconds.length - 1;
  const timeOf = (step) => new Date(chart.seconds[step] * 1000).toISOString().slice(0, 19);
  const stepOf = (time) => ((Date.parse(`${time.slice(0, 10)}T${time.slice(11, 16) || "00:00"}Z`) / 1000 - chart.seconds[0]) / (chart.seconds[end] - chart.seconds[0])) * end;
  const views = Object.values(chart.views);
  let shown;

  function show(from, to) {
    const span = Math.min(end, Math.max(4, to - from));
    from = Math.max(0, Math.min(from, end - span));
    shown = [from, from + span];
    const [first, last] = shown.map(Math.round);
    const steps = stepsToDraw(chart, first, last);
    const x = steps.map(timeOf);
    const visible = chart.series.map((series) => ({ ...series, x, y: steps.map((i) => series.y[i]), low: series.low && steps.map((i) => series.low[i]) }));

    const layout = { ...chartLayout(chart, true), hovermode: "x unified" };
    const isDaily = chart.seconds[1] - chart.seconds[0] >= 86400;
    Object.assign(layout.xaxis, { type: "date", range: [x[0], x.at(-1)], hoverformat: isDaily ? "%Y-%m-%d" : "%Y-%m-%d %H:%M" });
    layout.yaxis.fixedrange = true;
    const rain = visible.find((series) => series.style === "rain");
    const values = visible.filter((series) => series !== rain).flatMap((series) => [...series.y, ...(series.low ?? [])]).filter((value) => value !== null);
    const low = values.reduce((a, b) => Math.min(a, b), Infinity), high = values.reduce((a, b) => Math.max(a, b), -Infinity);
    if (rain) {
      const most = Math.max(...rain.y) || 1;
      if (high > low) layout.yaxis.range = [low - 0.03 * (high - low), low + (high - low) / (1 - RAIN_SHARE)];
      layout.yaxis2 = {
        overlaying: "y", side: "right", range: [most / RAIN_SHARE, 0], tickvals: [0, Number(most.toPrecision(1))], showgrid: false, zeroline: false,
        fixedrange: true, automargin: true, color: rain.colour, title: { text: asText(rain.label), standoff: 4 },
      };
    }
    layout.shapes = Object.entries(chart.starts).filter(([, step]) => step > first && step < last).map(([name, step]) => ({
      type: "line", x0: timeOf(step), x1: timeOf(step), yref: "paper", y0: 0, y1: 1, line: { color: "#888", width: 1 },
      label: { text: name, textposition: "middle", textangle: -90, yanchor: "top" },
    }));
    return Plotly.react(plot, visible.flatMap((series) => traces(series, chart)), layout, CONFIG);
  }

  await show(...views[0]);
  plot.on("plotly_relayout", (change) => {  // the reader has dragged across the chart
    if (change["xaxis.range[0]"] && change["xaxis.range[1]"]) show(stepOf(change["xaxis.range[0]"]), stepOf(change["xaxis.range[1]"]));
  });
  figure.querySelectorAll("button").forEach((button) => button.addEventListener("click", () => show(...chart.views[button.textContent])));
  return { range: () => shown, show, reset: () => show(...views[0]) };
}

// Draws any other chart, and returns its `zoom`.
async function drawPlain(figure, plot, chart) {
  // Small charts have no legend. The text above them explains the colours.
  const showsLegend = !figure.closest(".small") && chart.series.some((series) => series.label);
  const draw = () => Plotly.react(plot, chart.series.flatMap((series) => traces(series, chart)), chartLayout(chart, showsLegend), CONFIG);
  await draw();
  return { range: () => plot.layout.xaxis.range, show: (from, to) => Plotly.relayout(plot, { "xaxis.range": [from, to] }), reset: draw };
}

async function drawChart(figure) {
  const chart = JSON.parse(await unpack(figure.dataset.chart));
  const plot = figure.querySelector(".plot");
  const draw = chart.seconds_since_previous ? drawTimeSeries : drawPlain;
  allowZooming(plot, await draw(figure, plot, chart));
}
