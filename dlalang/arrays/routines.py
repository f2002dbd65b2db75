"""One algorithm of an operation, in one type and with its block sizes, verified and compiled."""

from collections.abc import Mapping

from dlalang.arrays.recipes import Code, Formal, Native
from dlalang.blocked.checked import Operation
from dlalang.codegen.lanes.lower import LARGEST
from dlalang.compiler import COMPILER
from dlalang.engine.verifying import SWITCH, Order, first_failure, order_of
from dlalang.errors import NumericalError
from dlalang.native import blas
from dlalang.native.executable import compiled
from dlalang.native.lanes import compiled_in_lanes
from dlalang.sources.operations import OperationSource
from dlalang.sources.sweep import Sweep

MANY = 256
"""Problems, from which a stack is worth code for its sizes."""
_TRIED_IN_LANES = 4


def formals_of(operation: Operation) -> tuple[Formal, ...]:
    return tuple(
        Formal(o.name, o.rank, o.intent != "in", o.structure.stored, o.buffer.integer, o.buffer.leading)
        for o in operation.operands
    )


class Routine:
    def __init__(self, source: OperationSource, algorithm: str, blocks: Mapping[str, int]) -> None:
        self.source, self.blocks, self.verified = source, blocks, set[Order]()
        (self.program,) = source.choosing([algorithm]).programs(Sweep({}))

    def in_lanes(self, sizes: Mapping[str, int]) -> Native | None:
        """With code for several problems of these sizes at once, if there can be such."""
        values, options = {**self.blocks, **sizes}, self.source.options
        with COMPILER.at_work():
            lanes = compiled_in_lanes(self.program, tuple(values.items()), blas.load(options.blas), options.backend)
        if not lanes:
            return None
        native = self.native(sizes)
        code = native.alone._replace(address=lanes.address, lanes=lanes.lanes)
        return native._replace(in_lanes=code, owner=(native.owner, lanes))

    def native(self, sizes: Mapping[str, int]) -> Native:
        source, options = self.source, self.source.options
        with COMPILER.at_work():
            if (order := order_of(source, sizes)) not in self.verified:
                if failure := first_failure(source, self.program.name, [order]):
                    raise NumericalError(f"{failure}; {SWITCH}")
                self.verified.add(order)
            executable = compiled(self.program, blas.load(options.blas), options.backend)
        code = Code(executable.address, executable.parameters, {**self.blocks, **sizes})
        return Native(
            formals_of(source.operation), options.dtype, executable.blas, code, None, executable.remarks, executable
        )


def for_lanes(source: OperationSource, sizes: dict[str, int]) -> list[Routine]:
    """The best first. No model of a library's kernels says anything here, but all flops take the same time."""
    if max(sizes.values(), default=0) > LARGEST:
        return []
    candidates = sorted(source.candidates(Sweep.of(sizes)), key=lambda c: source.flops([c])(sizes))
    return [Routine(source, c.name, c.sweep.only("a call")) for c in candidates[:_TRIED_IN_LANES]]
