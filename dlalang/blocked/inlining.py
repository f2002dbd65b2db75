"""`inline(...)` in a composition: calls go to the compiler's own vector code wherever it has some."""

from dataclasses import replace

from dlalang.kernels.expr import ONE
from dlalang.kernels.table import KERNELS
from dlalang.program.ir import Call

_CONTIGUOUS = {"scal": (0,), "axpy": (0, 1), "gemv": (2,), "ger": (0,), "gerc": (0,), "syr": (0,), "trmv": (1,)}
"""The operands that a vector loop runs along."""


def inlined(call: Call) -> Call:
    name, flags = call.kernel.name, call.kernel.named_flags(call.flags)
    fits = (
        f"inline_{name}" in KERNELS
        and name != "copy"
        and all(call.operands[operand].strides == (ONE,) for operand in _CONTIGUOUS.get(name, ()))
        and flags.get("trans", "N") == "N"
        and (name != "gemv" or call.scalars[1] == 1)
        and (name != "trsyl" or call.flags == ("N", "N", "1"))
    )
    return replace(call, kernel=KERNELS[f"inline_{name}"]) if fits else call
