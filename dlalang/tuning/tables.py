"""Dispatch tables: for each class of sizes, the algorithm and block sizes that are predicted to be fastest."""

from typing import NamedTuple

from dlalang.blocked.checked import Operation
from dlalang.engine.results import Result
from dlalang.engine.verifying import every_order
from dlalang.program.ir import Program
from dlalang.sources.operations import OperationSource
from dlalang.sources.sweep import Sweep
from dlalang.tuning.choosing import best
from dlalang.tuning.size_classes import SizeClass, size_classes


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


def tuned_table(
    source: OperationSource, points: tuple[int, ...], blocks: dict[str, int], with_reference: bool
) -> Table:
    """`blocks` are block sizes that stay as they are given."""
    classes = size_classes(source.sizes, points)
    problems = Sweep.from_rows([c.typical | blocks for c in classes])
    results = best(source, problems, every_order(len(source.sizes)), with_reference)
    programs = (source.choosing([result.algorithm]).programs(problems)[0] for result in results)
    return Table(source.operation, list(map(Row, classes, results, programs)))
