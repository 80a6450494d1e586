"use strict";
// Draws scrolling trends on a canvas. A point is [time, value], and a null value leaves a gap.

const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];

function formatNumber(value) {
  if (value === null || value === undefined) return "–";
  return typeof value === "number" && !Number.isInteger(value) ? String(Number(value.toPrecision(5))) : String(value);
}

function formatTime(seconds, decimals) {
  const whole = Number(Math.abs(seconds).toFixed(decimals));
  const two = (number) => String(Math.floor(number)).padStart(2, "0");
  const days = whole >= 86400 ? `${Math.floor(whole / 86400)} d ` : "";
  const rest = (whole % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${seconds < 0 ? "-" : ""}${days}${two((whole / 3600) % 24)}:${two((whole / 60) % 60)}:${rest}`;
}

function decimalsOf(step) {
  return Math.min(9, Math.max(0, Math.ceil(-Math.log10(step) - 1e-9)));
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

function timeStep(least) {
  if (least < 1) return roundStep(least);
  return TIME_STEPS.find((step) => step >= least) ?? 86400 * roundStep(Math.max(1, least / 86400));
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.min(Math.floor(high / step + 1e-9) - first + 1, 50);
  return Array.from({ length: count || 0 }, (_, index) => (first + index) * step);
}

function valueRange(lines, fromZero, rows) {
  let [low, high] = [fromZero ? 0 : Infinity, -Infinity];
  for (const line of lines) {
    for (const [, value] of line.points) {
      if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  if (low > high) [low, high] = [0, 1];
  if (high - low <= 1e-9 * Math.max(1, Math.abs(high))) {
    const margin = Math.abs(high) / 10 || 1;
    [low, high] = [fromZero ? 0 : low - margin, high + margin];
  }
  const step = roundStep((high - low) / rows);
  return [Math.floor(low / step) * step, Math.ceil(high / step) * step, step];
}

function drawTrend(canvas, { lines, unit, from, to, marks, fromZero = false }) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, window.devicePixelRatio];
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  const [left, right, top, bottom] = [58, width - 6, 8, height - 20];
  const [low, high, step] = valueRange(lines, fromZero, height > 100 ? 4 : 2);
  const x = (time) => left + ((time - from) / (to - from)) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const rule = (x0, y0, x1, y1) => pen.stroke(new Path2D(`M${x0} ${y0}L${x1} ${y1}`));

  Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: "#5b6774", strokeStyle: "#e9edf1" });
  Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
  for (const value of multiples(step, low, high)) {
    rule(left, y(value), right, y(value));
    pen.fillText(String(Number(value.toPrecision(12))), left - 5, y(value), left - 18);
  }
  pen.textAlign = "center";
  const interval = timeStep(((to - from) * 85) / Math.max(right - left, 85));
  for (const time of multiples(interval, from, to)) {
    rule(x(time), top, x(time), bottom);
    if (x(time) < width - 28) pen.fillText(formatTime(time, decimalsOf(interval)), x(time), height - 8);
  }
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(unit, -(top + bottom) / 2, 6, height);
  pen.restore();

  pen.clip(new Path2D(`M${left} 0H${width}V${height}H${left}Z`));
  pen.strokeStyle = "#66737f";
  pen.setLineDash([2, 3]);
  for (const time of marks) rule(x(time), top, x(time), bottom);
  pen.setLineDash([]);
  Object.assign(pen, { lineWidth: 1.6, lineJoin: "round" });
  for (const line of lines) {
    pen.beginPath();
    let before = null;
    for (const [time, value] of line.points) {
      if (value !== null && before !== null && line.jumps) pen.lineTo(x(time), y(before));
      if (value !== null) pen[before === null ? "moveTo" : "lineTo"](x(time), y(value));
      before = value;
    }
    pen.strokeStyle = line.colour;
    pen.stroke();
  }
}
