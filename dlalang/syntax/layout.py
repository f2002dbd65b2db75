"""Turns line ends into indentation tokens, and keeps track of brackets."""

from collections.abc import Iterator

from lark import Token
from lark.lark import PostLex

from dlalang import limits

_CLOSER = {"(": ")", "[": "]"}


class LayoutError(Exception):
    def __init__(self, position: int, message: str, hint: str) -> None:
        self.position, self.message, self.hint = position, message, hint


class Indenter(PostLex):
    """Unlike Lark's own, it compares indentation as text, so no width is assumed for a tab."""

    always_accept = ("_NL",)

    def __init__(self) -> None:
        self.open_brackets: list[Token] = []

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        self.open_brackets = []
        levels = [""]
        previous = ""
        for token in stream:
            if token.type != "_NL":
                self._track(token)
                yield token
            elif not self.open_brackets:
                yield token
                yield from _indentation(token, levels, opens_block=previous == ":")
            previous = token.value

    def _track(self, token: Token) -> None:
        if token.value in _CLOSER:
            self.open_brackets.append(token)
            if len(self.open_brackets) > limits.NESTING:
                raise too_deep(token.start_pos or 0)
        elif self.open_brackets and token.value == _CLOSER[self.open_brackets[-1].value]:
            self.open_brackets.pop()


def too_deep(position: int) -> LayoutError:
    return LayoutError(position, f"this nests deeper than the limit of {limits.NESTING}", "split it up")


def _indentation(line_end: Token, levels: list[str], opens_block: bool) -> Iterator[Token]:
    indent = line_end.value.rpartition("\n")[2]
    position = line_end.end_pos or 0
    if opens_block and len(indent.expandtabs()) > len(levels[-1].expandtabs()):
        levels.append(indent)
        if len(levels) > limits.NESTING:
            raise too_deep(position)
        yield Token.new_borrow_pos("_INDENT", indent, line_end)
    elif indent in levels:
        while levels[-1] != indent:
            levels.pop()
            yield Token.new_borrow_pos("_DEDENT", indent, line_end)
    elif len(set(indent + levels[-1])) > 1:
        raise LayoutError(
            position,
            "tabs and spaces are mixed, so the depth of this line is ambiguous",
            "indent all lines of a block with the same characters",
        )
    else:
        raise LayoutError(
            position,
            "this line is not level with any block above it",
            "line it up with its block; only a line that ends in ':' opens a new one",
        )
