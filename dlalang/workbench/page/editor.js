// A text area with colours, line numbers, and errors in place.

const INDENT = "    ";

function kindOf(token, next) {
  if (token.startsWith("#")) return "comment";
  if (next === "(" && GIVEN.words.function.includes(token)) return "function";
  return ["keyword", "type"].find((kind) => GIVEN.words[kind].includes(token)) ?? "";
}

function colouredLine(text, number, marks) {
  const own = marks.filter(({ start }) => start[0] === number), line = make("div", { className: "line" });
  for (const { 0: token, index } of text.matchAll(/#.*|\w+|\s+|./gu)) {
    const mark = own.find(({ start, end }) => index + token.length > start[1] && (end[0] > number || index < end[1]));
    line.append(make("span", { className: `${kindOf(token, text[index + token.length])} ${mark?.severity ?? ""}` }, token));
  }
  if (own.length) line.append(make("span", { className: "remark" }, own[0].message));
  return line;
}

class Editor {
  constructor(onchange) {
    this.copy = make("pre", { ariaHidden: true });
    this.area = make("textarea", { ariaLabel: "Source", spellcheck: false, wrap: "off", autocapitalize: "off" });
    this.area.oninput = () => { this.paint([]); onchange(); };
    this.area.onscroll = () => this.copy.scrollTo(this.area.scrollLeft, this.area.scrollTop);
    this.area.onkeydown = (event) => this.press(event);
    this.list = make("div", { className: "marks" });
    this.element = make("div", {}, make("div", { className: "editor" }, this.copy, this.area), this.list);
  }

  get text() { return this.area.value; }
  set text(text) { this.area.value = text; this.area.oninput(); }

  // Enter keeps the indentation, and Tab adds to it. After Escape, Tab leaves the editor.
  press(event) {
    const line = this.text.slice(0, this.area.selectionStart).split("\n").at(-1);
    const typed = { Tab: INDENT, Enter: `\n${line.match(/^\s*/)[0]}${/^[^#]*:\s*$/.test(line) ? INDENT : ""}` }[event.key];
    const isLeaving = event.key === "Tab" && (event.shiftKey || this.lastKey === "Escape" || this.area.selectionStart !== this.area.selectionEnd);
    this.lastKey = event.key;
    if (!typed || isLeaving || event.isComposing) return;
    event.preventDefault();
    document.execCommand("insertText", false, typed); // Unlike setRangeText, it can be undone.
  }

  paint(marks) {
    this.copy.replaceChildren(...this.text.split("\n").map((text, number) => colouredLine(text, number, marks)));
    this.area.onscroll();
  }

  mark(marks) {
    this.paint(marks);
    this.list.replaceChildren(...marks.map(({ start, severity, message, hint }) =>
      button(`Line ${start[0] + 1}: ${message}. Hint: ${hint}`, () => this.goTo(start), severity)));
  }

  goTo([line, column]) {
    const offset = this.text.split("\n").slice(0, line).reduce((sum, text) => sum + text.length + 1, column);
    this.area.focus();
    this.area.setSelectionRange(offset, offset);
    this.reveal(this.copy.children[line]);
  }

  // Lines count from 1.
  highlight(number, reveals) {
    this.copy.querySelector(".current")?.classList.remove("current");
    const line = this.copy.children[number - 1];
    line?.classList.add("current");
    if (reveals) this.reveal(line);
  }

  reveal(line) {
    const { scrollTop, clientHeight } = this.area;
    if (line && (line.offsetTop < scrollTop || line.offsetTop > scrollTop + clientHeight - 40)) this.area.scrollTop = line.offsetTop - clientHeight / 2;
  }
}
