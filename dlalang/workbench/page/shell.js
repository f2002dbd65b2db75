// What the views share: requests, messages, the running job, fields and files.

const GIVEN = JSON.parse(document.getElementById("data").textContent), TOKEN = new URLSearchParams(location.search).get("token");
const POLL_MS = 400, CONFLICT = 409;
const news = new EventTarget();
const on = (topic, listener) => news.addEventListener(topic, ({ detail }) => listener(detail));
const announce = (topic, detail) => news.dispatchEvent(new CustomEvent(topic, { detail }));

async function ask(action, fields = {}) {
  const request = { method: "POST", headers: { Authorization: `Bearer ${TOKEN}` }, body: JSON.stringify(fields) };
  const response = await fetch(`/api/${action}`, request).catch(() => null);
  if (!response) throw new Error("The workbench does not answer. Has 'dlac serve' ended?");
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.json();
}

// Like ask, but an answer that a later call has overtaken never arrives.
function latestOnly() {
  let calls = 0;
  return (action, fields) => new Promise((resolve, reject) => {
    const own = ++calls;
    ask(action, fields).then((answer) => own === calls && resolve(answer), (error) => own === calls && reject(error));
  });
}

function delayed(action, milliseconds) {
  let timer;
  return () => { clearTimeout(timer); timer = setTimeout(action, milliseconds); };
}

function tell(text, isError = false) {
  const message = document.getElementById("message");
  Object.assign(message, { hidden: !text, className: isError ? "error" : "" }).firstChild.textContent = text;
}

const refreshFiles = async () => announce("files", await ask("files"));
const errorLine = (text) => (text ? make("p", { className: "error" }, text) : "");
const row = (...children) => make("div", { className: "controls" }, ...children);

// Makes the children of `old` like those of `fresh` in place, so that a click or a word that is under way is not lost.
function mirror(old, fresh) {
  const kept = [...old.childNodes], wanted = [...fresh.childNodes];
  kept.slice(wanted.length).forEach((node) => node.remove());
  wanted.forEach((node, place) => {
    const twin = kept[place];
    if (!twin) return old.append(node);
    if (twin.nodeName !== node.nodeName || node.nodeType === Node.TEXT_NODE) return twin.isEqualNode(node) || twin.replaceWith(node);
    const { value, checked, onchange, onclick, onsubmit } = node, isTyping = twin === document.activeElement && twin.type === "text";
    for (const name of twin.getAttributeNames()) if (!node.hasAttribute(name)) twin.removeAttribute(name);
    for (const name of node.getAttributeNames()) twin.setAttribute(name, node.getAttribute(name));
    mirror(twin, node);
    Object.assign(twin, { onchange, onclick, onsubmit }, onchange && !isTyping ? { value, checked } : {});
  });
}

// The job

let job = { number: 0, state: "none" };

async function follow(status) {
  if (status.number < job.number || (status.number === job.number && job.state !== "running")) return;
  const bar = document.getElementById("job"), [text, progress] = bar.children;
  job = status;
  bar.hidden = job.state !== "running";
  text.textContent = job.doing ?? "starting";
  if (job.share) progress.value = job.share;
  else progress.removeAttribute("value");
  if (job.state === "running") return setTimeout(async () => job === status && follow(await ask("job")), POLL_MS);
  const stopped = `Stopped at ${Math.floor(100 * (job.share ?? 0))}%. The results are partial, and Resume goes on from there.`;
  if (job.kind === "experiment") tell([job.error, job.state === "stopped" && stopped, ...job.notes].filter(Boolean).join("\n"), job.state === "failed");
  announce("ended", job);
}

// Fields

function field(name, control, note = "") {
  control.ariaLabel ??= name;
  return make("label", { className: "field" }, make("small", {}, name), control, make("small", {}, note));
}

function entry(value, onchange, least = 4, placeholder = "") {
  const size = Math.min(60, Math.max(least, String(value).length + 2));
  return make("input", { value, size, placeholder, spellcheck: false, onchange: ({ target }) => onchange(target.value.trim()) });
}

function choice(choices, value, onchange) {
  const all = choices.some((one) => (Array.isArray(one) ? one[0] : one) === value) ? choices : [...choices, value];
  return menu(all, { value, onchange: ({ target }) => onchange(target.value) });
}

function tick(text, checked, onchange) {
  return make("label", {}, make("input", { type: "checkbox", checked, onchange: ({ target }) => onchange(target.checked) }), text);
}

// Files

// The name of a file with its Open and Save. `content` gives the fields to save, and `show` takes those that were opened.
// `settled` waits for changes that are under way.
class FileBar {
  constructor(kind, name, content, show, settled = () => null) {
    Object.assign(this, { kind, content, show, settled, ending: name.slice(name.lastIndexOf(".")), stamps: new Map(), saved: null });
    this.input = make("input", { value: name, size: 16, ariaLabel: "File name", spellcheck: false });
    this.opener = make("select", { ariaLabel: "Open a file", onchange: () => this.open() });
    this.note = make("span", { className: "soft" });
    this.controls = [this.input, button("Save", () => this.save()), this.opener];
    on("files", (files) => this.opener.replaceChildren(new Option("Open…", ""), ...files[`${kind}s`].map((file) => new Option(file, file))));
    addEventListener("beforeunload", (event) => this.isChanged && event.preventDefault());
  }

  get name() { return this.input.value.trim().replace(/^[^.]+$/, `$&${this.ending}`); }
  get isChanged() { return this.saved !== JSON.stringify(this.content()); }
  markSaved() { this.saved = JSON.stringify(this.content()); this.note.textContent = ""; }
  mayDiscard() { return !this.isChanged || confirm(`Discard the changes to ${this.name}?`); }

  async open() {
    const name = this.opener.value;
    this.opener.value = "";
    if (!this.mayDiscard()) return;
    const answer = await ask(`open_${this.kind}`, { name });
    this.input.value = name;
    this.stamps = new Map([[name, answer.stamp]]);
    this.show(answer);
    this.markSaved();
    tell("");
  }

  async save(replaces = false) {
    await this.settled();
    const { name } = this, content = this.content(), saved = JSON.stringify(content);
    try {
      this.stamps = new Map([[name, await ask(`save_${this.kind}`, { name, ...content, known: this.stamps.get(name) ?? "", replaces })]]);
    } catch (error) {
      if (error.status !== CONFLICT) throw error;
      return confirm(`${error.message}. Replace it?`) && this.save(true);
    }
    this.saved = saved;
    this.note.textContent = `Saved ${name}`;
    tell("");
    await refreshFiles();
  }
}
