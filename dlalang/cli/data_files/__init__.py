"""Arrays in files: NumPy's formats, Matrix Market and CSV."""

import io
import os
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError

import numpy as np

from dlalang import files
from dlalang.cli.data_files import delimited, matrix_market
from dlalang.cli.data_files.packed import unpacked
from dlalang.dtypes import Array
from dlalang.errors import FileError, InputError
from dlalang.notices import log

_WRITTEN = (".npy", ".npz", ".mtx", ".csv")


def read(path: Path, name: str) -> Array:
    """The format is told from the content. From an archive comes the array `name`, or its only one."""
    content = unpacked(files.read_bytes(path), path, name)
    if content.startswith((b"\x93NUMPY", b"PK")):
        return _numpy(content, path, name)
    text = files.plain(files.decode(content, str(path)))
    if matrix_market.has_banner(text):
        return matrix_market.read_matrix(text, path)
    if ".mtx" in path.suffixes:
        log.warning("%s has no %%%%MatrixMarket banner, and is read as a plain table", path)
    return delimited.read_table(text, path)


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
            matrix_market.write_matrix(file, matrix)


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
