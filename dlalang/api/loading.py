"""`dlalang.load` and `dlalang.loads`."""

import os
import textwrap
from typing import Any

from dlalang import limits
from dlalang.api.targets import ContractionTarget, NetworkTarget, OperationTarget, Target
from dlalang.compiler import COMPILER
from dlalang.dtypes import DType
from dlalang.errors import DataTypeError, InputError
from dlalang.native.threads import thread_count
from dlalang.sources.opening import open_source, open_text
from dlalang.sources.operations import OperationSource
from dlalang.sources.options import Options
from dlalang.sources.source import Source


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
    if isinstance(target, str) and "\n" in target.strip() and not os.path.lexists(target):
        raise InputError("load takes a name or a path: for the text of a .dla file, use dlalang.loads")
    options = _options(dtype, threads, blas, backend, raw, verify)
    return _target(open_source(os.fspath(target), options, order), dtype is None)


@COMPILER.at_work()
def loads(
    text: str,
    name: str | None = None,
    *,
    dtype: Any = None,
    threads: int | None = None,
    blas: str | None = None,
    backend: str = "jit",
    raw: bool = False,
    verify: bool = True,
) -> Target:
    """Like `load`, for source text. `name` picks one of several operations."""
    if not isinstance(text, str) or not isinstance(name, str | None):
        raise DataTypeError("loads takes the text of a .dla file, and perhaps the name of an operation in it")
    if len(text) > limits.SOURCE_BYTES:
        raise InputError(f"the text is longer than the limit of {limits.SOURCE_BYTES:,} characters")
    options = _options(dtype, threads, blas, backend, raw, verify)
    return _target(open_text(textwrap.dedent(text), name or "", options), dtype is None)


def _options(dtype: Any, threads: int | None, blas: str | None, backend: str, raw: bool, verify: bool) -> Options:
    if backend not in ("c", "jit"):
        raise InputError(f"the back end is {backend!r}: use 'c' or 'jit'")
    chosen = DType.D if dtype is None else DType.of(dtype)
    count = None if threads is None else thread_count(threads)
    return Options(chosen, count, blas, backend, raw=bool(raw), verify=bool(verify))


def _target(source: Source, any_dtype: bool) -> Target:
    if isinstance(source, OperationSource):
        return OperationTarget(source, any_dtype)
    return ContractionTarget(source) if len(source.shapes) == 3 else NetworkTarget(source)
