"""What the writer of an inline kernel works with."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from dlalang.codegen import vectors
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import Operand, Signature, Value
from dlalang.codegen.tiled import arithmetic
from dlalang.codegen.tiled.layout import Lanes
from dlalang.dtypes import DType
from dlalang.program.ir import Call


class Context(NamedTuple):
    f: FunctionBuilder
    given: dict[str, Value]
    call: Call
    dtype: DType
    lanes: Lanes
    isa: str
    module: ModuleBuilder
    inline: Callable[[str, tuple[str, ...]], Signature]
    """Another inline kernel, by its name and flags."""

    @property
    def flags(self) -> dict[str, str]:
        return self.call.kernel.named_flags(self.call.flags)

    def reals(self, pointer: Value) -> Value:
        return pointer.cast(self.lanes.real.pointer(pointer.type.readonly))

    def add_multiple(self, count: Operand, factor: Value, x: Value | None, y: Value) -> None:
        """y := y + factor x on contiguous elements, or y := factor y without an x."""
        self.combine(count, [(factor, x or y)], y, adds=x is not None, masks=self.isa == "avx512")  # Others are slow.

    def accumulate(self, count: Operand, terms: Sequence[tuple[Value, Value]], y: Value) -> None:
        """Adds factors times vectors to a y that is read again at once. A load would wait long for a masked store."""
        self.combine(count, terms, y, adds=True, masks=False)

    def combine(self, count: Operand, terms: Sequence[tuple[Value, Value]], y: Value, adds: bool, masks: bool) -> None:
        f, lanes = self.f, self.lanes
        elements, terms = f.let("elements", count), [(f.let("factor", factor), f.let("x", x)) for factor, x in terms]
        count, y = f.let("count", elements * lanes.parts), f.let("y", y)

        def step(at: Value, reals: Value | None, width: int = lanes.reals) -> None:
            def load(vector: Value) -> Value:
                return vectors.load(self.reals(vector) + at, width, reals)

            total = reduce(Value.__add__, (arithmetic.scaled(f, load(x), factor) for factor, x in terms))
            f.emit(vectors.store(self.reals(y) + at, total + load(y) if adds else total, reals))

        whole = f.let("whole", count - count % lanes.reals)
        with f.loop("at", whole, step=lanes.reals) as at:
            step(at, None)
        if masks:
            with f.when(whole < count):
                step(whole, count - whole)
            return
        width = lanes.reals
        while (width := width // 2) > 1:
            with f.when(count - whole >= width):
                step(whole, None, width)
            whole = f.let("whole", count - count % width)
        with f.loop("i", elements, start=whole // lanes.parts) as i:
            total = reduce(Value.__add__, (factor * x[i] for factor, x in terms))
            f.store(y, i, y[i] + total if adds else total)
