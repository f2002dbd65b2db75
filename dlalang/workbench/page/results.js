// The view of results: any files in one chart.

class Results {
  constructor(view) {
    Object.assign(this, { chosen: [], list: make("div", { className: "files" }), shown: make("div"), ask: latestOnly() });
    view.append(this.list, this.shown);
    on("files", ({ results }) => this.offer(results));
    on("ended", (ended) => ended.kind === "experiment" && this.ended(ended));
  }

  offer(names) {
    const choose = (name) => (isIn) => { this.chosen = toggled(this.chosen, name, isIn); this.draw(); };
    this.chosen = this.chosen.filter((name) => names.includes(name));
    this.list.replaceChildren(...names.map((name) => tick(name, this.chosen.includes(name), choose(name))));
    if (!this.chosen.length) this.draw();
  }

  async draw() {
    const advice = this.list.children.length ? "Tick a file to see it, or several to overlay them." : "There are no results yet. Run an experiment, or save the --json output of a command in this folder.";
    if (!this.chosen.length) return this.shown.replaceChildren(soft(advice));
    const found = await this.ask("results", { names: this.chosen }).then(viewer, (error) => errorLine(error.message));
    if (this.chosen.length) this.shown.replaceChildren(found);
  }

  async ended({ state, output }) {
    this.chosen = [output];
    await refreshFiles();
    await this.draw();
    if (state === "done" && location.hash !== "#algorithms") location.hash = "results";
  }
}
