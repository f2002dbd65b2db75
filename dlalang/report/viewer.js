// A section of page.py as a chart with its controls, its winner and its table.

const RATES = ["gflops", "efficiency", "bandwidth"], TIMES = ["seconds", "cycles"], MOST_ROWS = 2000, SAVED_WIDTH = 1000;

// Strings among the children become text, never markup.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const labelled = (text, control) => make("label", {}, `${text} `, control);
const button = (text, onclick, className = "") => make("button", { type: "button", onclick, className }, text);
const soft = (...children) => make("p", { className: "soft" }, ...children);

// The choices are values, or pairs of a value and its text.
function menu(choices, properties = {}) {
  const options = choices.map((choice) => (Array.isArray(choice) ? new Option(choice[1], choice[0]) : new Option(choice)));
  return Object.assign(make("select", {}, ...options), properties);
}

function download(name, content, type) {
  const href = URL.createObjectURL(new Blob([content], { type }));
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function downloadPicture(svg, format) {
  const { width, height } = svg.viewBox.baseVal, text = new XMLSerializer().serializeToString(svg);
  if (format === "svg") return download("results.svg", text, "image/svg+xml");
  const canvas = make("canvas", { width: 2 * width, height: 2 * height });
  const onload = ({ target }) => {
    canvas.getContext("2d").drawImage(target, 0, 0, canvas.width, canvas.height);
    canvas.toBlob((blob) => download("results.png", blob, "image/png"));
  };
  make("img", { onload, src: `data:image/svg+xml,${encodeURIComponent(text)}` });
}

const stem = (name) => name.replace(/, (predicted|measured)\b/, "");

// A prediction and its measurement share a colour.
function styled(lines) {
  const stems = [...new Set(lines.map(({ name }) => stem(name)))];
  const isMixed = lines.some((line) => line.is_predicted !== lines[0].is_predicted);
  return lines.map((line) => {
    const number = stems.indexOf(stem(line.name)), lap = ["", "9 3", "2 3"][Math.floor(number / COLOURS.length) % 3];
    return { ...line, hue: colour(number), dashes: isMixed && line.is_predicted ? "5 4" : lap };
  });
}

// By the median at each place on the axis, the best first. Measurements outrank predictions.
function rankings(all, metric) {
  const lines = all.filter((line) => !line.is_wrong);
  const sign = RATES.includes(metric) ? -1 : 1, places = new Map(), measured = lines.filter((line) => !line.is_predicted);
  for (const line of [...RATES, ...TIMES].includes(metric) ? (measured.length ? measured : lines) : []) {
    for (const [at, s] of line.points) places.set(at, [...(places.get(at) ?? []), { line, ...s }]);
  }
  for (const entries of places.values()) entries.sort((a, b) => sign * (a.median - b.median));
  return places;
}

// At the end of the axis, or at its best place if that is free to choose, as a block size is.
function verdict(places, metric, { axis, is_axis_free }) {
  const isRate = RATES.includes(metric), leaders = [...places].sort(([, [a]], [, [b]]) => (isRate ? -1 : 1) * (a.median - b.median));
  const at = is_axis_free ? leaders[0]?.[0] : extremes([...places.keys()])[1], [first, second] = places.get(at) ?? [];
  if (!first?.median || !(second?.median || is_axis_free)) return "";
  const kind = first.line.is_predicted ? "predicted" : "measured";
  const best = `${isRate ? `Highest ${kind} rate` : `Shortest ${kind} time`}${axis ? ` at ${axis} = ${at}` : ""}: ${stem(first.line.name)}`;
  if (!second?.median) return best;
  const factor = Math.max(first.median / second.median, second.median / first.median).toFixed(2);
  if (first.low <= second.median && second.median <= first.high) return `${best}, with ${stem(second.line.name)} inside its band`;
  return `${best}, ahead of ${stem(second.line.name)} by a factor of ${factor}`;
}

function table(lines, axis, places) {
  const row = (tag, cells, className = "") => make("tr", { className }, ...cells.map((cell) => make(tag, {}, cell)));
  const all = lines.flatMap((line) => line.points.map(([at, s]) => ({ line, at, s }))).sort((a, b) => a.at - b.at);
  const rows = all.slice(0, MOST_ROWS).map(({ line, at, s }) => {
    const cells = [line.name, ...(axis ? [at] : []), line.is_predicted ? "predicted" : "measured", ...STATISTICS.map((name) => short(s[name]))];
    return row("td", cells, places.get(at)?.[0].line === line && lines.length > 1 ? "best" : "");
  });
  if (all.length > MOST_ROWS) rows.push(row("td", [`The CSV has ${all.length - MOST_ROWS} more rows.`]));
  return make("table", {}, row("th", ["series", ...(axis ? [axis] : []), "is", ...STATISTICS]), ...rows);
}

function diagramsOf(section) {
  if (!section.diagrams.length) return "";
  const key = soft("Blocks that a step ", make("span", { className: "read" }, "reads"), " and ", make("span", { className: "written" }, "writes"), ".");
  return make("div", {}, make("h3", {}, "Partitioning"), key, make("div", { innerHTML: section.diagrams.join("") }));
}

function viewer(section, showsTable = true) {
  const all = styled(section.lines), { axis } = section;
  const metric = menu(Object.entries(section.metrics), { className: "metric" }), statistic = menu(STATISTICS, { className: "statistic" });
  if (!all.some((line) => line.points.some(([, m]) => m.gflops?.max))) metric.value = "seconds";
  const logarithmic = make("input", { type: "checkbox" }), switches = all.map(() => make("input", { type: "checkbox", checked: true }));
  switches.forEach((box, number) => (box.style.accentColor = all[number].hue));
  const plot = make("div"), winner = make("p", { className: "winner" }), rows = make("div", { className: "scroll" }), summary = make("summary");

  const shown = () => all
    .filter((_, number) => switches[number].checked)
    .map((line) => ({ ...line, points: line.points.filter(([, m]) => metric.value in m).map(([at, m]) => [at, m[metric.value]]) }))
    .filter((line) => line.points.length);
  const picture = (width, notes) => {
    const title = `${section.metrics[metric.value]}, ${statistic.value}`;
    return chart(shown(), { width, axis, title, statistic: statistic.value, isLogarithmic: logarithmic.checked }, notes);
  };
  const save = (format) => shown().length && downloadPicture(picture(SAVED_WIDTH, [section.title, ...section.setups, section.caption]), format);
  const saveTable = () => download("results.csv", section.csv, "text/csv");
  const redraw = () => plot.replaceChildren(shown().length ? picture(plot.clientWidth || SAVED_WIDTH) : soft("There is nothing to show."));
  const refresh = () => {
    const lines = shown(), places = rankings(lines, metric.value);
    winner.textContent = verdict(places, metric.value, section);
    summary.textContent = `Table: ${section.metrics[metric.value]}`;
    rows.replaceChildren(table(lines, axis, places));
    redraw();
  };

  let width = 0;
  new ResizeObserver(() => width !== (width = plot.clientWidth) && requestAnimationFrame(redraw)).observe(plot);
  refresh();
  return make("section", { className: "viewer", onchange: refresh },
    make("h2", {}, section.title), soft(section.setups.join("\n")),
    make("div", { className: "controls" },
      labelled("Metric", metric), labelled("Statistic", statistic), make("label", { hidden: !axis }, logarithmic, "Logarithmic"),
      make("span", {}, button("PNG", () => save("png")), " ", button("SVG", () => save("svg")), " ", button("CSV", saveTable, "download"))),
    plot, make("div", { className: "legend" }, ...all.map((line, number) => make("label", {}, switches[number], line.name))),
    soft(section.caption, all.some((line) => line.dashes === "5 4") && axis ? " Predictions are dashed." : ""), winner,
    make("details", { open: showsTable }, summary, rows), diagramsOf(section));
}
