"""The tasks of a program in order, with the calls inside each task only counted, which is all that a schedule needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dlalang.dtypes import Ints
from dlalang.program.counting import counted_from, distinct_rows
from dlalang.program.expand import Expander, Pending, Span, Trace
from dlalang.program.frames import Frame, Region
from dlalang.program.ir import Mode, Procedure, Program


def folded(program: Program, values: Mapping[str, Any]) -> Trace:
    """Like `expand` with regions. A sub-problem that is one task takes one position.

    The first of those with equal sizes holds the calls of them all: see `Span.holders`.
    """
    return _Folder(program, True).trace(values)


class _Folder(Expander):
    def entered(
        self, procedure: Procedure, frame: Frame, regions: tuple[Region, ...] = (), source: str = ""
    ) -> tuple[Pending, Ints]:
        if self.mode is not Mode.TASKS or procedure.mode is not Mode.SERIAL:
            return super().entered(procedure, frame, regions, source)
        firsts, kinds = distinct_rows(frame, procedure.sizes)
        distinct = frame.select(firsts)._replace(problem=np.arange(len(firsts)), repeats=np.bincount(kinds))
        batches, counts, _ = counted_from(self.program, procedure, distinct)
        pending: Pending = []
        for batch in batches:
            rows = firsts[batch.problem]
            pending.append((replace(batch, problem=frame.problem[rows], position=np.zeros_like(rows)), rows))
        calls, holders = np.minimum(counts[kinds], 1), firsts[kinds]
        positions = np.zeros_like(calls)
        span = Span(procedure.name, source, Mode.SERIAL, Mode.TASKS, frame.problem, positions, calls, regions, holders)
        return [*pending, (span, np.arange(len(calls)))], calls
