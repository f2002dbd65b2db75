"""From the name of a target to its source."""

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from dlalang.blocked.checked import Operation
from dlalang.contractions import subscripts
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.network import Network, check_contraction
from dlalang.dtypes import DType
from dlalang.errors import InputError, MissingFileError, suggestion
from dlalang.notices import warn_once
from dlalang.sources import modules
from dlalang.sources.contents import Module
from dlalang.sources.operations import OperationSource
from dlalang.sources.options import Options
from dlalang.sources.source import Source

_TEXT = Path("<text>")


def open_source(target: str, options: Options, order: str = "C") -> Source:
    """A library operation, a .dla file, or an einsum string whose tensors have this `order`."""
    if is_einsum(target):
        return _of_tensors(
            check_contraction(subscripts.declaration(target, order), options.dtype), Module(target), order, options
        )
    return _in_module(*find_module(target), target, options)


def _in_module(loader: Callable[[DType], Module], name: str, target: str, options: Options) -> Source:
    module = loader(options.dtype)
    subject = module.visible[name := name or _only_subject(module, target)]
    if not isinstance(subject, Operation):
        return _of_tensors(subject, module, "F", options)
    for warning in module.warnings():
        warn_once(str(warning))
    return OperationSource(loader, name, options)


def _of_tensors(declared: Contraction | Network, module: Module, layout: str, options: Options) -> Source:
    from dlalang.sources.contractions import ContractionSource  # Its generators would slow the start of other commands.
    from dlalang.sources.networks import NetworkSource

    if isinstance(declared, Network):
        return NetworkSource(declared, module.orders.get(declared, {}), layout, options)
    return ContractionSource(declared, module.nests.get(declared, {}), layout, options)


def open_text(text: str, name: str, options: Options, path: Path = _TEXT) -> Source:
    """`use` counts its paths from the folder of `path`."""
    return _in_module(_checker(path, {path: text}, name), name, str(path), options)


def is_einsum(target: str) -> bool:
    return subscripts.looks_like_einsum(target) and ".dla" not in target and not _is_file(target)


def find_module(target: str) -> tuple[Callable[[DType], Module], str]:
    """How to check the source for a data type, and the name of the subject if the target gives one."""
    if target in modules.library_names():
        return partial(modules.load_library, target), target
    path, colon, name = target.rpartition(":")
    if not colon or not name.isidentifier() or _is_file(target):
        path, name = target, ""
    if not _is_file(path) and path.isidentifier():
        hint = f"did you mean '{path}.dla'?" if _is_file(path + ".dla") else suggestion(path, modules.library_names())
        raise MissingFileError(f"'{path}' is neither a file nor an operation of the library: {hint}")
    return _checker(Path(path), {}, name), name


def _checker(path: Path, texts: dict[Path, str], name: str) -> Callable[[DType], Module]:
    read = cache(partial(modules.load_file, path, texts=texts))

    def checked(dtype: DType) -> Module:
        if name and name not in read(dtype).visible:
            raise InputError(f"{path} has no operation '{name}': {suggestion(name, read(dtype).visible)}")
        return read(dtype)

    return checked


def _is_file(path: str) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - unlike Path.is_file, it takes any string


def _only_subject(module: Module, target: str) -> str:
    subjects = module.subjects or list(module.visible)
    if not subjects:
        raise InputError(f"{target} declares no operation and no contraction")
    if len(subjects) > 1:
        way = f"name={subjects[-1]!r}" if target == str(_TEXT) else f"{target}:{subjects[-1]}"
        raise InputError(f"{target} has several operations ({', '.join(subjects)}): pick one, as in {way}")
    return subjects[0]
