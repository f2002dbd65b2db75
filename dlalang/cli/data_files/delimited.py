"""Tables of numbers with any usual separator. Whatever is not read as a number is reported."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dlalang.cli.data_files.cells import complaint, joined, marks_no_value, number
from dlalang.dtypes import Array
from dlalang.errors import InputError
from dlalang.notices import log

_THOUSANDS = r"[-+]?[1-9]\d{0,2}\.\d{3}"


class _Row(NamedTuple):
    line: int
    cells: list[str]
    text: str
    first_column: int = 1

    def without_first(self) -> "_Row":
        return self._replace(cells=self.cells[1:], first_column=self.first_column + 1)

    @property
    def is_blank(self) -> bool:
        return not any(self.cells)

    @property
    def is_text(self) -> bool:
        """One column may well be called NA, but not all."""
        return all(number(cell) is None for cell in self.cells) and not all(
            map(marks_no_value, filter(None, self.cells))
        )


def read_table(text: str, path: Path) -> Array:
    """Lines of text above the numbers are a header. A column of labels under an empty corner is dropped."""
    rows = _without_decimal_commas(_without_margins(_rows(text, path)), path)
    header: list[_Row] = []
    while rows and (rows[0].is_text or rows[0].is_blank):
        header.append(rows.pop(0))
    if not rows:
        raise InputError(f"{path} holds no numbers: expected .npy, .npz, Matrix Market or CSV")
    has_labels = _has_labels(header, rows)
    if _is_numeric_header(rows):
        header.append(rows.pop(0))
        has_labels = True
    if has_labels:
        rows = [row.without_first() for row in rows]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            counts = f"this row has {len(row.cells)} values, but the first has {len(rows[0].cells)}"
            raise InputError(f"{path}:{row.line}: {counts}")
    table = np.array([_numbers(row, path) for row in rows])
    _tell_reading(path, header, has_labels, rows, table)
    return table


def _rows(text: str, path: Path) -> list[_Row]:
    lines = [(n, joined(line)) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    plain = [line for _, line in lines if re.search(r"\w", line) and not line.lstrip().startswith("#")]
    separator = _separator(plain[-1] if plain else "")

    def cells(line: str) -> list[str]:
        found = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in found]

    try:
        width = len(cells(plain[-1])) if plain else 0
        rows = [(_Row(n, cells(line), line.strip()), line.lstrip().startswith("#")) for n, line in lines]
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}") from None
    return [row for row, is_marked in rows if not is_marked or _is_faulty_data(row.cells, width, separator)]


def _separator(line: str) -> str:
    line = re.sub(r'"[^"]*"', "x", line).strip()
    separator = next((mark for mark in ";\t|," if mark in line), " ")
    return " " if separator == "," and re.search(r"\d +[-+\d]", line) else separator


def _is_faulty_data(cells: list[str], width: int, separator: str) -> bool:
    """Whether a line that starts with # is no comment, but a row that starts with a spreadsheet's error."""
    if marks_no_value(cells[0]):
        return True
    rest_are_numbers = all(number(cell.replace(",", ".")) is not None for cell in cells[1:])
    is_row = len(cells) == width > 1 and separator != " " and rest_are_numbers
    return is_row and re.fullmatch(r"#[^\s\d.+-]\S*", cells[0]) is not None and number(cells[0].lstrip("#")) is None


def _without_margins(rows: list[_Row]) -> list[_Row]:
    """Empty rows and columns around the table. Those inside it are missing values."""
    filled = [place for place, row in enumerate(rows) if not row.is_blank]
    rows = rows[filled[0] : filled[-1] + 1] if filled else []
    while rows and all(not any(row.cells[-1:]) for row in rows):
        rows = [row._replace(cells=row.cells[:-1]) for row in rows]
    while rows and all(not any(row.cells[:1]) for row in rows):
        rows = [row.without_first() for row in rows]
    return rows


def _without_decimal_commas(rows: list[_Row], path: Path) -> list[_Row]:
    cells = [cell for row in rows for cell in row.cells]
    if not any("," in cell and number(cell.replace(",", ".")) is not None for cell in cells):
        return rows
    with_comma = [cell for cell in cells if "," in cell and re.match(r"[-+]?\d", cell)]
    points = [cell for cell in cells if re.fullmatch(r"[-+]?[\d,]*\.[\d,]+([eE][-+]?\d+)?", cell)]
    if points or all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma):
        raise InputError(
            f"{path}: the comma in '{(with_comma or points or cells)[0]}' may mark decimals or thousands: "
            "save without thousands separators, with one decimal mark"
        )
    return [row._replace(cells=[cell.replace(",", ".") for cell in row.cells]) for row in rows]


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _are_names(labels: list[str]) -> bool:
    return all(label and number(label) is None and not marks_no_value(label) for label in labels)


def _has_labels(header: list[_Row], rows: list[_Row]) -> bool:
    """Under an empty corner, as names, or as row numbers that R quotes or gives no heading."""
    width, labels = len(rows[0].cells), ["".join(row.cells[:1]) for row in rows]
    has_corner = any(not row.is_blank and not row.cells[0] and len(row.cells) == width for row in header[-2:])
    are_quoted = all(row.text.startswith('"') and not row.text.endswith('"') for row in rows)
    lacks_heading = bool(header) and len(header[-1].cells) == width - 1 > 1
    are_names = bool(header or len(rows) > 1) and _are_names(labels)
    return width > 1 and (has_corner or are_names or (_counts(labels) and (are_quoted or lacks_heading)))


def _is_numeric_header(rows: list[_Row]) -> bool:
    """An empty corner is a missing value, unless what lies under it cannot be data or both edges just count."""
    (corner, *headings), labels = rows[0].cells, ["".join(row.cells[:1]) for row in rows[1:]]
    if corner or not labels or not all(labels):
        return False
    return _are_names(labels) or (_counts(headings) and _counts(labels))


def _numbers(row: _Row, path: Path) -> list[float | complex]:
    values = []
    for column, cell in enumerate(row.cells, row.first_column):
        value = number(cell)
        if value is None:
            raise InputError(f"{path}:{row.line}: in column {column}, {complaint(cell)}")
        values.append(value)
    return values


def _tell_reading(path: Path, header: list[_Row], has_labels: bool, rows: list[_Row], table: Array) -> None:
    remarks = []
    if header:
        lines = f"line {header[0].line}" if len(header) == 1 else f"lines {header[0].line} to {header[-1].line}"
        remarks.append(f"{lines} as a header")
    if has_labels:
        remarks.append("the first column as labels")
    if not header and _may_be_header(rows):
        remarks.append(f"line {rows[0].line} as numbers too; if it is a header, start it with #")
    remarks += _doubts(rows)
    if remarks:
        log.warning("%s is read as %d x %d, with %s", path, *table.shape, " and ".join(remarks))


def _doubts(rows: list[_Row]) -> Iterator[str]:
    cells = [cell for row in rows for cell in row.cells]
    if len(rows[0].cells) == 1 and rows[-1].line - rows[0].line >= len(rows):
        yield "the lines between its numbers left out"
    if all(re.fullmatch(r"[-+]?\d+,\d+", row.text) for row in rows) and len(rows[0].cells) == 2:
        yield "the commas as separators; if they mark decimals, end each line with ;"
    dotted = [cell for cell in cells if "." in cell]
    has_commas = any("," in row.text for row in rows)
    if ";" in rows[0].text and dotted and not has_commas and all(re.fullmatch(_THOUSANDS, cell) for cell in dotted):
        yield f"the point in {dotted[0]} as a decimal mark"


def _may_be_header(rows: list[_Row]) -> bool:
    """Whole numbers that count from 0, that count above fractions, or that stand above nothing but fractions."""
    whole = [[re.fullmatch(r"[-+]?\d+", cell) is not None for cell in row.cells] for row in rows]
    below, first = [is_whole for row in whole[1:] for is_whole in row], rows[0].cells
    if below and all(below):
        return first[:2] == ["0", "1"] and _counts(first)
    return bool(below) and all(whole[0]) and (_counts(first) or not any(below))
