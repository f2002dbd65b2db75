"""The part of the runtime that needs OpenMP. It is loaded on first use, and without it tasks run on one thread."""

import ctypes
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from dlalang import places
from dlalang.native import runtime
from dlalang.notices import warn_once

_FORKED_WITHOUT_EXEC = 0x40
_SPINS = 20_000
"""Of an idle thread before it sleeps. With libgomp's own number it would hold up a BLAS call for 8 ms."""


@cache
def _library() -> ctypes.CDLL | None:
    base = runtime.library()
    is_unset = os.environ.keys().isdisjoint(("GOMP_SPINCOUNT", "OMP_WAIT_POLICY"))
    if is_unset:
        os.environ["GOMP_SPINCOUNT"] = str(_SPINS)
    try:
        library = ctypes.CDLL(str(runtime.path().with_suffix(places.OPENMP)))
    except OSError:
        return None
    finally:
        if is_unset:
            os.environ.pop("GOMP_SPINCOUNT", None)
    with suppress(OSError):  # The fork may have come before the runtime was loaded.
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        _is_forked().value |= bool(flags & _FORKED_WITHOUT_EXEC)
    ctypes.c_void_p.in_dll(base, "dla_team").value = runtime.address_of(library.dla_run_team)
    return library


def _is_forked() -> ctypes.c_int:
    return ctypes.c_int.in_dll(runtime.library(), "dla_is_forked")


def is_available() -> bool:
    return _library() is not None


def load() -> None:
    if not is_available():
        warn_once("tasks run on one thread, since OpenMP is missing: install libgomp, and then dlalang again")


def team(threads: int) -> set[int] | None:
    """The ids of the threads that help the caller with its tasks. None if each graph gets new ones."""
    if not _library.cache_info().currsize or not (library := _library()):
        return set()
    if _is_forked().value:
        return None
    members = (ctypes.c_int64 * threads)()
    library.dla_team_members(members, ctypes.c_int64(threads))
    return set(members[1:]) - {0}
