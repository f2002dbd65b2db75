"""Cases: the arguments other than sizes that change a kernel's time. Each case has a model of its own."""

from typing import NamedTuple

import numpy as np

from dlalang.dtypes import DType, Ints
from dlalang.kernels.expr import ONE
from dlalang.kernels.spec import Kernel
from dlalang.kernels.table import KERNELS
from dlalang.program.ir import Call

SCALAR_VALUES = {"-1": -1.0, "0": 0.0, "1": 1.0, "other": 0.5}
INCREMENTS = ("1", "large")
CACHE_STATES = ("warm", "outer", "cold", "shared")
"""The operands were just used, or lie in the last cache only, or in memory. Shared ones are warm, but the other cores
have read the output since."""


class Case(NamedTuple):
    kernel: str
    dtype: str
    flags: tuple[str, ...] = ()
    scalars: tuple[str, ...] = ()
    increments: tuple[str, ...] = ()
    """Of the operands that have one."""
    layout: str = "aligned"
    """One of `layouts.LAYOUTS`."""
    cache: str = "warm"
    schur: tuple[str, ...] = ()
    """The operands that are real Schur forms."""

    @classmethod
    def of(cls, call: Call, dtype: DType) -> "Case":
        special = {value: name for name, value in SCALAR_VALUES.items()}
        scalars = tuple(special.get(s, "other") if isinstance(s, float) else "other" for s in call.scalars)
        views = dict(zip((operand.name for operand in call.kernel.operands), call.operands, strict=True))
        increments = tuple(INCREMENTS[views[name].strides[0] != ONE] for name in with_increments(call.kernel))
        return cls(call.kernel.name, dtype.letter, call.flags, scalars, increments, schur=call.quasi)

    @property
    def spec(self) -> Kernel:
        return KERNELS[self.kernel]

    @property
    def routine(self) -> str:
        return self.spec.routine(DType(self.dtype))

    def __str__(self) -> str:
        words = [self.routine + f"[{self.dtype}]" * (not self.spec.library), "".join(self.flags)]
        words += [f"{name}={value}" for name, value in zip(self.spec.scalars, self.scalars, strict=True)]
        words += [f"inc{name}={value}" for name, value in zip(with_increments(self.spec), self.increments, strict=True)]
        words += [f"{name}=schur" for name in self.schur]
        return " ".join(word for word in (*words, self.layout, self.cache) if word)


def with_increments(kernel: Kernel) -> list[str]:
    return [word[3:] for word in kernel.signature.split() if word.startswith("inc")]


def allowed(case: Case, points: Ints) -> Ints:
    """Where the routine forbids the sizes of a point, the nearest ones that it allows."""
    moved = points.copy()
    sizes = dict(zip(case.spec.sizes, moved, strict=True))
    for need in case.spec.needed(case.flags):
        larger = next(monomial[0].name for monomial, factor in need.terms if factor > 0)
        sizes[larger] -= np.minimum(need.evaluate(sizes), 0)
    return moved
