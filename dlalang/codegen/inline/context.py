"""What the writer of an inline kernel works with."""

from collections.abc import Callable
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
        f, lanes = self.f, self.lanes
        elements, factor = f.let("elements", count), f.let("factor", factor)
        count = f.let("count", elements * lanes.parts)
        source, target = f.let("x", self.reals(x or y)), f.let("y", self.reals(y))

        def step(at: Value, reals: Value | None) -> None:
            value = arithmetic.scaled(f, vectors.load(source + at, lanes.reals, reals), factor)
            f.emit(
                vectors.store(target + at, value + vectors.load(target + at, lanes.reals, reals) if x else value, reals)
            )

        whole = f.let("whole", count - count % lanes.reals)
        with f.loop("at", whole, step=lanes.reals) as at:
            step(at, None)
        if self.isa == "avx512":
            with f.when(whole < count):
                step(whole, count - whole)
            return
        with f.loop("i", elements, start=whole // lanes.parts) as i:  # Other masked stores are slow.
            f.store(y, i, y[i] + factor * x[i] if x else factor * y[i])
