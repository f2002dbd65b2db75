"""Between lines and columns as typed, and offsets in the checked text, where pasted look-alikes are replaced."""

import re
from bisect import bisect_left, bisect_right
from itertools import accumulate
from typing import NamedTuple

from dlalang import files


class Position(NamedTuple):
    """From 0. Columns count UTF-16 units, as browsers and editors do."""

    line: int
    column: int


class Positions:
    def __init__(self, typed: str) -> None:
        self.lines = re.split(r"\r\n?|\n", typed)
        self.starts = [0, *accumulate(len(files.plain(line)) + 1 for line in self.lines[:-1])]

    @property
    def text(self) -> str:
        return "\n".join(self.lines)

    def offset(self, position: Position) -> int:
        number = min(position.line, len(self.lines) - 1)
        units = self.lines[number].encode("utf-16-le", "replace")[: 2 * position.column]
        return self.starts[number] + len(files.plain(units.decode("utf-16-le", "replace")))

    def position(self, offset: int) -> Position:
        number = bisect_right(self.starts, offset) - 1
        line, wanted = self.lines[number], offset - self.starts[number]
        count = bisect_left(range(len(line)), wanted, key=lambda count: len(files.plain(line[:count])))
        return Position(number, len(line[:count].encode("utf-16-le", "replace")) // 2)
