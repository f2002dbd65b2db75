"""The extension module that takes arrays to the kernels (runtime_c/python), and its settings."""

import os
from collections.abc import Callable
from importlib.machinery import ExtensionFileLoader
from importlib.util import module_from_spec, spec_from_loader
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol, cast

from dlalang import limits
from dlalang.dtypes import Array
from dlalang.errors import InputError
from dlalang.native import cpu, rates, runtime, threads
from dlalang.notices import warn_once

MODES = ("auto", "reproducible", "tiled", "numpy")
_FIRST_REVIEW = 2e-3
"""Seconds in one contraction, next to which a look into the store costs little."""

Labels = bytes
"""One for each axis."""


class Problem(NamedTuple):
    """A contraction of one or two tensors, stripped of all that does not matter to its speed."""

    dtype: str
    is_sum: bool
    """There is no second input."""
    is_scaled: bool
    threads: int
    axes: tuple[tuple[int, int, int, int], ...]
    """The extent, and the stride in bytes in each input and in the output."""


class Site(Protocol):
    """A problem that the program has met. Whenever `seconds` reaches `due`, the next call has it reviewed first."""

    key: bytes
    problem: tuple[Any, ...]
    plan: bytes
    """For the shipped kernels."""
    kernel: int
    """The address of a specialised kernel that runs instead, or 0."""
    calls: int
    seconds: float
    least: float
    """Of the calls since it was last set."""
    due: float
    history: Any

    def alternatives(self) -> list[bytes]:
        """The best plans of a thorough search."""


class Door(Protocol):
    sites: dict[bytes, Site]

    def einsum(self, operands: tuple[Any, ...], out: Any, order: Any, keeps_types: bool, /) -> Any:
        """The result. Or None if NumPy's plain loop should do it, or NotImplemented if it needs more thought."""

    def tensordot(self, a: Any, b: Any, axes: Any, /) -> Any:
        """The result. Or None if NumPy should do it, or the labels of inputs and output if only the types hinder."""

    def parse(self, operands: tuple[Any, ...], order: Any, /) -> tuple[tuple[Labels, ...], Labels, Labels] | None:
        """The labels of the inputs, of the output, and of the output in memory. None for anything irregular."""

    def contract(
        self,
        labels: tuple[Labels, ...],
        arrays: tuple[Array, ...],
        alpha: Array | None,
        accumulate: bool,
        threads: int,
        listed: list[Site] | None,
        /,
    ) -> bool:
        """One or two inputs, then the output. With `listed`, it only appends the sites. False if it cannot."""

    def describe(self, plan: bytes, /) -> dict[str, Any]: ...

    def configure(self, **settings: Any) -> None:
        """Forgets all sites."""

    def connect(self, configure: Callable[[], None], review: Callable[[Site], None], /) -> None:
        """`configure` is called whenever one of our environment variables has changed."""

    def refresh(self) -> None: ...

    def signature(self, positional: tuple[Any, ...], named: dict[str, Any], /) -> bytes | None:
        """Of a call of an operation, and of the environment. None if it is too long to be kept."""

    def recall(self, memory: dict[bytes, Any], positional: tuple[Any, ...], named: dict[str, Any], /) -> Any:
        """Follows the recipe that is kept under the call's signature. NotImplemented if Python must look at it."""

    def determinants(self, diagonals: Array, pivots: Array, wants_logarithms: bool, /) -> Any:
        """From conjugated LU factors: the values, or signs and logarithms. None unless all are normal numbers."""


def mode() -> str:
    chosen = os.environ.get("DLALANG_EINSUM") or "auto"
    if chosen not in MODES:
        raise InputError(f"DLALANG_EINSUM is '{chosen}': use {', '.join(MODES[:-1])} or {MODES[-1]}")
    return chosen


def _closed() -> Door:
    """A stand-in that sends everything to NumPy."""
    warn_once(
        "dlalang.einsum only calls NumPy, and operations are slow to call, since this build found no Python.h: "
        "install Python's headers (Debian's python3-dev), and then dlalang again"
    )
    silent = ("tensordot", "parse", "configure", "connect", "refresh", "signature", "determinants")
    declining = dict.fromkeys(("einsum", "recall"), lambda *_: NotImplemented)
    return cast(Door, SimpleNamespace(sites={}, **declining, **dict.fromkeys(silent, lambda *_, **__: None)))


def _opened() -> Door:
    loader = ExtensionFileLoader("door", str(runtime.path()))
    spec = spec_from_loader("door", loader)
    assert spec
    return cast(Door, module_from_spec(spec))


def configure() -> None:
    chosen, isa, getter = mode(), cpu.vector_isa(), threads.numpy_threads()
    limits.cache_bytes()  # A bad value should stop the first call, not a later one.
    first, second, *_, last = (*cpu.host().caches, cpu.host().caches[-1])
    door.configure(
        isa=cpu.shipped_isa(isa).name,
        caches=(first, second, last),
        rates=rates.nominal(isa) if chosen == "reproducible" else rates.known(isa),
        memory_limit=limits.temporary_bytes(),
        threads=threads.configured_threads(),
        blas_threads=runtime.address_of(getter) if getter else 0,
        is_off=chosen == "numpy",
        reproducible=chosen == "reproducible",
        first_review={"auto": _FIRST_REVIEW, "tiled": 0.0}.get(chosen, float("inf")),
    )


door = _opened() if hasattr(runtime.library(), "PyInit_door") else _closed()
