"""The Matrix Market exchange format, dense or sparse."""

import re
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from dlalang.cli.data_files.cells import complaint, number
from dlalang.dtypes import Array
from dlalang.errors import InputError
from dlalang.native import cpu

_BANNER = re.compile(
    r"(?:\s*%.*\n)*?\s*%* *Matrix ?Market +(?=matrix\b|vector\b)(.*)|\s*%%MatrixMarket(.*)", re.IGNORECASE
)
_MIRRORS = {"general": None, "symmetric": np.positive, "hermitian": np.conjugate, "skew-symmetric": np.negative}


class _Kind(NamedTuple):
    is_sparse: bool
    width: int
    """Numbers in a value."""
    symmetry: str


def has_banner(text: str) -> bool:
    return _BANNER.match(text) is not None


def read_matrix(text: str, path: Path) -> Array:
    banner = _BANNER.match(text)
    assert banner
    words = (banner[1] or banner[2] or "").lower().split()
    numbered = enumerate(text[banner.end() :].split("\n"), 1 + banner[0].count("\n"))
    lines = [(n, line.split()) for n, line in numbered if line.strip() and not line.lstrip().startswith("%")]
    if len(words) != 4 or words[1] not in ("array", "coordinate") or words[3] not in _MIRRORS or not lines:
        raise InputError(
            f"{path}:1: expected '%%MatrixMarket matrix array|coordinate FIELD SYMMETRY' and a line of sizes"
        )
    kind = _Kind(words[1] == "coordinate", {"complex": 2, "pattern": 0}.get(words[2], 1), words[3])
    (line, sizes), *body = lines
    if len(sizes) != 2 + kind.is_sparse or not all(word.isdecimal() and len(word) < 19 for word in sizes):
        wanted = "rows, columns and entries" if kind.is_sparse else "rows and columns"
        raise InputError(f"{path}:{line}: expected the numbers of {wanted}")
    shape = int(sizes[0]), int(sizes[1])
    if kind.symmetry != "general" and shape[0] != shape[1]:
        raise InputError(f"{path}:{line}: a {kind.symmetry} matrix must be square")
    cpu.require_memory(32 * max(shape[0], 1) * max(shape[1], 1), f"reading {path}")
    count = 2 * kind.is_sparse + kind.width
    table = np.array([_reals(cells, count, f"{path}:{line}") for line, cells in body]).reshape(len(body), count)
    rows, columns = _places(table, shape, kind, path)
    if len(body) != (entries := int(sizes[2]) if kind.is_sparse else len(rows)):
        raise InputError(
            f"{path} has {len(body)} entries, but its header asks for {entries} of a {kind.symmetry} matrix"
        )
    values = _values(table, kind.width)
    matrix = np.zeros(shape, values.dtype)
    np.add.at(matrix, (rows, columns), values)
    if mirror := _MIRRORS[kind.symmetry]:
        beside = rows != columns
        if kind.is_sparse and len(
            both := np.intersect1d((rows * shape[0] + columns)[beside], columns * shape[0] + rows)
        ):
            row, column = divmod(int(both[0]), shape[0])
            raise InputError(
                f"{path} is {kind.symmetry}, yet lists both ({row + 1}, {column + 1}) and its mirror image"
            )
        np.add.at(matrix, (columns[beside], rows[beside]), mirror(values[beside]))
    return matrix


def write_matrix(file: BinaryIO, matrix: Array) -> None:
    field = {"c": "complex", "f": "real"}.get(matrix.dtype.kind, "integer")
    file.write(f"%%MatrixMarket matrix array {field} general\n{len(matrix)} {matrix.shape[1]}\n".encode())
    values = matrix.ravel("F").tolist()
    file.writelines((f"{x.real} {x.imag}\n" if field == "complex" else f"{x}\n").encode() for x in values)


def _reals(cells: list[str], count: int, place: str) -> list[float]:
    if len(cells) != count:
        raise InputError(f"{place}: expected {count} numbers, found {len(cells)}")
    values = []
    for cell in cells:
        value = number(cell)
        if isinstance(value, complex):
            raise InputError(f"{place}: '{cell[:40]}' is complex: the field 'complex' has two real numbers for that")
        if value is None:
            raise InputError(f"{place}: {complaint(cell)}")
        values.append(value)
    return values


def _places(table: Array, shape: tuple[int, int], kind: _Kind, path: Path) -> tuple[Array, Array]:
    if kind.is_sparse:
        places = table[:, :2]
        if not ((places >= 1) & (places <= shape) & (places == np.floor(places))).all():
            raise InputError(f"{path}: an entry lies outside the {shape[0]} x {shape[1]} matrix")
        rows, columns = places.T.astype(int) - 1
    elif kind.symmetry == "general":
        columns, rows = np.nonzero(np.ones(shape[::-1], bool))
    else:
        columns, rows = np.triu_indices(shape[0], 1 if kind.symmetry == "skew-symmetric" else 0)
    return rows, columns


def _values(table: Array, width: int) -> Array:
    if width == 2:
        return np.ascontiguousarray(table[:, -2:]).view(complex)[:, 0]
    return table[:, -1] if width else np.ones(len(table))
