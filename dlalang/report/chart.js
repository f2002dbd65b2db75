"use strict";
// Lines and bars in SVG. Every style is an attribute, so that a saved picture looks the same.

const COLOURS = ["#1f6fb4", "#e07b16", "#2a9444", "#cc3333", "#8a5fbf", "#8c564b", "#d55fb0", "#6f6f6f", "#9a9b14", "#12a3b4"];
const GRID = "#e3e6eb", STATISTICS = ["median", "min", "max", "mean", "std"];
const colour = (number) => COLOURS[number % COLOURS.length];
const short = (value) => (value && Math.abs(value) < 1e-3 ? Number(value.toPrecision(4)).toExponential() : String(Number(value.toPrecision(4))));

function draw(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent ? parent.appendChild(element) : element;
}

function extremes(values) {
  return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
}

// About `count` round numbers that span from low to high.
function ticks(low, high, count) {
  const rough = (high - low || 1) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.floor(low / step);
  return Array.from({ length: Math.max(Math.ceil(high / step) - first, 1) + 1 }, (_, i) => (first + i) * step);
}

// The marks of an axis, and the function that places a value between `from` and `to`.
function axisOf(values, from, to, isLogarithmic) {
  const positive = values.filter((value) => value > 0), count = Math.max(3, Math.min(7, Math.abs(to - from) / 70));
  const between = (low, high, value) => from + ((value - low) / (high - low)) * (to - from);
  if (!isLogarithmic || !positive.length) {
    const marks = ticks(...extremes(values), count);
    return [marks, (value) => between(marks[0], marks.at(-1), value)];
  }
  const [least, most] = extremes(positive).map(Math.log10), low = Math.floor(least), high = Math.max(Math.ceil(most), low + 1);
  const marks = Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i));
  return [marks, (value) => between(low, high, Math.max(Math.log10(value), low))];
}

function explainOnHover(element, heading, statistics) {
  const tip = document.getElementById("tip") ?? document.body.appendChild(Object.assign(document.createElement("div"), { id: "tip", hidden: true }));
  element.classList.add("value");
  element.onmousemove = (event) => {
    tip.textContent = [heading, ...STATISTICS.map((name) => `${name}: ${short(statistics[name])}`)].join("\n");
    tip.hidden = false;
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 4)}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
  };
  element.onmouseleave = () => (tip.hidden = true);
}

// Like drawBars, it gives the height that it took.
function drawLines(svg, lines, { width, axis, title, statistic, isLogarithmic }) {
  const all = lines.flatMap((line) => line.points), isBanded = statistic !== "std", bottom = Math.min(380, Math.max(220, width / 2));
  const heights = all.flatMap(([, s]) => (isBanded ? [s.low, s[statistic], s.high] : [s.std]));
  const [xMarks, x] = axisOf(all.map(([at]) => at), 68, width - 20, isLogarithmic);
  const [yMarks, y] = axisOf([0, ...heights], bottom, 10, isLogarithmic);
  for (const mark of yMarks) {
    draw(svg, "line", { x1: 68, x2: width - 20, y1: y(mark), y2: y(mark), stroke: GRID });
    draw(svg, "text", { x: 62, y: y(mark) + 4, "text-anchor": "end" }, short(mark));
  }
  for (const mark of xMarks) draw(svg, "text", { x: x(mark), y: bottom + 18, "text-anchor": "middle" }, short(mark));
  draw(svg, "text", { x: width / 2 + 24, y: bottom + 36, "text-anchor": "middle" }, axis);
  draw(svg, "text", { transform: `translate(12 ${bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, title);
  const path = (points, name) => points.map(([at, s]) => `${x(at)},${y(s[name])}`).join(" ");
  for (const { points, hue } of isBanded ? lines : []) {
    draw(svg, "polygon", { points: `${path(points, "low")} ${path([...points].reverse(), "high")}`, fill: hue, opacity: 0.12 });
  }
  for (const { name, points, hue, dashes } of lines) {
    draw(svg, "polyline", { points: path(points, statistic), fill: "none", stroke: hue, "stroke-width": 1.8, "stroke-dasharray": dashes });
    for (const [at, s] of points) {
      const dot = { cx: x(at), cy: y(s[statistic]), r: points.length > 40 ? 1.5 : 3, fill: hue, stroke: "transparent", "stroke-width": 8 };
      explainOnHover(draw(svg, "circle", dot), `${name}, ${axis} = ${at}`, s);
    }
  }
  return bottom + 44;
}

function drawBars(svg, lines, { width, title, statistic }) {
  const height = 38 * lines.length, isBanded = statistic !== "std";
  const [marks, x] = axisOf([0, ...lines.flatMap(({ points: [[, s]] }) => (isBanded ? [s[statistic], s.high] : [s.std]))], 10, width - 24);
  for (const mark of marks) {
    draw(svg, "line", { x1: x(mark), x2: x(mark), y1: 0, y2: height, stroke: GRID });
    draw(svg, "text", { x: x(mark), y: height + 16, "text-anchor": "middle" }, short(mark));
  }
  draw(svg, "text", { x: width / 2, y: height + 34, "text-anchor": "middle" }, title);
  lines.forEach(({ name, points: [[, s]], hue }, row) => {
    const top = 38 * row + 18;
    draw(svg, "text", { x: 12, y: top - 4 }, name);
    explainOnHover(draw(svg, "rect", { x: 10, y: top, width: x(s[statistic]) - 10, height: 14, fill: hue }), name, s);
    if (isBanded) draw(svg, "line", { x1: x(s.low), x2: x(s.high), y1: top + 7, y2: top + 7, stroke: "#1d2430" });
  });
  return height + 42;
}

// With `notes`, the picture also holds them and its legend, and can stand alone.
function chart(lines, settings, notes) {
  const svg = draw(null, "svg", { class: "chart", role: "img", "aria-label": settings.title, fill: "#5b6574", "font-size": 12, "font-family": "system-ui, sans-serif" });
  draw(svg, "rect", { width: "100%", height: "100%", fill: "#fff" });
  let height = (settings.axis ? drawLines : drawBars)(svg, lines, settings);
  for (const { name, hue, dashes } of notes && settings.axis ? lines : []) {
    draw(svg, "line", { x1: 10, x2: 34, y1: height + 8, y2: height + 8, stroke: hue, "stroke-width": 2, "stroke-dasharray": dashes });
    draw(svg, "text", { x: 40, y: height + 12 }, name);
    height += 17;
  }
  for (const note of notes ?? []) draw(svg, "text", { x: 10, y: (height += 17) - 5 }, note);
  svg.setAttribute("viewBox", `0 0 ${settings.width} ${height + 2}`);
  return svg;
}
