// An algorithm update by update, with the blocks that each one reads and writes.

const SIDE = 230, THINNEST = 26;

// The corners of the part of a box that holds elements.
function corners(left, top, width, height, part) {
  const [right, bottom] = [left + width, top + height], side = Math.min(width, height), rim = Math.min(6, side / 2);
  if (part.endsWith("lower")) return [[left, top], [left + side, top + side], [left + side, bottom], [left, bottom]];
  if (part.endsWith("upper")) return [[left, top], [right, top], [right, top + side], [left + side, top + side]];
  if (part === "diagonal") return [[left, top], [left + rim, top], [right, bottom - rim], [right, bottom], [right - rim, bottom], [left, top + rim]];
  return [[left, top], [right, top], [right, bottom], [left, bottom]];
}

function operandPicture({ name, shape, part }, step, unit) {
  const [down, across] = shape.map((size) => Math.max(unit, THINNEST / Math.max(size, 1))), width = shape[1] * across, height = shape[0] * down;
  const svg = draw(null, "svg", { width: width + 2, viewBox: `-1 -1 ${width + 2} ${height + 24}`, role: "img", "aria-label": name });
  const place = ({ start, extent }) => [start[1] * across, start[0] * down, extent[1] * across, extent[0] * down];
  const own = (boxes) => boxes.filter((box) => box.operand === name && box.extent.every(Boolean));
  draw(svg, "polygon", { class: "stored", points: corners(0, 0, width, height, part).join(" ") });
  for (const box of own(step.touched).sort((a, b) => a.is_written - b.is_written)) {
    draw(svg, "polygon", { class: box.is_written ? "written" : "read", points: corners(...place(box), box.part).join(" ") });
  }
  for (const block of own(step.blocks)) {
    const [x, y, wide, high] = place(block);
    draw(svg, "rect", { x, y, width: wide, height: high });
    if (wide >= 6 * block.name.length && high >= 12) draw(svg, "text", { x: x + wide / 2, y: y + high / 2 }, block.name);
  }
  draw(svg, "text", { x: width / 2, y: height + 14 }, name);
  return svg;
}

class Stepper {
  // `source` gives the fields that name the text and its operation.
  constructor(editor, source) {
    Object.assign(this, { editor, source, values: {}, steps: [], ask: latestOnly() });
    this.algorithm = make("select", { ariaLabel: "Algorithm", onchange: () => { this.slider.value = 0; this.load(true); } });
    this.slider = make("input", { type: "range", min: 0, value: 0, ariaLabel: "Step", oninput: () => this.show(true) });
    [this.fields, this.picture] = [make("div", { className: "fields" }), make("div")];
    const move = (by) => () => { this.slider.valueAsNumber += by; this.show(true); };
    this.element = make("div", { className: "stepper", hidden: true }, make("h2", {}, "Step through"),
      make("div", { className: "fields" }, field("algorithm", this.algorithm), make("div", {}, this.fields)),
      row(button("Back", move(-1)), this.slider, button("Next", move(1))), this.picture);
    this.fields.style.margin = 0;
  }

  offer(names) {
    const { value } = this.algorithm;
    this.algorithm.replaceChildren(...names.map((name) => new Option(name, name, false, name === value)));
    if (this.algorithm.value !== value) this.slider.value = 0;
    this.element.hidden = !names.length;
    if (names.length) this.load(false);
  }

  async load(reveals) {
    const answer = await this.ask("steps", { ...this.source(), algorithm: this.algorithm.value, values: this.values });
    const change = (name) => (text) => { this.values[name] = Math.round(Number(text)) || 0; this.load(false); };
    mirror(this.fields, make("div", {}, ...Object.entries(answer.values).map(([name, value]) => field(name, entry(value, change(name))))));
    Object.assign(this, { operands: answer.operands, steps: answer.steps ?? [], isCutShort: answer.is_cut_short, error: answer.error });
    this.slider.max = Math.max(this.steps.length - 1, 0);
    this.show(reveals);
  }

  show(reveals) {
    const number = this.slider.valueAsNumber, step = this.steps[number];
    this.editor.highlight(step?.line ?? 0, reveals);
    if (!step) return this.picture.replaceChildren(errorLine(this.error ?? "It makes no call at these sizes."));
    const shown = this.operands.filter(({ name }) => step.blocks.some((block) => block.operand === name));
    const unit = (shown.length > 2 ? 0.65 * SIDE : SIDE) / Math.max(...shown.flatMap(({ shape }) => shape));
    const isIdle = !step.touched.some((box) => box.is_written && box.extent.every(Boolean));
    const where = `Step ${number + 1} of ${this.isCutShort ? "the first " : ""}${this.steps.length}${step.turns.length ? `, in turn ${step.turns.join(".")}` : ""}`;
    this.picture.replaceChildren(
      make("p", { className: "update" }, step.update),
      soft(`${where}: ${step.kernel}${isIdle ? ", on an empty block" : ""}. Colours: `, make("span", { className: "read" }, "read"), " ", make("span", { className: "written" }, "written")),
      make("div", { className: "operands" }, ...shown.map((operand) => operandPicture(operand, step, unit))));
  }
}
