"""Making calls: sizes are inferred from the operands."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dlalang.dtypes import DType
from dlalang.kernels.expr import Expr
from dlalang.kernels.spec import Kernel, Part, Shape, choose
from dlalang.kernels.table import KERNELS
from dlalang.program.ir import Call
from dlalang.program.scalars import Scalar
from dlalang.program.views import View


def bind_sizes(formal: Sequence[Shape], actual: Sequence[Shape]) -> dict[str, Expr]:
    """Give each size its value from the first shape that has it on its own."""
    sizes: dict[str, Expr] = {}
    for formal_shape, actual_shape in zip(formal, actual, strict=True):
        for size, value in zip(formal_shape, actual_shape, strict=True):
            if size.symbol:
                sizes.setdefault(size.symbol, value)
    return sizes


def typed_flags(kernel: Kernel, flags: Iterable[str], dtype: DType) -> tuple[str, ...]:
    """Transposition flags as the routine for this data type spells them."""
    spelling = {"C": "T"} if not dtype.is_complex else {"T": "C"} if kernel.hermitian else {}
    pairs = zip(kernel.flags, flags, strict=True)
    return tuple(spelling.get(flag, flag) if name.startswith("trans") else flag for name, flag in pairs)


def make_call(name: str, flags: Iterable[str], scalars: Iterable[Scalar], *operands: View, **sizes: Expr) -> Call:
    """The shapes of the operands are trusted to fit. `sizes` are those that no operand has."""
    kernel = KERNELS[name]
    values = tuple(flags)
    named = kernel.named_flags(values)
    sizes |= bind_sizes([choose(spec.shape, named) for spec in kernel.operands], [v.shape for v in operands])
    views = tuple(
        view
        if view.part is Part.HESSENBERG and spec.name in kernel.reads_beyond
        else replace(view, part=spec.part_for(named))
        for spec, view in zip(kernel.operands, operands, strict=True)
    )
    return Call(kernel, values, tuple(sizes[size] for size in kernel.sizes), tuple(scalars), views)
