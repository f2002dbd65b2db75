"""Python objects in the code cache. They are pickled, which is no more trust than the machine code beside them gets."""

import io
import pickle
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

from dlalang.native import code_cache
from dlalang.version import __version__

T = TypeVar("T")


def cached(suffix: str, key: str, build: Callable[[], T], shared: Mapping[str, object]) -> T:
    """The `shared` objects are stored as their names, and so keep their identity."""
    key = f"{_stamp()} {key}"
    if (content := code_cache.find(suffix, key)) is not None:
        return cast(T, _Reader(content, shared).load())
    built, stream = build(), io.BytesIO()
    _Writer(stream, shared).dump(built)
    code_cache.store(suffix, key, stream.getvalue())
    return built


@cache
def _stamp() -> tuple[str, int]:
    """A checkout changes without a new version."""
    sources = Path(__file__).parents[1].glob("*/*.py")
    return __version__, max((path.stat().st_mtime_ns for path in sources), default=0)


class _Writer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, shared: Mapping[str, object]) -> None:
        super().__init__(stream)
        self.names = {id(value): name for name, value in shared.items()}

    def persistent_id(self, value: object) -> str | None:
        return self.names.get(id(value))


class _Reader(pickle.Unpickler):
    def __init__(self, content: bytes, shared: Mapping[str, object]) -> None:
        super().__init__(io.BytesIO(content))
        self.shared = shared

    def persistent_load(self, name: str) -> object:
        return self.shared[name]
