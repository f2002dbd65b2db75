"""From the name of a target to the target."""

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from dlalang import sources
from dlalang.api.blocked_target import BlockedTarget
from dlalang.api.target import Options, Target
from dlalang.blocked.checked import Operation
from dlalang.compiler import COMPILER
from dlalang.contractions import subscripts
from dlalang.contractions.contraction import check_contraction
from dlalang.dtypes import DType
from dlalang.errors import DataTypeError, InputError, MissingFileError, suggestion
from dlalang.native.threads import thread_count
from dlalang.notices import warn_once
from dlalang.sources import Module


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
    return open_target(os.fspath(target), options, order, any_dtype=dtype is None)


def open_target(target: str, options: Options, order: str = "C", any_dtype: bool = False) -> Target:
    if is_einsum(target):
        from dlalang.api.contraction_target import ContractionTarget

        return ContractionTarget(
            check_contraction(subscripts.declaration(target, order), options.dtype), {}, order, options
        )
    loader, name = find_module(target)
    module = loader(options.dtype)
    subject = module.visible[name := name or _only_subject(module, target)]
    if isinstance(subject, Operation):
        for warning in module.warnings():
            warn_once(str(warning))
        return BlockedTarget(loader, name, options, any_dtype)
    from dlalang.api.contraction_target import ContractionTarget

    return ContractionTarget(subject, module.nests[subject], "F", options)


def is_einsum(target: str) -> bool:
    return subscripts.looks_like_einsum(target) and ".dla" not in target and not _is_file(target)


def find_module(target: str) -> tuple[Callable[[DType], Module], str]:
    """How to check the source for a data type, and the name of the subject if the target gives one."""
    if target in sources.library_names():
        return partial(sources.load_library, target), target
    path, colon, name = target.rpartition(":")
    if not colon or not name.isidentifier() or _is_file(target):
        path, name = target, ""
    if not _is_file(path) and path.isidentifier():
        hint = f"did you mean '{path}.dla'?" if _is_file(path + ".dla") else suggestion(path, sources.library_names())
        raise MissingFileError(f"'{path}' is neither a file nor an operation of the library: {hint}")
    read = cache(partial(sources.load_file, Path(path)))

    def checked(dtype: DType) -> Module:
        if name and name not in read(dtype).visible:
            raise InputError(f"{path} has no operation '{name}': {suggestion(name, read(dtype).visible)}")
        return read(dtype)

    return checked, name


def _is_file(path: str) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - unlike Path.is_file, it takes any string


def _only_subject(module: Module, target: str) -> str:
    subjects = module.subjects or list(module.visible)
    if not subjects:
        raise InputError(f"{target} declares no operation and no contraction")
    if len(subjects) > 1:
        raise InputError(
            f"{target} has several operations ({', '.join(subjects)}): pick one, as in {target}:{subjects[-1]}"
        )
    return subjects[0]
