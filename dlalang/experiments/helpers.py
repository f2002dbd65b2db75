"""The Sampler's helper kernels, which fill, read and write matrices. They are queued like any call."""

import ctypes
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dlalang import files
from dlalang.dtypes import Array
from dlalang.errors import Error, InputError
from dlalang.experiments.binding import Lookup, arguments_of
from dlalang.experiments.routines import Parameter, Routine
from dlalang.measure import sampler
from dlalang.native import runtime
from dlalang.native.blas import Blas

_SIGNATURES = {
    "memset": "m n alpha A ld",
    "trmemset": "uplo diag n alpha A ld",
    "gerand": "m n A ld",
    "porand": "uplo n A ld",
    "readfile": "path m n A ld info",
    "writefile": "path m n A ld info",
}
_NAME = re.compile(f"([isdcz]?)({'|'.join(_SIGNATURES)})")
_KINDS = {"": "void", "i": "int", "s": "float", "d": "double", "c": "float", "z": "double"}
NAMES = tuple(f"d{name}" for name in _SIGNATURES)
_random = np.random.default_rng()


def element_type(letter: str, blas: Blas) -> np.dtype[Any]:
    return blas.integer if letter == "i" else np.dtype({"": "u1", "s": "f4", "d": "f8", "c": "c8", "z": "c16"}[letter])


def random_values(count: int, dtype: np.dtype[Any]) -> Array:
    """Reals between 0 and 1, and integers that are not negative."""
    if dtype.kind in "iu":
        return _random.integers(0, np.iinfo(dtype).max, count, dtype)
    real = np.empty(0, dtype).real.dtype
    return _random.random(count * dtype.itemsize // real.itemsize, real).view(dtype)


def helper(name: str) -> Routine | None:
    form = _NAME.fullmatch(name)
    if not form or (not form[1] and not name.endswith("file")) or name == "iporand":
        return None
    kinds = dict.fromkeys(("uplo", "diag", "path"), "char") | dict.fromkeys(("alpha", "A"), _KINDS[form[1]])
    return Routine(name, tuple(Parameter(word, kinds.get(word, "int")) for word in _SIGNATURES[form[2]].split()))


def bind_helper(
    routine: Routine, words: Sequence[str], blas: Blas, lookup: Lookup, complain: Callable[[str], None]
) -> sampler.Step:
    letter, job = (
        (_NAME.fullmatch(routine.name) or ("", "", ""))[1],
        (_NAME.fullmatch(routine.name) or ("", "", ""))[2],
    )
    dtype = element_type(letter, blas)
    given = dict(zip(routine.kernel_words(), arguments_of(routine, words, blas, lookup), strict=True))
    text = dict(zip(routine.kernel_words(), words, strict=False))

    def first(name: str, kind: np.dtype[Any]) -> Array:
        if given[name].nbytes < kind.itemsize:
            raise InputError(f"{name} of {routine.name} is empty")
        return given[name].view(np.uint8)[: kind.itemsize].view(kind)

    rows, columns, ld = (int(first(name, blas.integer)[0]) for name in ("m" if "m" in given else "n", "n", "ld"))
    span = ((columns - 1) * ld + rows) * bool(rows and columns)
    if min(rows, columns) < 0 or ld < rows or span * dtype.itemsize > given["A"].nbytes:
        raise InputError(f"a {rows} x {columns} matrix with leading dimension {ld} does not fit in {text['A']}")
    matrix = np.ndarray((rows, columns), dtype, given["A"], strides=(dtype.itemsize, ld * dtype.itemsize))
    alpha, info = (
        first("alpha", dtype) if "alpha" in given else None,
        first("info", blas.integer) if "info" in given else None,
    )

    def act() -> int:
        try:
            if info is not None:
                info[0] = -1
                _transfer(job, Path(text["path"]), matrix)
                info[0] = 0
            else:
                _fill(matrix, alpha, text.get("uplo", "").upper()[:1], text.get("diag", "").upper()[:1] == "U")
        except (Error, MemoryError) as error:
            complain(str(error))
        return 0

    callback = ctypes.CFUNCTYPE(ctypes.c_ssize_t)(act)
    return sampler.step(runtime.address_of(callback), keeps=callback)


def _fill(matrix: Array, alpha: Array | None, uplo: str, unit: bool) -> None:
    values = random_values(matrix.size, matrix.dtype).reshape(matrix.shape) if alpha is None else alpha[0]
    lower = np.tri(len(matrix), k=-unit, dtype=bool) if uplo else np.True_
    np.copyto(matrix, values, where=lower if uplo == "L" else lower.T)
    if uplo and alpha is None:
        np.fill_diagonal(matrix, matrix.diagonal().real + len(matrix) * (1 + (matrix.dtype.kind == "c")))


def _transfer(job: str, path: Path, matrix: Array) -> None:
    if job == "writefile":
        with files.replacing(path) as file:
            file.write(matrix.tobytes("F"))
        return
    content = files.read_bytes(path)
    if len(content) < matrix.nbytes:
        raise InputError(f"{path} has {len(content):,} bytes, and the matrix needs {matrix.nbytes:,}")
    matrix[...] = np.frombuffer(content, matrix.dtype, matrix.size).reshape(matrix.shape, order="F")
