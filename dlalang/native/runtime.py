"""The compiled form of runtime_c."""

import ctypes
from functools import cache
from typing import Any

from dlalang import places
from dlalang.native import cc


@cache
def library() -> ctypes.CDLL:
    """A wheel brings it compiled; a checkout compiles it on first use."""
    path = places.bundled("runtime.so")
    if not path.exists():
        sources = {source.name: source.read_text() for source in places.bundled("runtime_c").glob("*.[ch]")}
        path = cc.shared_library(sources, ["-pthread"])
    return ctypes.CDLL(str(path))


def address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def address(name: str) -> int:
    return address_of(library()[name])
