"""Arrays in files: NumPy's formats, Matrix Market and CSV."""

import csv
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError

import numpy as np

from dlalang import files
from dlalang.dtypes import Array
from dlalang.errors import FileError, InputError
from dlalang.native import cpu

_WRITTEN = (".npy", ".npz", ".mtx", ".csv")
_MIRRORS = {"general": None, "symmetric": np.positive, "hermitian": np.conjugate, "skew-symmetric": np.negative}


def read(path: Path, name: str) -> Array:
    """The format is told from the content. From an archive comes the array `name`, or its only one."""
    content = files.read_bytes(path)
    if content.startswith((b"\x93NUMPY", b"PK")):
        return _numpy(content, path, name)
    text = files.plain(files.decode(content, str(path)))
    return _matrix_market(text, path) if text.lstrip().lower().startswith("%%matrixmarket") else _table(text, path)


def require_writable(path: Path) -> None:
    if path.suffix.lower() not in _WRITTEN:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(_WRITTEN)}")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise FileError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder is missing or read-only")
        )


def write(path: Path, name: str, array: Array) -> None:
    suffix = path.suffix.lower()
    if suffix in (".mtx", ".csv") and array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions, which {suffix} cannot hold: use .npy")
    matrix = array.reshape(-1, 1) if array.ndim < 2 else array
    with files.replacing(path) as file:
        if suffix == ".npy":
            np.save(file, array)
        elif suffix == ".npz":
            with zipfile.ZipFile(file, "w") as archive, archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
        elif suffix == ".csv":
            file.writelines((",".join(str(x).strip("()") for x in row) + "\n").encode() for row in matrix.tolist())
        else:
            field = {"c": "complex", "f": "real"}.get(array.dtype.kind, "integer")
            file.write(f"%%MatrixMarket matrix array {field} general\n{len(matrix)} {matrix.shape[1]}\n".encode())
            values = matrix.ravel("F").tolist()
            file.writelines((f"{x.real} {x.imag}\n" if field == "complex" else f"{x}\n").encode() for x in values)


def _numpy(content: bytes, path: Path, name: str) -> Array:
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        chosen = [name] if name in loaded.files else loaded.files
        array = loaded[chosen[0]] if len(chosen) == 1 else None
    except (ValueError, EOFError, OSError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged or holds no plain array: {error}") from None
    if not isinstance(array, np.ndarray):
        raise InputError(f"{path} has no array named {name}; it has: {', '.join(chosen[:10]) or 'nothing'}")
    return array


def _number(cell: str) -> float | complex | None:
    spelled = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", cell.strip())
    if "_" in spelled or not spelled.isascii():
        return None
    try:
        return complex(spelled.replace("i", "j")) if re.search(r"[\d.][ij]\)?$", spelled) else float(spelled)
    except ValueError:
        return None


def _numbers(cells: list[str], path: Path, line: int) -> list[float | complex]:
    values = list(map(_number, cells))
    if None in values:
        cell = cells[values.index(None)]
        raise InputError(
            f"{path}:{line}: " + (f"'{cell[:40]}' is not a number" if cell.strip() else "a value is missing")
        )
    return [value for value in values if value is not None]


def _matrix_market(text: str, path: Path) -> Array:
    banner = text.lstrip().partition("\n")[0].lower().split()
    lines = [
        (n, line.split()) for n, line in enumerate(text.split("\n"), 1) if line.strip() and line.lstrip()[0] != "%"
    ]
    if len(banner) != 5 or banner[2] not in ("array", "coordinate") or banner[4] not in _MIRRORS or not lines:
        raise InputError(
            f"{path}:1: expected '%%MatrixMarket matrix array|coordinate FIELD SYMMETRY' and a line of sizes"
        )
    sparse, width, mirror = (
        banner[2] == "coordinate",
        {"complex": 2, "pattern": 0}.get(banner[3], 1),
        _MIRRORS[banner[4]],
    )
    (number, header), *body = lines
    if len(header) != 2 + sparse or not all(word.isdecimal() and len(word) < 19 for word in header):
        raise InputError(f"{path}:{number}: expected the numbers of rows, columns{' and entries' * sparse}")
    shape = int(header[0]), int(header[1])
    cpu.require_memory(32 * max(shape[0], 1) * max(shape[1], 1), f"reading {path}")
    for number, cells in body:
        if len(cells) != 2 * sparse + width:
            raise InputError(f"{path}:{number}: expected {2 * sparse + width} numbers, found {len(cells)}")
    table = np.array([_numbers(cells, path, number) for number, cells in body]).real.reshape(
        len(body), 2 * sparse + width
    )
    if sparse:
        places = table[:, :2]
        if not ((places >= 1) & (places <= shape) & (places == np.floor(places))).all():
            raise InputError(f"{path}: an entry lies outside the {shape[0]} x {shape[1]} matrix")
        rows, columns = places.T.astype(int) - 1
    else:
        stored = np.tri(*shape, -(banner[4] == "skew-symmetric"), bool) if mirror else np.ones(shape, bool)
        columns, rows = np.nonzero(stored.T)
    if len(body) != (count := int(header[2]) if sparse else len(rows)) or (mirror and shape[0] != shape[1]):
        raise InputError(f"{path} has {len(body)} entries, but its header asks for {count} of a {banner[4]} matrix")
    values = table[:, -2] + 1j * table[:, -1] if width == 2 else table[:, -1] if width else np.ones(len(body))
    matrix = np.zeros(shape, values.dtype)
    np.add.at(matrix, (rows, columns), values)
    if mirror:
        np.add.at(matrix, (columns, rows), mirror(values) * (rows != columns))
    return matrix


def _table(text: str, path: Path) -> Array:
    """Lines of text above the numbers are a header. A column of labels under an empty corner is dropped."""
    lines = [
        (n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"') and line.lstrip()[0] != "#"
    ]
    last = re.sub(r'"[^"]*"', "x", lines[-1][1]).strip() if lines else ""
    separator = next((mark for mark in ";\t|," if mark in last), " ")
    separator = " " if separator == "," and re.search(r"\d +[-+\d]", last) else separator
    try:
        rows = [
            (n, next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))) for n, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}") from None
    while rows and all(not cells[-1].strip() for _, cells in rows):
        rows = [(n, cells[:-1]) for n, cells in rows]
    if rows and not rows[0][1][0].strip():
        rows = [(n, cells[1:]) for n, cells in rows[bool(len(rows) > 1 and rows[1][1][0].strip()) :]]
    cells_only = [cell.strip() for _, cells in rows for cell in cells]
    if any(re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", cell) for cell in cells_only):
        _require_decimal_commas(cells_only, path)
        rows = [(n, [cell.replace(",", ".") for cell in cells]) for n, cells in rows]
    while rows and all(_number(cell) is None for cell in rows[0][1]):
        rows.pop(0)
    if not rows:
        raise InputError(f"{path} holds no numbers: expected .npy, .npz, Matrix Market or CSV")
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(f"{path}:{number}: this row has {len(cells)} values, but the first has {len(rows[0][1])}")
    return np.array([_numbers(cells, path, number) for number, cells in rows])


def _require_decimal_commas(cells: list[str], path: Path) -> None:
    with_comma = [cell for cell in cells if "," in cell and re.match(r"[-+]?\d", cell)]
    points = [cell for cell in cells if re.fullmatch(r"[-+]?[\d,]*\.[\d,]+([eE][-+]?\d+)?", cell)]
    if points or all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma):
        example = (with_comma or points)[0]
        raise InputError(
            f"{path}: the comma in '{example}' may mark decimals or thousands: "
            f"save without thousands separators, with one decimal mark"
        )
