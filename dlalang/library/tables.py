"""Dispatch tables: for each class of sizes, the algorithm and block sizes that are predicted to be fastest."""

from collections.abc import Sequence
from typing import NamedTuple

from dlalang.api.blocked_target import BlockedTarget
from dlalang.api.results import Result
from dlalang.api.sweep import Sweep
from dlalang.api.verifying import every_order
from dlalang.blocked.checked import Operation
from dlalang.predict.size_classes import SizeClass, size_classes
from dlalang.program.ir import Program


class Row(NamedTuple):
    size_class: SizeClass
    result: Result
    program: Program

    @property
    def blocks(self) -> dict[str, int]:
        return {name: self.result.sizes[name] for name in self.program.blocks}

    def __str__(self) -> str:
        return " ".join([self.result.algorithm, *(f"{name}={size}" for name, size in self.blocks.items())])


class Table(NamedTuple):
    operation: Operation
    rows: list[Row]

    @property
    def function(self) -> str:
        return f"dla_{self.operation.dtype.letter}{self.operation.name}"


def tuned_table(target: BlockedTarget, points: Sequence[int], blocks: dict[str, int], with_reference: bool) -> Table:
    """`blocks` are block sizes that stay as they are given."""
    classes = size_classes(target.sizes, points)
    problems = Sweep.from_rows([c.typical | blocks for c in classes])
    results = target._best(problems, with_reference, every_order(len(target.sizes)))
    programs = {
        name: target._choosing([name])._programs(Sweep({}))[0] for name in {result.algorithm for result in results}
    }
    return Table(
        target._operation,
        [Row(c, result, programs[result.algorithm]) for c, result in zip(classes, results, strict=True)],
    )
