"""Tables for people and CSV for programs."""

import csv
import io
import math
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

_MOST_STYLED_ROWS = 500


class Table(NamedTuple):
    headers: Sequence[str]
    """A header that starts with `>` has its column set to the right."""
    rows: Sequence[Sequence[str]]
    title: str = ""
    key: Sequence[str] = ()
    """Lines below it that say what the columns mean."""

    def text(self) -> str:
        lines = [[header.lstrip(">") for header in self.headers], *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        pads = [str.rjust if header.startswith(">") else str.ljust for header in self.headers]
        body = (
            "  ".join(pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)).rstrip()
            for line in lines
        )
        return "\n".join(filter(None, [self.title, *body, *self.key]))

    def html(self) -> str:
        sides = ["right" if header.startswith(">") else "left" for header in self.headers]

        def row(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(sides, cells, strict=True)
            return "".join(f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>' for side, cell in pairs)

        head = row("th", [header.lstrip(">") for header in self.headers])
        body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in self.rows)
        key = "".join(f"<small>{escape(line)}</small><br>" for line in self.key)
        return f"<table><caption>{escape(self.title)}</caption><thead><tr>{head}</tr></thead>{body}</table>{key}"

    def shortened(self, most: int) -> "Table":
        if len(self.rows) <= most:
            return self
        return self._replace(rows=self.rows[:most], key=(f"... and {len(self.rows) - most:,} more rows", *self.key))


def print_table(table: Table) -> None:
    """Styled on a terminal that has room for it. Nothing is ever cut off."""
    width = max(map(len, table._replace(key=()).text().splitlines()), default=0)
    fits = width + len(table.headers) < shutil.get_terminal_size().columns
    if not (sys.stdout.isatty() and fits and len(table.rows) <= _MOST_STYLED_ROWS):
        print(table.text())
        return
    import rich.table
    from rich import box
    from rich.console import Console
    from rich.text import Text

    styled = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in table.headers:
        styled.add_column(Text(header.lstrip(">")), justify="right" if header.startswith(">") else "left")
    for row in table.rows:
        styled.add_row(*map(Text, row))
    title = [Text(table.title, "bold")] if table.title else []
    for part in (*title, styled, *(Text(line, "dim") for line in table.key)):
        Console().print(part)


def duration(seconds: float) -> str:
    """To three digits."""
    scale, unit = next((u for u in ((1, "s"), (1e-3, "ms"), (1e-6, "us")) if seconds >= u[0]), (1e-9, "ns"))
    value = seconds / scale
    return f"{value:.{max(0, 2 - int(math.log10(value))) if value >= 1 else 0}f} {unit}"


def amount(size: float) -> str:
    scale, unit = next((u for u in ((2**30, "GiB"), (2**20, "MiB"), (2**10, "KiB")) if size >= u[0]), (1, "B"))
    return f"{size / scale:.4g} {unit}"


def assignments(sizes: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={value}" for name, value in sizes.items())


def csv_text(records: Iterable[Mapping[str, Any]]) -> str:
    """Nested fields become columns such as `seconds.median`; sizes keep their bare names."""
    rows = [dict(_flattened(record, "")) for record in records]
    text = io.StringIO()
    headers = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([map(_inert, headers), *([_inert(row.get(key, "")) for key in headers] for row in rows)])
    return text.getvalue()


def _flattened(record: Mapping[str, Any], prefix: str) -> Iterable[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            bare = key == "sizes" and record.keys().isdisjoint(value)
            yield from _flattened(value, prefix if bare else f"{prefix}{key}.")
        else:
            yield prefix + key, " ".join(map(str, value)) if isinstance(value, list | tuple) else value


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
