"use strict";
const { sections, titles } = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["#1f6fb4", "#e07b16", "#2a9444", "#cc3333", "#8a5fbf", "#8c564b", "#d55fb0", "#6f6f6f", "#9a9b14", "#12a3b4"];
const WIDTH = 1000;
const tip = document.getElementById("tip");
const colour = (number) => COLOURS[number % COLOURS.length];
const short = (value) => String(Number(value.toPrecision(4)));

function draw(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

// Round numbers that span from low to high.
function ticks(low, high) {
  const rough = (high - low || 1) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.floor(low / step);
  return Array.from({ length: Math.max(Math.ceil(high / step) - first, 1) + 1 }, (_, i) => (first + i) * step);
}

function scale(marks, from, to) {
  return (value) => from + ((value - marks[0]) / (marks.at(-1) - marks[0])) * (to - from);
}

function explainOnHover(element, heading, statistics) {
  element.classList.add("value");
  element.onmousemove = (event) => {
    tip.textContent = [heading, ...Object.entries(statistics).map(([name, value]) => `${name}: ${short(value)}`)].join("\n");
    tip.hidden = false;
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 4)}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
  };
  element.onmouseleave = () => (tip.hidden = true);
}

function drawLines(svg, lines, axis, title, statistic) {
  const all = lines.flatMap((line) => line.points), banded = statistic !== "std";
  const most = (pick) => all.reduce((found, point) => Math.max(found, pick(point)), -Infinity);
  const xMarks = ticks(-most(([x]) => -x), most(([x]) => x)), yMarks = ticks(0, most(([, s]) => (banded ? s.max : s.std)));
  const x = scale(xMarks, 80, WIDTH - 25), y = scale(yMarks, 390, 10);
  svg.setAttribute("viewBox", `0 0 ${WIDTH} 435`);
  for (const mark of yMarks) {
    draw(svg, "line", { x1: 80, x2: WIDTH - 25, y1: y(mark), y2: y(mark), stroke: "#e3e6eb" });
    draw(svg, "text", { x: 72, y: y(mark) + 4, "text-anchor": "end" }, short(mark));
  }
  for (const mark of xMarks) draw(svg, "text", { x: x(mark), y: 408, "text-anchor": "middle" }, short(mark));
  draw(svg, "text", { x: WIDTH / 2 + 28, y: 428, "text-anchor": "middle" }, axis);
  draw(svg, "text", { transform: "translate(12 200) rotate(-90)", "text-anchor": "middle" }, title);
  const path = (points, name) => points.map(([at, s]) => `${x(at)},${y(s[name])}`).join(" ");
  for (const { points, number } of banded ? lines : []) {
    draw(svg, "polygon", { points: `${path(points, "min")} ${path([...points].reverse(), "max")}`, fill: colour(number), opacity: 0.12 });
  }
  for (const { name, points, number } of lines) {
    const dashes = ["", "6 3", "2 3"][Math.floor(number / COLOURS.length) % 3];
    draw(svg, "polyline", { points: path(points, statistic), fill: "none", stroke: colour(number), "stroke-width": 1.8, "stroke-dasharray": dashes });
    for (const [at, s] of points) {
      const dot = draw(svg, "circle", { cx: x(at), cy: y(s[statistic]), r: 3, fill: colour(number), stroke: "transparent", "stroke-width": 8 });
      explainOnHover(dot, `${name}, ${axis} = ${at}`, s);
    }
  }
}

function drawBars(svg, lines, title, statistic) {
  const marks = ticks(0, Math.max(...lines.map((line) => line.points[0][1][statistic]))), x = scale(marks, 300, WIDTH - 25);
  const height = 24 * lines.length;
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${height + 42}`);
  for (const mark of marks) {
    draw(svg, "line", { x1: x(mark), x2: x(mark), y1: 0, y2: height, stroke: "#e3e6eb" });
    draw(svg, "text", { x: x(mark), y: height + 16, "text-anchor": "middle" }, short(mark));
  }
  draw(svg, "text", { x: WIDTH / 2 + 140, y: height + 36, "text-anchor": "middle" }, title);
  lines.forEach(({ name, points: [[, s]], number }, row) => {
    draw(svg, "text", { x: 292, y: 24 * row + 16, "text-anchor": "end" }, name);
    explainOnHover(draw(svg, "rect", { x: 300, y: 24 * row + 4, width: x(s[statistic]) - 300, height: 16, fill: colour(number) }), name, s);
  });
}

for (const section of sections) {
  const view = document.getElementById("section").content.firstElementChild.cloneNode(true);
  const [metric, statistic] = view.querySelectorAll("select"), svg = view.querySelector(".chart");
  view.querySelector("h1").textContent = section.title;
  view.querySelector(".setup").textContent = section.setups.join("\n");
  view.querySelector(".download").href = URL.createObjectURL(new Blob([section.csv], { type: "text/csv" }));
  const known = new Set(section.lines.flatMap(([, line]) => line.flatMap(([, metrics]) => Object.keys(metrics))));
  for (const name of new Set([...Object.keys(titles), ...known])) if (known.has(name)) metric.add(new Option(titles[name] ?? name, name));
  const switches = section.lines.map(([name], number) => {
    const label = view.querySelector(".legend").appendChild(document.createElement("label"));
    const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true });
    box.style.accentColor = colour(number);
    label.append(box, name);
    return box;
  });
  const redraw = () => {
    svg.replaceChildren();
    const lines = section.lines
      .map(([name, line], number) => ({ name, number, points: line.filter(([, m]) => metric.value in m).map(([at, m]) => [at, m[metric.value]]) }))
      .filter((line) => line.points.length && switches[line.number].checked);
    if (!lines.length) return;
    const title = `${metric.selectedOptions[0].text}, ${statistic.value}`;
    if (section.axis) drawLines(svg, lines, section.axis, title, statistic.value);
    else drawBars(svg, lines, title, statistic.value);
  };
  view.onchange = redraw;
  const diagrams = view.querySelector(".diagrams");
  diagrams.hidden = !section.diagrams.length;
  diagrams.insertAdjacentHTML("beforeend", section.diagrams.join(""));
  document.querySelector("main").append(view);
  redraw();
}
