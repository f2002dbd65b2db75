"""How many threads to use: what was asked of dlalang, or else as many as the machine and the program allow NumPy."""

import ctypes
import math
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import threadpoolctl

from dlalang.errors import InputError
from dlalang.native import cgroups, cpu, runtime
from dlalang.version import __version__

_MOST_THREADS = 1024
_GETTERS = (
    "scipy_openblas_get_num_threads64_",
    "scipy_openblas_get_num_threads",
    "openblas_get_num_threads64_",
    "openblas_get_num_threads",
    "MKL_Get_Max_Threads",
    "flexiblas_get_num_threads",
)
_silenced_from: str | None = None
"""What OPENBLAS_NUM_THREADS was before this program set it for its own reasons."""


def thread_count(given: Any = None) -> int:
    if given is not None:
        return _checked(given, "the number of threads")
    bounds = [configured_threads()]
    if getter := numpy_threads():
        bounds.append(getter())
    if runtime.library.cache_info().currsize:
        bounds.append(_limit(runtime.library()).value or _MOST_THREADS)
    return max(min(bounds), 1)


def configured_threads() -> int:
    """Before any limit that the running program sets."""
    if text := os.environ.get("DLALANG_THREADS"):
        return _checked(_number(text), "DLALANG_THREADS")
    wanted = _borrowed("OMP_NUM_THREADS") or _usable_cores()
    if numpy_threads():  # It knows the next variable, and what has become of it.
        return wanted
    return min(wanted, _borrowed("OPENBLAS_NUM_THREADS", _silenced_from) or wanted)


def numpy_threads() -> Callable[[], int] | None:
    """The C function that tells how many threads NumPy's BLAS may use now, if that is a limit for us."""
    return _numpy_getter() if _silenced_from is None and not os.environ.get("DLALANG_THREADS") else None


def note_silenced_numpy(users_value: str) -> None:
    """For a program that has set OPENBLAS_NUM_THREADS itself: only the user's own value is a limit."""
    global _silenced_from
    _silenced_from = users_value


@cache
def _numpy_getter() -> Callable[[], int] | None:
    """The search for a symbol goes on in the libraries that a module links against."""
    module = ctypes.CDLL(np._core._multiarray_umath.__file__)  # type: ignore[attr-defined]
    return next((module[name] for name in _GETTERS if hasattr(module, name)), None)


@cache
def _usable_cores() -> int:
    cores, quota = len(cpu.allowed_cores()), cgroups.cpu_quota()
    return cores if quota is None else min(cores, math.ceil(quota))


def _number(text: str) -> int | str:
    first = text.partition(",")[0].strip()
    return int(first) if first.isdecimal() and len(first) < 9 else first


def _borrowed(variable: str, text: str | None = None) -> int:
    """Another library's variable. Like that library, we ignore a value that makes no sense."""
    number = _number(os.environ.get(variable, "") if text is None else text)
    return min(number, _MOST_THREADS) if isinstance(number, int) else 0


def _checked(count: Any, origin: str) -> int:
    if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_THREADS:
        raise InputError(f"{origin} is {count!r}: use a whole number from 1 to {_MOST_THREADS}")
    return int(count)


def _limit(library: ctypes.CDLL) -> ctypes.c_int:
    return ctypes.c_int.in_dll(library, "dla_thread_limit")


class _Controller(threadpoolctl.LibController):  # type: ignore[misc]
    """Lets threadpoolctl list and limit the runtime's threads."""

    user_api = internal_api = "dlalang"
    filename_prefixes = ("runtime.so", "runtime-")
    check_symbols = ("dla_thread_limit",)

    def get_num_threads(self) -> int:
        return _limit(self.dynlib).value or self._unlimited()

    def set_num_threads(self, num_threads: int) -> None:
        _limit(self.dynlib).value = 0 if num_threads >= self._unlimited() else num_threads

    def get_version(self) -> str:
        return __version__

    def _unlimited(self) -> int:
        return _borrowed("DLALANG_THREADS") or configured_threads()


threadpoolctl.register(_Controller)
