"""A loaded BLAS and LAPACK: how it names its routines, how wide its integers are, and its threads."""

import ctypes
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dlalang.errors import ToolError
from dlalang.native import blas_search, runtime

_SPELLINGS = (("scipy_", "_"), ("scipy_", "_64_"), ("", "_"), ("", "_64_"), ("", "64_"), ("", ""))
_OWN_SYMBOLS_FIRST = os.RTLD_LOCAL | getattr(os, "RTLD_DEEPBIND", 0)
_THREAD_CONTROLS = (
    ("openblas_get_num_threads", "openblas_set_num_threads"),
    ("bli_thread_get_num_threads", "bli_thread_set_num_threads"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
    ("flexiblas_get_num_threads", "flexiblas_set_num_threads"),
)
_REFUSAL_HOOKS = ("openblas_set_xerbla", "mkl_set_xerbla")
_Handler = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.POINTER(ctypes.c_int), ctypes.c_int)
_lending: list[Path] = []
"""The one BLAS whose symbols are global, so that a separate LAPACK finds them."""


class _Caller(ctypes.Structure):
    _fields_ = (("threads", ctypes.c_int64), *((name, ctypes.c_void_p) for name in ("earlier", "outer", "blas")))


class _Callers(ctypes.Structure):
    """`dla_blas` of the runtime."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("get_threads", "set_threads", "callers")),
        *((name, ctypes.c_int64) for name in ("hosts_threads", "has_changed", "is_locked")),
    )


def thread_ids() -> set[int]:
    tasks = Path("/proc/self/task")
    return {int(task.name) for task in tasks.iterdir()} if tasks.is_dir() else set()


class Blas:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.workers: set[int] = set()
        """The threads that the library has started."""
        with self.noting_workers():
            self._libraries = [_open(path, _OWN_SYMBOLS_FIRST if _lending else os.RTLD_LOCAL)]
        spelling = next((s for s in _SPELLINGS if hasattr(self._libraries[0], f"{s[0]}dgemm{s[1]}")), None)
        if spelling is None:
            raise ToolError(f"{path} is not a BLAS library: it has no dgemm under any usual name")
        self.prefix, self.suffix = spelling
        self.integer = np.dtype(np.int64 if self._has_wide_integers() else np.int32)
        self.lapack_path: Path | None = path if self._find(self.symbol("dpotrf")) else self._add_lapack()
        self.description = self._describe() + " ILP64" * (self.integer.itemsize == 8)
        self.key = hashlib.sha256(f"{path} {self.description}".encode()).hexdigest()[:12]
        controls = (tuple(map(self._c_symbol, names)) for names in _THREAD_CONTROLS)
        self.thread_controls = next((pair for pair in controls if all(map(self._find, pair))), ())
        """The symbols that get and set the number of threads, if there are any."""
        self.callers = _Callers(*(runtime.address_of(self._find(name)) for name in self.thread_controls))
        self._most_threads = 0
        os.register_at_fork(after_in_child=self._forget_callers)

    def symbol(self, routine: str, origin: str = "blas") -> str:
        return f"{self.prefix}{routine}{self.suffix}" if origin == "blas" else self._c_symbol(f"cblas_{routine}")

    def has(self, routine: str) -> bool:
        return self._routine(self.symbol(routine)) is not None

    def address(self, routine: str, origin: str = "blas") -> int:
        function = self._routine(self.symbol(routine, origin))
        if function is None:
            hint = "" if self.lapack_path else ", and no plain LAPACK was found to add: install Debian's liblapack3"
            raise ToolError(f"the library {self.path} has no routine {self.symbol(routine, origin)}{hint}")
        return runtime.address_of(function)

    @contextmanager
    def threads(self, count: int) -> Iterator[None]:
        """It is a setting of the whole library, which others may share and change, so it is put back afterwards.

        Concurrent callers with different counts share the smallest.
        """
        library, arguments = runtime.library(), (ctypes.byref(self.callers), ctypes.byref(_Caller(count)))
        try:
            with self.noting_workers() if count > self._most_threads else nullcontext():  # The library may start some.
                self._most_threads = max(count, self._most_threads)
                library.dla_enter_blas(*arguments)
            yield
        finally:
            library.dla_leave_blas(*arguments)

    def _forget_callers(self) -> None:
        self.callers.callers, self.callers.is_locked = None, 0

    @contextmanager
    def noting_refusals(self, note: Callable[[str, int], None]) -> Iterator[None]:
        """`note` is given the routine and the number of the argument, by the libraries that can tell."""
        hook = next(filter(None, (self._find(self._c_symbol(name)) for name in _REFUSAL_HOOKS)), None)
        if hook is None:
            yield
            return

        def handle(name: int, argument: Any, length: int) -> None:
            note(ctypes.string_at(name, min(length, 32)).partition(b"\0")[0].decode().strip().lower(), argument[0])

        handler, hook.restype = _Handler(handle), ctypes.c_void_p
        before = hook(handler)
        try:
            yield
        finally:
            hook(ctypes.c_void_p(before))

    @contextmanager
    def noting_workers(self) -> Iterator[None]:
        before = thread_ids()
        yield
        after = thread_ids()
        self.workers = (self.workers | (after - before)) & after

    def _c_symbol(self, name: str) -> str:
        return self.prefix + name + self.suffix.removeprefix("_")

    def _find(self, symbol: str) -> Any:
        """In the BLAS itself: a separate LAPACK may have brought another one along."""
        return getattr(self._libraries[0], symbol, None)

    def _routine(self, symbol: str) -> Any:
        return self._find(symbol) or getattr(self._libraries[-1], symbol, None)

    def _has_wide_integers(self) -> bool:
        """This length is 2 to a library that reads 32 bits of it, and negative to one that reads 64."""
        length, step = ctypes.c_int64(2 - (1 << 32)), ctypes.c_int64(1)
        vector = (ctypes.c_double * 2)(1, 2)
        if idamax := self._find(self.symbol("idamax")):
            found = idamax(ctypes.byref(length), vector, ctypes.byref(step))
            if found in (0, 2):
                return bool(found == 0)
        elif dscal := self._find(self.symbol("dscal")):
            dscal(ctypes.byref(length), ctypes.byref(ctypes.c_double(2)), vector, ctypes.byref(step))
            return bool(vector[1] == 2)
        raise ToolError(
            f"cannot tell whether {self.path} takes 32-bit or 64-bit integers: "
            f"it has no working {self.symbol('idamax')} or {self.symbol('dscal')} to try"
        )

    def _add_lapack(self) -> Path | None:
        lapack = blas_search.reference_lapack(8 * self.integer.itemsize)
        if lapack is None or (self.prefix, self.suffix) != ("", "_"):
            return None
        if _lending:
            raise ToolError(f"{self.path} and {_lending[0]} both need a separate LAPACK: use a process for each")
        _lending.append(self.path)
        self._libraries = [_open(self.path, os.RTLD_GLOBAL), _open(lapack, os.RTLD_LOCAL)]
        return lapack

    def _text(self, name: str, *arguments: Any) -> str:
        function = self._find(self._c_symbol(name))
        function.restype = ctypes.c_char_p
        return " ".join(function(*arguments).decode(errors="replace").split())

    def _describe(self) -> str:
        """The build and the family of kernels in use: one file can have several speeds."""
        if self._find(self._c_symbol("openblas_get_config")):
            build = " ".join(self._text("openblas_get_config").split()[:2])
            tweak = os.environ.get("OPENBLAS_L2_SIZE")
            return f"{build} {self._text('openblas_get_corename')}" + (f" L2={tweak}" if tweak else "")
        if self._find("bli_arch_query_id"):
            self._find("bli_init")()
            kernels = self._text("bli_arch_string", self._find("bli_arch_query_id")())
            return f"BLIS {self._text('bli_info_get_version_str')} {kernels}"
        if function := self._find("MKL_Get_Version_String"):
            text = ctypes.create_string_buffer(200)
            function(text, len(text) - 1)
            version = (
                text.value.decode(errors="replace").partition("Version ")[2].split(" ")[0].removesuffix("-Product")
            )
            return f"MKL {version} {os.environ.get('MKL_ENABLE_INSTRUCTIONS', '')}".strip()
        with self.path.open("rb") as file:
            return f"{self.path.name} {hashlib.file_digest(file, 'sha256').hexdigest()[:8]}"


def _open(path: Path, mode: int) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path), mode)
    except OSError as error:
        raise ToolError(f"cannot load {path} as a library: {str(error).removeprefix(f'{path}: ')}") from None


def load(choice: str | None = None) -> Blas:
    """By name or path; by default `DLALANG_BLAS`, else the embedded OpenBLAS."""
    return _by_choice(choice or os.environ.get("DLALANG_BLAS") or blas_search.DEFAULT)


@cache
def _by_choice(choice: str) -> Blas:
    return _by_path(blas_search.locate(choice))


_by_path = cache(Blas)
