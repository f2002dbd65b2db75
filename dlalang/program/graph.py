"""The dependency graph of a sequence of calls: which must wait for which, by the memory that they touch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dlalang import limits
from dlalang.errors import InputError
from dlalang.program.expand import Trace

_REDUCED_UP_TO = 3000
"""Calls. In larger graphs, edges that others imply are left in."""


def dependencies(trace: Trace) -> Any:
    """A networkx.DiGraph over the positions of the calls that have work. The trace must have regions."""
    import networkx

    if (count := int(trace.counts.sum())) > limits.GRAPH_CALLS:
        raise InputError(f"{count:,} calls are more than a graph's limit of {limits.GRAPH_CALLS:,}: use larger blocks")
    works = {id(batch): batch.nonempty() for batch in trace.batches}
    graph = networkx.DiGraph()
    histories: dict[str, _History] = {}
    for position, (batch, column) in enumerate(trace.in_order()):
        if not works[id(batch)][column]:
            continue
        graph.add_node(position)
        for access, (name, start, extent) in zip(batch.call.accesses(), batch.regions, strict=True):
            low, size = (np.array([part[column] for part in side], np.int64) for side in (start, extent))
            history = histories.setdefault(name, _History(len(low)))
            graph.add_edges_from(
                (earlier, position) for earlier in history.add(position, low, low + size, access.writes)
            )
    return networkx.transitive_reduction(graph) if count <= _REDUCED_UP_TO else graph


def critical_path(graph: Any, seconds: Sequence[float]) -> list[int]:
    """The chain of dependent calls that takes longest."""
    finish: dict[int, float] = {}
    previous: dict[int, int | None] = {}
    for call in sorted(graph):
        before = previous[call] = max(graph.predecessors(call), key=finish.__getitem__, default=None)
        finish[call] = seconds[call] + (0 if before is None else finish[before])
    path = [max(finish, key=finish.__getitem__, default=None)]
    while path[-1] is not None:
        path.append(previous[path[-1]])
    return [call for call in reversed(path) if call is not None]


class _History:
    """The accesses to a buffer that later ones may still have to wait for."""

    def __init__(self, rank: int) -> None:
        self.rank = rank
        self.rows = np.zeros((0, 2 * rank + 2), np.int64)

    def add(self, call: int, low: Any, high: Any, writes: bool) -> list[int]:
        lows, highs = self.rows[:, : self.rank], self.rows[:, self.rank : -2]
        conflicts = (np.maximum(lows, low) < np.minimum(highs, high)).all(axis=1) & (writes | (self.rows[:, -2] == 1))
        earlier = self.rows[conflicts, -1]
        overwritten = writes & (lows >= low).all(axis=1) & (highs <= high).all(axis=1)
        self.rows = np.vstack([self.rows[~overwritten], [*low, *high, writes, call]])
        return [other for other in earlier.tolist() if other != call]
