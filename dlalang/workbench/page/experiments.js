// The view of an experiment. Its state is the content of the .toml file.

const USUAL_ROUTINES = ["ddot", "daxpy", "dgemv", "dger", "dtrsv", "dgemm", "dsyrk", "dtrsm", "dpotrf", "dgetrf", "dgeqrf"];
const DTYPES = [["s", "float32"], ["d", "float64"], ["c", "complex64"], ["z", "complex128"]];

// Settings that have their default are left out.
function assign(table, key, value) {
  if (value === "" || value === false || value.length === 0 || (value.constructor === Object && !Object.keys(value).length)) delete table[key];
  else table[key] = value;
}

const asNumber = (text) => (/^-?\d+(\.\d+)?$/.test(text) ? Number(text) : text);
const valuesText = (values) => (Array.isArray(values) ? values.join(", ") : String(values));
const valuesOf = (text) => (!text || text.includes(":") ? text : text.split(",").map((word) => asNumber(word.trim())));

function toggled(list, item, isIn) {
  return isIn ? [...list, item] : list.filter((other) => other !== item);
}

class Experiments {
  constructor(view) {
    this.settings = { repetitions: 10, threads: 1, range: { n: "50:500:50" }, series: [] };
    this.text = "";
    const show = ({ settings, text }) => { Object.assign(this, { settings, text }); this.edit(() => {}); };
    this.file = new FileBar("experiment", "study.toml", () => ({ settings: this.settings, text: this.text }), show, () => this.pending);
    this.file.markSaved();
    this.file.input.onchange = () => this.edit(() => {});
    Object.assign(this, { pending: Promise.resolve(), place: "here", slurm: "", jobs: "4", form: make("div") });
    view.append(row(...this.file.controls, this.file.note), this.form);
    on("ended", (ended) => ended.kind === "experiment" && this.edit(() => {}));
    this.edit(() => {});
  }

  // Changes take turns, since some wait for the server.
  edit(change) {
    const refusal = this.pending.then(change).then(() => "", (error) => error.message);
    this.pending = refusal.then(async (message) => {
      if (message || this.wasRefused) tell(message, true);
      this.wasRefused = Boolean(message);
      this.file.note.textContent = "";
      const shown = await ask("form", { name: this.file.name, settings: this.settings }).catch((error) => ({ error: error.message }));
      this.draw(shown);
    });
  }

  setter(table, key, convert = (text) => text) {
    return (value) => this.edit(() => assign(table, key, convert(value)));
  }

  draw({ series = [], error, samples, resumes }) {
    const cards = this.settings.series.map((one, number) => this.card(one, series[number] ?? {}));
    const isReady = !error && !series.some((one) => one.error);
    const parts = [
      make("h2", {}, "Ranges"), this.ranges(), make("h2", {}, "Series"), make("div", {}, ...cards), this.adder(),
      make("h2", {}, "Run"), this.conditions(), make("div", {}, errorLine(cards.length ? error : "")),
      row(make("button", { className: "primary", disabled: !isReady, onclick: () => this.run(null) }, "Run"),
        make("button", { hidden: !resumes || job.state === "running", onclick: () => this.run(resumes) }, `Resume ${resumes}`),
        soft(isReady ? `${samples.toLocaleString("en")} samples` : "")),
    ];
    mirror(this.form, make("div", {}, ...parts));
  }

  ranges() {
    const { settings } = this, pairs = Object.entries(settings.range ?? {});
    const put = (changed) => this.edit(() => assign(settings, "range", Object.fromEntries(changed(Object.entries(settings.range ?? {})))));
    const rows = pairs.map(([name, values], place) => make("div", { className: "fields" },
      field("variable", entry(name, (text) => put((all) => all.with(place, [text || name, all[place][1]])))),
      field(`values of ${name}`, entry(valuesText(values), (text) => put((all) => all.with(place, [all[place][0], valuesOf(text)])), 22), "first:last:step, or a list"),
      field("\u00a0", make("button", { ariaLabel: `Remove ${name}`, onclick: () => put((all) => all.toSpliced(place, 1)) }, "Remove"))));
    const fresh = [..."nmkbijlpq"].find((name) => !(name in (settings.range ?? {}))) ?? `v${pairs.length}`;
    return make("div", {}, ...rows, button("Add a range", () => put((all) => [...all, [fresh, "32:128:32"]])));
  }

  adder() {
    const add = (subject) => subject && this.edit(async () => {
      const size = Object.keys(this.settings.range ?? {})[0] ?? "100";
      this.settings.series.push(await ask("new_series", { name: this.file.name, subject, size }));
    });
    const other = make("input", { placeholder: "routine, operation, .dla file or einsum", size: 36, ariaLabel: "Another routine" });
    other.setAttribute("list", "subjects");
    const onsubmit = (event) => { event.preventDefault(); add(event.target[0].value); event.target[0].value = ""; };
    return make("div", {}, soft("Add a series:"), make("div", { className: "picks" }, ...USUAL_ROUTINES.map((name) => button(name, () => add(name)))),
      make("form", { className: "controls", onsubmit }, other, make("button", {}, "Add")));
  }

  card(series, shown) {
    const title = series.target ?? series.calls.map((call) => call.split(" ")[0]).join(", ");
    const remove = () => this.edit(() => (this.settings.series = toggled(this.settings.series, series, false)));
    const operands = shown.operands ?? [], cold = () => (series.cold === true ? operands : (series.cold || []));
    const ticks = operands.map((name) => tick(name, cold().includes(name), this.setter(series, "cold", (isCold) => toggled(cold(), name, isCold))));
    const further = ["setup", "sum", "parallel", "flops", "order"].filter((key) => key in series).map((key) => `${key} = ${JSON.stringify(series[key])}`);
    return make("section", { className: "card", ariaLabel: title },
      row(make("h3", {}, title), labelled("Label", entry(series.label ?? "", this.setter(series, "label"), 10)), button("Remove", remove)),
      ...(series.calls?.map((_, place) => this.call(series.calls, place, shown.calls?.[place] ?? [])) ?? this.target(series, shown)),
      make("div", { className: "controls", hidden: !ticks.length }, make("span", { className: "soft" }, "Cold, so out of the caches:"), ...ticks),
      soft(further.length ? `Also from the file: ${further.join("; ")}` : ""), errorLine(shown.error));
  }

  call(calls, place, fields) {
    if (!fields.length) return make("div", { className: "fields" }, field("call", entry(calls[place], this.setter(calls, place, (text) => text || calls[place]))));
    return make("div", { className: "fields" }, ...fields.map(({ name, value, choices, shape }) => {
      const change = (text) => this.edit(async () => (calls[place] = await ask("change_call", { call: calls[place], parameter: name, value: text })));
      const variables = Object.entries(this.settings.range ?? {}).filter(([, values]) => typeof values[0] === "string" && Array.isArray(values));
      return field(name, choices.length ? choice([...choices, ...variables.map(([variable]) => `{${variable}}`)], value, change) : entry(value, change), shape);
    }));
  }

  target(series, { sizes = [], algorithms = [] }) {
    const size = (name) => (text) => this.edit(() => {
      assign((series.sizes ??= {}), name, asNumber(text));
      assign(series, "sizes", series.sizes);
    });
    const chosen = () => series.algorithms ?? [], all = [...new Set([...algorithms, ...chosen()])];
    return [
      make("div", { className: "fields" }, ...sizes.map((name) => field(name, entry(series.sizes?.[name] ?? "", size(name), 6, "default"))),
        field("type", choice(DTYPES, series.dtype ?? "d", this.setter(series, "dtype")))),
      make("div", { className: "controls", hidden: !all.length }, make("span", { className: "soft" }, "Only these algorithms:"),
        ...all.map((name) => tick(name, chosen().includes(name), this.setter(series, "algorithms", (isIn) => toggled(chosen(), name, isIn))))),
    ];
  }

  conditions() {
    const { settings } = this, own = (key) => (value) => this.edit(() => (this[key] = value));
    const threads = (text) => (text.includes(",") ? valuesOf(text) : asNumber(text));
    const onSlurm = [field("jobs", entry(this.jobs, own("jobs"))), field("sbatch options", entry(this.slurm, own("slurm"), 24, "partition=short,time=30"))];
    return make("div", { className: "fields" },
      field("repetitions", entry(settings.repetitions ?? 10, this.setter(settings, "repetitions", asNumber), 8)),
      field("threads", entry(valuesText(settings.threads ?? 1), this.setter(settings, "threads", threads), 6), "or a list"),
      field("BLAS", choice([["", "default"], ...GIVEN.libraries], settings.blas ?? "", this.setter(settings, "blas"))),
      field("counters", entry(valuesText(settings.counters ?? []), this.setter(settings, "counters", (text) => text && valuesOf(text)), 14, "page-faults")),
      field("where", choice([["here", "here"], ["slurm", GIVEN.has_slurm ? "on Slurm" : "on Slurm (not found)"]], this.place, own("place"))),
      ...(this.place === "slurm" ? onSlurm : []));
  }

  async run(resumes) {
    await this.pending;
    const isOnSlurm = this.place === "slurm", { settings } = this;
    if (isOnSlurm && !/^\d+$/.test(this.jobs)) throw new Error(`'${this.jobs}' is not a number of jobs`);
    const status = await ask("run", { name: this.file.name, settings, resumes, jobs: isOnSlurm ? Number(this.jobs) : null, slurm: isOnSlurm ? this.slurm : null });
    tell("");
    follow(status);
  }
}
