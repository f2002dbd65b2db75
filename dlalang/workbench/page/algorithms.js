// The view of a .dla file: the editor, the stepper, and curves that follow the text.

const CHECK_MS = 200, PREDICT_MS = 700, MOST_ERRORS = 3;
const FIRST_TEXT = `# A = L L'. Change anything, and the rest of the page follows.
operation cholesky(inout A: spd lower [n, n]):
    ensures lower(A) * lower(A)' == old(A)
    base potf2(L, A)
    reference potrf(L, A)

algorithm right_looking for cholesky:
    traverse A along southeast by b:
        A11 := cholesky(A11)
        A21 := A21 * inv(lower(A11))'
        A22 := A22 - A21 * A21'

algorithm bordered for cholesky:
    traverse A along southeast by b:
        A10 := A10 * inv(lower(A00))'
        A11 := A11 - A10 * A10'
        A11 := cholesky(A11)
`;

class Algorithms {
  constructor(view) {
    Object.assign(this, { view, subjects: [], sizes: {}, block: "64", blocks: "16:128:16", threads: "1", dtype: "d", ask: latestOnly() });
    this.predictSoon = delayed(() => this.isDue && this.start(false), PREDICT_MS);
    const checkSoon = delayed(() => this.check(), CHECK_MS);
    this.editor = new Editor(() => { this.subjects = []; this.file.note.textContent = this.errors.textContent = ""; checkSoon(); });
    this.file = new FileBar("algorithm", "cholesky.dla", () => ({ text: this.editor.text }), ({ text }) => (this.editor.text = text));
    this.file.input.onchange = checkSoon;
    this.stepper = new Stepper(this.editor, () => this.source);
    this.subjectMenu = make("select", { ariaLabel: "Operation", hidden: true, onchange: () => this.draw() });
    [this.fields, this.plots] = [make("div", { className: "fields" }), make("div", { className: "columns" })];
    [this.errors, this.notes] = [make("div"), soft()];
    this.buttons = [button("Predict", () => this.start(false)), button("Measure", () => this.start(true), "primary")];
    const library = menu([["", "From the library…"], ...GIVEN.operations], { ariaLabel: "From the library", onchange: ({ target }) => this.copy(target) });
    view.append(row(...this.file.controls, library, choice(DTYPES, this.dtype, (dtype) => { this.dtype = dtype; checkSoon(); }), this.subjectMenu, this.file.note),
      make("div", { className: "columns" }, this.editor.element, this.stepper.element),
      make("h2", {}, "Speed"), this.fields, row(...this.buttons, soft("Sizes with the same range grow together.")), this.errors, this.plots, this.notes);
    this.editor.text = FIRST_TEXT;
    this.file.markSaved();
    on("ended", (ended) => this.ended(ended));
    addEventListener("hashchange", this.predictSoon);
  }

  get subject() { return this.subjects.find(({ name }) => name === this.subjectMenu.value); }
  get source() { return { name: this.file.name, text: this.editor.text, dtype: this.dtype, subject: this.subjectMenu.value }; }

  get question() {
    const { name, ...source } = this.source, { block, blocks, threads } = this;
    return { ...source, block, blocks, threads, sizes: Object.fromEntries(this.subject.sizes.map((size) => [size, this.range(size)])) };
  }

  // Contractions are predicted by micro-benchmarks, which take too long to follow each edit.
  get isDue() {
    const isFree = job.state !== "running" || job.kind === "predict";
    return isFree && !this.view.hidden && this.subject?.is_operation && this.asked !== JSON.stringify(this.question);
  }

  range(size) { return this.sizes[size] ?? (this.subject.is_operation ? "100:500:100" : "16:48:16"); }

  async copy(library) {
    const name = library.value;
    library.value = "";
    if (!this.file.mayDiscard()) return;
    this.editor.text = await ask("library_text", { name });
    this.file.input.value = `my_${name}.dla`;
    this.file.markSaved();
  }

  async check() {
    const { subject, ...source } = this.source, { marks, subjects } = await this.ask("review", source);
    if (source.text !== this.editor.text) return;
    this.editor.mark(marks);
    this.subjects = subjects;
    if (subjects.length) this.subjectMenu.replaceChildren(...subjects.map(({ name }) => new Option(name, name, false, name === subject)));
    this.subjectMenu.hidden = this.subjectMenu.length < 2;
    this.draw();
  }

  draw() {
    const { subject } = this;
    this.stepper.element.classList.toggle("stale", !subject);
    this.stepper.element.inert = !subject;
    this.plots.classList.toggle("stale", !subject || this.drawn !== JSON.stringify(this.question));
    for (const one of this.buttons) one.disabled = !subject;
    if (!subject) return;
    const setter = (table, key) => (text) => { table[key] = text; this.draw(); };
    const blocks = [field("block size", entry(this.block, setter(this, "block"), 8)), field("block sizes to try", entry(this.blocks, setter(this, "blocks"), 14))];
    mirror(this.fields, make("div", {}, ...subject.sizes.map((size) => field(`range of ${size}`, entry(this.range(size), setter(this.sizes, size), 13))),
      ...(subject.is_operation ? blocks : []), field("threads", entry(this.threads, setter(this, "threads"), 5))));
    this.stepper.offer(subject.algorithms);
    this.predictSoon();
  }

  async start(measures) {
    if (!this.subject) return;
    const { question } = this, asked = (this.asked = JSON.stringify(question));
    const status = await ask("curves", { name: this.file.name, measures, question });
    this.running = { number: status.number, asked };
    follow(status);
  }

  ended({ number, state, result, error, notes }) {
    if (number === this.running?.number && state !== "stopped") {
      this.drawn = this.running.asked;
      const wrong = notes.filter((note) => note.startsWith("error:"));
      this.plots.replaceChildren(...(result ?? []).map((section) => viewer(section, false)));
      this.errors.replaceChildren(errorLine([error, ...wrong.slice(0, MOST_ERRORS)].filter(Boolean).join("\n")));
      this.notes.textContent = notes.filter((note) => !wrong.includes(note)).join("\n");
      this.plots.classList.toggle("stale", !this.subject || this.drawn !== JSON.stringify(this.question));
    }
    this.predictSoon();
  }
}
