// The zoomable hydrograph. A charting library would add megabytes to every report for this one plot.
"use strict";
document.querySelectorAll(".hydrograph").forEach((box) => {
  const data = JSON.parse(box.querySelector("script").textContent);
  const canvas = box.querySelector("canvas");
  const pen = canvas.getContext("2d");
  const last = data.seconds.length - 1;
  // The margins around the plot, in pixels. Rain is drawn in the top one.
  const LEFT = 72, RIGHT = 12, BOTTOM = 42, TOP = data.rain ? 126 : 24;
  const subDaily = data.seconds[1] - data.seconds[0] < 86400;
  // The first and last time steps in view. They may be fractions.
  let from, to;
  // The time step under the pointer while the plot is being dragged.
  let dragged = null;

  const timeLabel = (i) =>
    new Date(data.seconds[i] * 1000).toISOString().slice(0, subDaily ? 16 : 10).replace("T", " ");
  const width = () => canvas.clientWidth - LEFT - RIGHT;
  const x = (i) => LEFT + ((i - from) / (to - from)) * width();
  const stepAt = (offset) => from + ((offset - LEFT) / width()) * (to - from);
  const visible = (values) => values.slice(Math.floor(from), Math.ceil(to) + 1).filter((v) => v !== null);
  const extreme = (pick, values) => values.reduce((a, b) => pick(a, b), values[0] ?? 0);

  // Moves the view to these time steps, as far as the record reaches, and draws it.
  function show(start, end) {
    const span = Math.min(last, Math.max(4, end - start));
    from = Math.max(0, Math.min(start, last - span));
    to = from + span;
    box.dataset.span = Math.round(span);
    draw();
  }

  function drawText(words, left, top, align = "center", colour = "#444") {
    pen.fillStyle = colour;
    pen.textAlign = align;
    pen.fillText(words, left, top);
  }

  function drawLine(x0, y0, x1, y1, colour) {
    pen.strokeStyle = colour;
    pen.lineWidth = 1;
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.lineTo(x1, y1);
    pen.stroke();
  }

  // Draws an axis with `low` at height `lowAt`, and returns the function from value to height.
  function axis(low, high, lowAt, highAt, label, ticks) {
    const range = high - low || 1;
    const y = (value) => lowAt + ((value - low) / range) * (highAt - lowAt);
    const power = 10 ** Math.floor(Math.log10(range / ticks));
    const gap = power * [1, 2, 5, 10].find((factor) => factor * power >= range / ticks);
    for (let tick = Math.ceil(low / gap); tick * gap <= low + range; tick++) {
      drawLine(LEFT, y(tick * gap), LEFT + width(), y(tick * gap), "#eee");
      drawText(Number((tick * gap).toPrecision(6)), LEFT - 6, y(tick * gap) + 4, "right");
    }
    pen.save();
    pen.rotate(-Math.PI / 2);
    drawText(label, -(lowAt + highAt) / 2, 14);
    pen.restore();
    return y;
  }

  // Calls `paint` with the steps of each stretch that has no gap.
  function stretches(values, paint) {
    let steps = [];
    for (let i = Math.floor(from); i <= Math.ceil(to) + 1; i++) {
      if (i <= Math.ceil(to) && values[i] != null) steps.push(i);
      else if (steps.length) {
        pen.beginPath();
        paint(steps);
        steps = [];
      }
    }
  }

  function draw() {
    const ratio = window.devicePixelRatio || 1;
    const floor = canvas.clientHeight - BOTTOM;
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    pen.scale(ratio, ratio);
    pen.font = "13px system-ui, sans-serif";
    const values = [data.observed, data.lower ?? data.predicted, data.upper ?? []].flatMap(visible);
    const y = axis(extreme(Math.min, values), extreme(Math.max, values), floor, TOP, data.label, 6);
    const rainY = data.rain && axis(0, extreme(Math.max, visible(data.rain)), 18, 100, data.rainLabel, 3);
    const ticks = Math.max(2, Math.floor(width() / 160));
    for (let k = 0; k < ticks; k++) {
      const i = Math.round(from + ((k + 0.5) / ticks) * (to - from));
      drawLine(x(i), floor, x(i), floor + 5, "#888");
      drawText(timeLabel(i), x(i), floor + 19);
    }
    drawText("Time", LEFT + width() / 2, floor + 38);
    drawText("observed", LEFT + width() - (data.upper ? 150 : 75), TOP - 8, "right", "#222");
    drawText(data.upper ? `${data.name}, with interval` : data.name, LEFT + width(), TOP - 8, "right", "#d55e00");
    drawLine(LEFT, floor, LEFT + width(), floor, "#888");

    pen.beginPath();
    pen.rect(LEFT, 0, width(), floor);
    pen.clip();
    if (data.rain) {
      const bar = Math.max(1, (0.8 * width()) / (to - from));
      pen.fillStyle = "#0072b2";
      stretches(data.rain, (steps) =>
        steps.forEach((i) => pen.fillRect(x(i) - bar / 2, 18, bar, rainY(data.rain[i]) - 18)));
    }
    pen.fillStyle = "#d55e0033";
    stretches(data.upper ?? [], (steps) => {
      steps.forEach((i) => pen.lineTo(x(i), y(data.upper[i])));
      steps.reverse().forEach((i) => pen.lineTo(x(i), y(data.lower[i])));
      pen.fill();
    });
    pen.lineWidth = 1.3;
    for (const [line, colour] of [[data.observed, "#222"], [data.predicted, "#d55e00"]]) {
      pen.strokeStyle = colour;
      stretches(line, (steps) => {
        steps.forEach((i) => pen.lineTo(x(i), y(line[i])));
        pen.stroke();
      });
    }
    for (const [part, start] of Object.entries(data.starts)) {
      drawLine(x(start), TOP, x(start), floor, "#888");
      drawText(part, x(start) + 5, TOP + 12, "left");
    }
  }

  // A calibration has no validation period, and may have no test period.
  const { validation, calibration, test = 0 } = data.starts;
  const peak = data.observed.indexOf(extreme(Math.max, data.observed.slice(test)), test);
  const views = {
    test: [test, last],
    validation: [validation, test],
    calibration: [calibration, test || last],
    all: [0, last],
    "largest test peak": [peak - 30, peak + 30],
  };
  box.querySelectorAll("button").forEach((button) => (button.onclick = () => show(...views[button.textContent])));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const centre = stepAt(event.offsetX), factor = event.deltaY > 0 ? 1.25 : 0.8;
    show(centre - (centre - from) * factor, centre + (to - centre) * factor);
  }, { passive: false });
  canvas.onpointerdown = (event) => (dragged = stepAt(event.offsetX));
  canvas.onpointerup = canvas.onpointerleave = () => (dragged = null);
  canvas.onpointermove = (event) => {
    const at = stepAt(event.offsetX), i = Math.round(at);
    if (dragged !== null) show(from + dragged - at, to + dragged - at);
    else if (data.predicted[i] != null)
      box.querySelector("output").textContent = `${timeLabel(i)}: observed ${data.observed[i]}, ` +
        `${data.name} ${data.predicted[i]}` + (data.upper ? ` (${data.lower[i]} to ${data.upper[i]})` : "");
  };
  window.addEventListener("resize", draw);
  show(...views.test);
});
