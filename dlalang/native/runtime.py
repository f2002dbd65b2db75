"""The compiled form of runtime_c."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

from dlalang import places
from dlalang.compiler import COMPILER


@cache
def path() -> Path:
    """A wheel brings it compiled; a checkout compiles it on first use."""
    shipped = places.bundled("runtime.so")
    if shipped.exists():
        return shipped
    with COMPILER.at_work():
        from dlalang.native.building import built

        return built(places.build_folder())


@cache
def library() -> ctypes.CDLL:
    return ctypes.CDLL(str(path()))


@cache
def identity() -> str:
    """Differs between any two builds."""
    status = path().stat()
    return f"{status.st_size}-{status.st_mtime_ns}"


def address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def address(name: str) -> int:
    return address_of(library()[name])
