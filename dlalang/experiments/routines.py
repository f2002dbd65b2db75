"""The prototypes of all BLAS and LAPACK routines, from the headers, and what the kernel table adds to them."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.errors import InputError, suggestion
from dlalang.kernels.blas import BLAS
from dlalang.kernels.lapack import LAPACK
from dlalang.kernels.spec import FLAG_VALUES, Content, Kernel, choose
from dlalang.kernels.table import KERNELS
from dlalang.native import blas_search

_PROTOTYPE = re.compile(r"(?:BLASFUNC\((\w+)\)|\bLAPACK_(\w+?)(?:_base)?)\s*\(([^()]*)\)\s*;")
_KINDS = (("char", "char"), ("double", "double"), ("float", "float"), ("int|logical", "int"))


class Parameter(NamedTuple):
    name: str
    kind: str
    """`char`, `int`, `float`, `double` or `void`. A complex number is two reals."""


class Need(NamedTuple):
    """An operand as a call uses it. Counts are in elements of the routine's type."""

    rows: int
    columns: int
    leading: int
    written: bool
    content: Content

    @property
    def span(self) -> int:
        return (self.columns - 1) * self.leading + self.rows if self.rows and self.columns else 0


class Routine(NamedTuple):
    name: str
    parameters: tuple[Parameter, ...]
    kernel: Kernel | None = None
    dtype: DType = DType.D

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{kind} *{name}' for name, kind in self.parameters)})"

    def needs(self, values: Mapping[str, int | str]) -> dict[str, Need]:
        """From the flags and integers of a call. Empty if the routine's shapes are not known."""
        kernel = self.kernel
        if kernel is None or kernel.hidden_sizes or not all(name in values for name in (*kernel.flags, *kernel.sizes)):
            return {}
        flags, sizes = self.flags(values), {size: int(values[size]) for size in kernel.sizes}
        for size in (size for size in sizes if sizes[size] < 0):
            raise InputError(f"{size} of {self.name} is {sizes[size]}: sizes cannot be negative")
        found = {}
        for operand in kernel.operands:
            shape = [int(size.evaluate(sizes)) for size in choose(operand.shape, flags)]
            step = abs(int(values.get(f"inc{operand.name}", 1)))
            rows, columns, leading = (
                (*shape, int(values.get(f"ld{operand.name}", shape[0]))) if len(shape) == 2 else (1, sum(shape), step)
            )
            if len(shape) == 2 and leading < max(rows, 1):
                raise InputError(f"ld{operand.name} of {self.name} is {leading}, but {operand.name} has {rows} rows")
            found[operand.name] = Need(rows, columns, leading, operand.is_written, operand.content)
        if "work" in self.kernel_words() and "lwork" not in values:
            found["work"] = Need(int(kernel.workspace[0].length.evaluate(sizes)), 1, 0, True, Content.ANY)
        elif "lwork" in values:
            found["work"] = Need(max(int(values["lwork"]), 1), 1, 0, True, Content.ANY)
        return found

    def kernel_words(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def flags(self, values: Mapping[str, int | str]) -> dict[str, str]:
        assert self.kernel
        found = {name: str(values[name]).upper()[: 2 if name == "isgn" else 1] for name in self.kernel.flags}
        for name in (name for name in found if found[name] not in FLAG_VALUES[name] and name != "part"):
            raise InputError(f"{name} of {self.name} is {values[name]}: use {' or '.join(FLAG_VALUES[name])}")
        return found

    def flops(self, values: Mapping[str, int | str]) -> float | None:
        if not self.kernel or not self.needs(values):
            return None
        sizes = {size: int(values[size]) for size in self.kernel.sizes}
        return float(self.kernel.count_flops(tuple(self.flags(values).values()), sizes, self.dtype))


@cache
def _prototypes() -> dict[str, tuple[Parameter, ...]]:
    include = blas_search.locate(blas_search.DEFAULT).parent.parent / "include"
    found = {}
    for header in ("f77blas.h", "lapack.h"):
        text = re.sub(r"(?s)#ifdef LAPACK_FORTRAN_STRLEN_END.*?#endif|/\*.*?\*/", "", (include / header).read_text())
        for blas_name, lapack_name, listed in _PROTOTYPE.findall(text):  # Of several forms, the last is the usual one.
            found[blas_name or lapack_name] = tuple(
                _parameter(part, n) for n, part in enumerate(listed.split(",")) if part.strip() not in ("", "void")
            )
    return found


def _parameter(text: str, place: int) -> Parameter:
    declared, star, name = text.rpartition("*")
    kind = next((kind for pattern, kind in _KINDS if re.search(pattern, declared)), "void")
    return Parameter(name.strip() if star and name.strip() else f"argument{place + 1}", kind)


@cache
def _known_kernels() -> dict[str, tuple[Kernel, DType]]:
    """Of most routines for reflectors, the table has only some forms."""
    whole = (*BLAS, *LAPACK, KERNELS["geqr2"], KERNELS["geqrf"])
    return {kernel.routine(dtype): (kernel, dtype) for kernel in whole for dtype in DType}


def routine_names() -> list[str]:
    return sorted({*_prototypes(), *_known_kernels()})


def routine(name: str, others: Sequence[str] = ()) -> Routine:
    """`others` are further names to suggest."""
    parameters = _prototypes().get(name)
    kernel, dtype = _known_kernels().get(name, (None, DType.D))
    words = (
        [w for w in kernel.arguments(dtype) if not (kernel.name.startswith("dot") and w in ("alpha", "beta", "r"))]
        if kernel
        else []
    )
    if kernel and parameters is None:
        parameters = tuple(Parameter(word, _kind_of(word, kernel, dtype)) for word in words)
    if parameters is None:
        raise InputError(f"'{name}' is not a routine of BLAS or LAPACK: {suggestion(name, [*others, *_prototypes()])}")
    if len(words) != len(parameters):
        return Routine(name, parameters)
    return Routine(
        name, tuple(Parameter(word, p.kind) for word, p in zip(words, parameters, strict=True)), kernel, dtype
    )


def _kind_of(word: str, kernel: Kernel, dtype: DType) -> str:
    if word in kernel.flags:
        return "char" if FLAG_VALUES[word][0].isalpha() else "int"
    is_data = word in (
        *kernel.scalars,
        "work",
        "scale",
        *(o.name for o in kernel.operands if o.content is not Content.PIVOTS),
    )
    return "int" if not is_data else "float" if dtype.real is DType.S else "double"
