"""`dlalang.load`."""

import os
from typing import Any

from dlalang.api.targets import ContractionTarget, OperationTarget, Target
from dlalang.compiler import COMPILER
from dlalang.dtypes import DType
from dlalang.errors import DataTypeError, InputError
from dlalang.native.threads import thread_count
from dlalang.sources.opening import open_source
from dlalang.sources.operations import OperationSource
from dlalang.sources.options import Options


@COMPILER.at_work()
def load(
    target: str | os.PathLike[str],
    *,
    dtype: Any = None,
    threads: int | None = None,
    blas: str | None = None,
    backend: str = "jit",
    order: str = "C",
    raw: bool = False,
    verify: bool = True,
) -> Target:
    """A library operation, a .dla file (`file.dla:name` picks one of several), or an einsum string.

    Without `dtype`, predictions are for float64 and calls take the type of their arrays.
    `order` is the layout of an einsum string. With `raw`, runs keep disturbed samples too.
    Without `verify`, algorithms are not first tried on small problems.
    """
    if not isinstance(target, str | os.PathLike):
        raise DataTypeError(f"a target is a name, a path or an einsum string, not {type(target).__name__}")
    if backend not in ("c", "jit"):
        raise InputError(f"the back end is {backend!r}: use 'c' or 'jit'")
    chosen = DType.D if dtype is None else DType.of(dtype)
    count = None if threads is None else thread_count(threads)
    options = Options(chosen, count, blas, backend, raw=bool(raw), verify=bool(verify))
    source = open_source(os.fspath(target), options, order)
    return OperationTarget(source, dtype is None) if isinstance(source, OperationSource) else ContractionTarget(source)
