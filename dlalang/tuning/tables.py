"""Dispatch tables: for each class of sizes, the algorithm and block sizes that are predicted to be fastest."""

import math
from itertools import pairwise
from typing import NamedTuple

from dlalang.blocked.checked import Operation
from dlalang.engine.results import Result
from dlalang.engine.verifying import every_order
from dlalang.errors import InputError
from dlalang.kernels.expr import Expr, symbol
from dlalang.program.conditions import nearby
from dlalang.program.ir import Program
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep
from dlalang.sources.tensors import TensorSource
from dlalang.tuning.choosing import or_reference, tune
from dlalang.tuning.size_classes import SizeClass, grid_classes, is_thin, size_classes
from dlalang.tuning.threads import BRIEF, Sharing, has_choice

_SIMULATED = (2, 8, 32)
"""The numbers of threads that get tile sizes of their own."""


class Row(NamedTuple):
    size_class: SizeClass
    program: Program
    result: Result | None = None
    """The prediction that chose it."""
    threads: int = 1
    """The fewest that it is for."""

    @property
    def needs_rest(self) -> bool:
        """Whether it gives way to the next row while the threads of a BLAS are awake."""
        return self.threads > 1 and self.program.has_tasks

    @property
    def conditions(self) -> tuple[Expr, ...]:
        """Tasks do not pay far below the sizes that they were tuned for, to which a thin class reaches."""
        conditions, typical = self.size_class
        if not self.needs_rest or not is_thin(typical):
            return conditions
        longest = max(typical, key=typical.__getitem__)
        return (*conditions, 2 * symbol(longest) - typical[longest])

    @property
    def may_start_threads(self) -> bool:
        """Of the BLAS, although it was chosen for one thread."""
        return self.threads == 1 and self.result is not None and self.result.seconds.median > BRIEF

    @property
    def blocks(self) -> dict[str, int]:
        return {name: self.result.sizes[name] for name in self.program.blocks} if self.result else {}

    def __str__(self) -> str:
        return " ".join([self.program.name, *(f"{name}={size}" for name, size in self.blocks.items())])


class Table(NamedTuple):
    source: Source
    rows: list[Row]
    stacks: tuple[dict[str, int], ...] = ()
    """The sizes for which there is also a function of many problems."""

    @property
    def function(self) -> str:
        return f"dla_{self.source.options.dtype.letter}{self.source.name}"

    @property
    def operation(self) -> Operation | None:
        return self.source.operation if isinstance(self.source, OperationSource) else None


def tuned_table(
    source: OperationSource, points: tuple[int, ...], blocks: dict[str, int], with_reference: bool
) -> Table:
    """`blocks` are block sizes that stay as they are given. A class is tuned at the nearest sizes that are allowed."""
    classes = []
    for conditions, typical in (grid_classes if source.is_split else size_classes)(source.sizes, points):
        if (allowed := nearby(source.operation.requires, typical)) is None:
            raise InputError(f"no sizes near {points[-1]} meet what {source.name} requires: give others, as in n=100")
        if all(condition.evaluate(allowed) >= 0 for condition in conditions) or not is_thin(typical):
            classes.append(SizeClass(conditions, allowed))
    problems = Sweep.from_rows([c.typical | blocks for c in classes]).distinct([*source.sizes, *blocks])
    columns, rows = _by_threads(source, problems, with_reference), list[Row]()
    for size_class in classes:
        own: list[Row] = []
        for threads, results in columns:
            result = next(result for result in results if size_class.typical.items() <= result.sizes.items())
            row = Row(size_class, source.choosing([result.algorithm]).programs(problems)[0], result, threads)
            if not own or str(row) != str(own[-1]):
                own.append(row)
        rows += reversed(own)
    return Table(source, rows)


def _by_threads(source: OperationSource, problems: Sweep, with_reference: bool) -> list[tuple[int, list[Result]]]:
    """The results from each number of threads on, the fewest first. Those with tasks come after those without."""
    orders, count = every_order(len(source.sizes)), source.options.setup.threads

    def finished(source: OperationSource, winners: list[Result]) -> list[Result]:
        return or_reference(source, winners, orders, source.options.setup.threads > 1) if with_reference else winners

    if not has_choice(source, problems):
        return [(1, tune(source, problems, orders))]
    sharing = Sharing(source, problems, orders)
    alone = finished(sharing.one_thread, sharing.alone())
    columns = [(1, alone)]
    if count > 1:
        columns.append((2, finished(source, sharing.on_all_threads(with_tasks=False).winners)))
    shared = sharing.in_tasks_if_faster(columns[-1][1], count := max(count, _SIMULATED[0]))
    tuned = {
        other: [sharing.retiled(r, other) for r in shared] for other in _SIMULATED if not 0.5 <= other / count <= 2
    }
    tuned = dict(sorted((tuned | {count: shared}).items()))
    fewest = [2, *(math.isqrt(smaller * larger) + 1 for smaller, larger in pairwise(tuned))]
    return [*columns, *zip(fewest, tuned.values(), strict=True)]


def counted_table(source: TensorSource) -> Table:
    """Tensors have too many sizes for classes, so each call takes the order with the fewest multiplications."""
    programs, counts = zip(*source.for_any_sizes(), strict=True)
    conditions = (tuple(later - count for later in counts[place + 1 :]) for place, count in enumerate(counts))
    return Table(
        source, [Row(SizeClass(some, {}), program) for some, program in zip(conditions, programs, strict=True)]
    )
