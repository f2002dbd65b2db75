"""One contraction of two arrays with fixed shapes and strides, and the effort that is spent on it over time.

A call starts out in NumPy. It is compiled, with the cost model's choice, once it is long or keeps coming
back, and tuned with micro-benchmarks once it has taken many times as long as that costs.
"""

import ctypes
import math
import os
import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dlalang.arrays.equation import Labels
from dlalang.dtypes import Array, DType
from dlalang.errors import InputError, ResourceError

if TYPE_CHECKING:
    from dlalang.arrays.choosing import Choice
    from dlalang.contractions.contraction import Contraction
    from dlalang.native.executable import Executable

TINY = 512
"""Multiplications up to which NumPy's plain loop is as fast as any call."""
_BY_MATMUL = 20_000
"""Multiplications from which NumPy should go through its matrix product."""
_COMPILE_AT_ONCE = 0.15
"""Seconds that NumPy is expected to take."""
_COMPILE_AFTER = 0.05
_COMPILE_EARLY = 1e-3
"""Seconds spent in NumPy, or a third call, suffice as long as compiling stays within its allowance."""
_TUNE_AFTER = 5.0
_FIRST_ALLOWANCE, _ALLOWANCE_RATE = 5.0, 0.25
"""Seconds of early compiling: so many, plus this share of the time since the import."""

_imported = time.monotonic()
_compiling_time = 0.0
_compiling = threading.RLock()


def mode() -> str:
    """`tiled` forces generated kernels, from the first call on, and `numpy` forbids them."""
    chosen = os.environ.get("DLALANG_EINSUM") or "auto"
    if chosen not in ("auto", "tiled", "numpy"):
        raise InputError(f"DLALANG_EINSUM is '{chosen}': use auto, tiled or numpy")
    return chosen


def _after_fork() -> None:
    global _compiling
    _compiling = threading.RLock()


os.register_at_fork(
    before=lambda: _compiling.acquire(), after_in_parent=lambda: _compiling.release(), after_in_child=_after_fork
)


def _address_by_attribute(array: Array) -> int:
    return array.ctypes.data


def _address_by_layout(array: Array) -> int:
    """The first field of an array object, which is part of NumPy's binary interface, and ten times as fast."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


_probe = np.empty(1)
_address = _address_by_layout if _address_by_layout(_probe) == _probe.ctypes.data else _address_by_attribute


class Term(NamedTuple):
    """The axes of an array that have more than one element, without repeats, the fastest first."""

    labels: Labels
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    """In elements."""

    @classmethod
    def of(cls, labels: Labels, array: Array) -> "Term":
        axes: dict[str, tuple[int, int]] = {}
        for label, extent, stride in zip(labels, array.shape, array.strides, strict=True):
            if extent > 1:  # A repeated label walks a diagonal.
                axes[label] = extent, axes.get(label, (0, 0))[1] + stride // array.itemsize
        ordered = sorted(axes, key=lambda label: abs(axes[label][1]) or math.inf)
        return cls(
            tuple(ordered), tuple(axes[label][0] for label in ordered), tuple(axes[label][1] for label in ordered)
        )


class Pair:
    def __init__(self, labels: Sequence[Labels], arrays: Sequence[Array], threads: int | None = None) -> None:
        """For the two inputs and the output. The arrays are aligned, not empty, and of one type."""
        self.terms = [Term.of(*pair) for pair in zip(labels, arrays, strict=True)]
        self.dtype, self.threads = DType.of(arrays[0].dtype), threads
        self.work = math.prod(
            {label: n for term in self.terms for label, n in zip(term.labels, term.shape, strict=True)}.values()
        )
        numbers = {label: number for number, label in enumerate(dict.fromkeys(i for some in labels for i in some))}
        self.sublists = [[numbers[label] for label in some] for some in labels]
        self.is_forced = mode() == "tiled"
        self.may_compile = self.work > (1 if self.is_forced else TINY) and mode() != "numpy"
        self.expected = self.work * self.dtype.flop_factor / 15e9 + sum(array.nbytes for array in arrays) / 4e9
        self.choice: Choice | None = None
        self.executables: dict[bool, Executable] = {}
        self.calls, self.spent = 0, 0.0

    def __call__(self, left: Array, right: Array, out: Array, alpha: complex = 1, beta: complex = 0) -> None:
        """`out` shares no memory with the inputs."""
        if self.may_compile and (self.choice is None or self.spent > _TUNE_AFTER):
            self.reconsider()
        start = time.perf_counter()
        if self.choice is None:
            self.in_numpy(left, right, out, alpha, beta)
        else:
            self.compiled(left, right, out, alpha, beta)
        self.calls += 1
        self.spent += time.perf_counter() - start

    def reconsider(self) -> None:
        allowance = _FIRST_ALLOWANCE + _ALLOWANCE_RATE * (time.monotonic() - _imported)
        early = (self.calls >= 2 or self.spent > _COMPILE_EARLY) and _compiling_time < allowance
        if early or self.is_forced or self.expected > _COMPILE_AT_ONCE or self.spent > _COMPILE_AFTER:
            self.prepare(tune=self.choice is not None or self.expected > _TUNE_AFTER * 4)

    def prepare(self, tune: bool) -> None:
        global _compiling_time
        from dlalang.arrays import choosing
        from dlalang.native.setup import Machine

        with _compiling:
            if self.may_compile and (self.choice is None or (tune and not self.choice.is_tuned)):
                start = time.monotonic()
                self.machine = Machine.of(None, self.threads)
                choice = choosing.choose(self.contraction(), self.machine, tune, self.is_forced)
                self.executables = {False: choosing.compile_choice(choice, self.contraction(), self.machine, False)}
                self.choice = choice
                _compiling_time += (time.monotonic() - start) * (not tune)
            if self.choice and self.choice.is_tuned:
                self.spent = -math.inf

    def contraction(self) -> "Contraction":
        from dlalang.contractions.contraction import Contraction, Tensor
        from dlalang.kernels.expr import expr
        from dlalang.program.views import Buffer

        tensors = (
            Tensor(labels, Buffer(name, tuple(map(expr, shape)), tuple(map(expr, strides)), name == "C"))
            for name, (labels, shape, strides) in zip("ABC", self.terms, strict=True)
        )
        return Contraction("einsum", self.dtype, next(tensors), next(tensors), next(tensors))

    def compiled(self, left: Array, right: Array, out: Array, alpha: complex, beta: complex) -> None:
        scalars: tuple[int, ...] = ()
        if scaled := alpha != 1 or beta != 0:
            values = np.array([alpha, beta], self.dtype.numpy)
            scalars = _address(values), _address(values) + values.itemsize
        executable = self.executables.get(scaled) or self.with_scalars()
        self.machine.blas.set_threads(self.machine.threads)
        if executable.function(executable.slots(0, 0, 0, 0, *scalars, _address(left), _address(right), _address(out))):
            raise ResourceError("there is not enough memory for the workspace: lower DLALANG_MEMORY_LIMIT")

    def with_scalars(self) -> "Executable":
        from dlalang.arrays.choosing import compile_choice

        with _compiling:
            assert self.choice
            return self.executables.setdefault(
                True, compile_choice(self.choice, self.contraction(), self.machine, True)
            )

    def in_numpy(self, left: Array, right: Array, out: Array, alpha: complex, beta: complex) -> None:
        first, second, result = self.sublists
        direct = alpha == 1 and beta == 0
        operands: list[Any] = [left, first, right, second, result]
        with np.errstate(all="ignore"):  # As silent as compiled code and NumPy's plain loop are.
            product = np.einsum(*operands, out=out if direct else None, optimize=self.work > _BY_MATMUL)
            if not direct:
                out[...] = alpha * product + beta * out if beta else alpha * product
