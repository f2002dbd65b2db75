"""Text to syntax tree. Only the form is checked here; names and shapes are the front ends' business."""

import re
import threading
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from dlalang import files, places
from dlalang.errors import suggestion
from dlalang.syntax import tree
from dlalang.syntax.builder import Builder
from dlalang.syntax.diagnostics import MOST_SHOWN, CompileError, Diagnostic, Source, Span
from dlalang.syntax.layout import Indenter, LayoutError

_NAMES = "names are ASCII letters, digits and _"
_HABITS = {
    "\\": "write inv(A) * B, which is computed by solving",
    "@": "write * for a matrix product",
    ".": "write A' for a transpose, and diag(x) * y for a product of elements",
}
_INVISIBLE = ("_NL", "_INDENT", "_DEDENT", "$END")
_DESCRIPTIONS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a quoted name",
    "_NL": "the end of the line",
    "$END": "the end of the text",
    "_INDENT": "an indented block",
    "_DEDENT": "the end of the block",
}
_STATEMENT_WORDS = ("traverse", "partition", "for", "if", "local")
_BEFORE_DECLARATION = re.compile(r"^(?=(?:operation|algorithm|contraction) )", re.MULTILINE)
_indenter = Indenter()
_one_at_a_time = threading.Lock()


def parse(name: str, text: str) -> tuple[tree.Declaration, ...]:
    declarations, diagnostics = parse_leniently(name, text)
    if diagnostics:
        raise CompileError(diagnostics)
    return declarations


def parse_leniently(name: str, text: str) -> tuple[tuple[tree.Declaration, ...], list[Diagnostic]]:
    """After a faulty line the parser starts over without it, to find more. The declarations are what is left."""
    source = Source(name, files.plain(text))
    declarations, done = _sound_beginning(source)
    if done > len(source.text):
        return declarations, []
    remaining = _blanked(source.text[:done]) + source.text[done:] + "\n"
    diagnostics: list[Diagnostic] = []
    while len(diagnostics) < MOST_SHOWN:
        outcome = _attempt(source, remaining, "file")
        if not isinstance(outcome, Diagnostic):
            return (*declarations, *outcome), diagnostics
        shorter = _without_block_at(remaining, outcome.span.start)
        diagnostics.append(outcome)
        if shorter == remaining:
            break
        remaining = shorter
    return (), diagnostics


def parse_choice(name: str, text: str) -> tree.Choice:
    """Composed algorithms, such as `m1(n1 | n2)`."""
    source = Source(name, files.plain(text))
    outcome = _attempt(source, source.text, "choice")
    if isinstance(outcome, Diagnostic):
        raise CompileError([outcome])
    return tuple(outcome)


@cache
def _lark() -> Lark:
    return Lark(
        (places.bundled("grammar") / "dla.lark").read_text(),
        start=["file", "choice"],
        parser="lalr",
        postlex=_indenter,
        propagate_positions=True,
        cache=str(places.code_cache() / "grammar"),
    )


def _sound_beginning(source: Source) -> tuple[tuple[tree.Declaration, ...], int]:
    """The declarations before the first faulty one, and where they end. After an edit, most need no parsing."""
    declarations: list[tree.Declaration] = []
    done = 0
    with _one_at_a_time, suppress(LayoutError, UnexpectedInput):
        for piece in _BEFORE_DECLARATION.split(source.text + "\n"):
            declarations += Builder(source, done).build(_parsed(piece))
            done += len(piece)
    return tuple(declarations), done


@lru_cache(maxsize=256)
def _parsed(piece: str) -> Tree[Token]:
    return _lark().parse(piece, start="file")


def _attempt(source: Source, text: str, start: str) -> Any:
    with _one_at_a_time:
        try:
            return Builder(source).build(_lark().parse(text, start=start))
        except LayoutError as fault:
            return Diagnostic(Span(source, fault.position, fault.position + 1), fault.message, fault.hint)
        except UnexpectedInput as fault:
            return _explain(source, fault)


def _explain(source: Source, fault: UnexpectedInput) -> Diagnostic:
    token = fault.token if isinstance(fault, UnexpectedToken) else None
    at_end = token is not None and token.type == "$END"
    start = len(source.text.rstrip()) if at_end else fault.pos_in_stream or 0
    if _indenter.open_brackets:
        opened = _indenter.open_brackets[0].start_pos or 0
        if at_end or "\n" in source.text[opened:start]:
            return Diagnostic(Span(source, opened, opened + 1), "this bracket is not closed", "close it")
    if token is None:
        assert isinstance(fault, UnexpectedCharacters)
        message = f"the character {fault.char!r} has no meaning here"
        return Diagnostic(Span(source, start, start + 1), message, _HABITS.get(fault.char, _NAMES))
    assert isinstance(fault, UnexpectedToken)
    found = _DESCRIPTIONS[token.type] if token.type in _INVISIBLE else f"'{token.value}'"
    expected = sorted(_describe(terminal) for terminal in fault.accepts or fault.expected)
    hint = "expected " + (", ".join(expected[:-1]) + " or " if len(expected) > 1 else "") + expected[-1]
    first_word = re.match(r"\s*(\w*)", source.text[source.text.rfind("\n", 0, start) + 1 :])
    keywords = [word.strip("'") for word in expected if word.strip("'").isalpha()]
    for word, known in ((token.value, keywords), (first_word[1] if first_word else "", _STATEMENT_WORDS)):
        if word not in known and (guess := suggestion(word, known)).endswith("?"):
            hint = guess
            break
    if token.value == "=":
        hint = "write an update with ':=', and a postcondition with '=='"
    end = start + (1 if token.type[0] in "_$" else len(token.value))
    return Diagnostic(Span(source, start, end), f"{found} is not expected here", hint)


def _describe(terminal: str) -> str:
    return _DESCRIPTIONS.get(terminal) or f"'{_lark().get_terminal(terminal).pattern.value}'"


def _without_block_at(text: str, position: int) -> str:
    """Blank the line at `position` and the lines nested in it. All other characters keep their places."""
    start = text.rfind("\n", 0, position) + 1
    block = re.compile(r"([\t ]*)[^\n]*(\n(\1[\t ][^\n]*|[\t ]*(#[^\n]*)?(?=\n)))*").match(text, start)
    assert block
    return text[:start] + _blanked(block[0]) + text[block.end() :]


def _blanked(text: str) -> str:
    return re.sub("[^\n]", " ", text)
