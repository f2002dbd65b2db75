"""The calls of a program without their order, which is all that a sum of times needs.

Sub-problems wait until their callers are through. Those of equal sizes are then expanded once, whoever posed them.
"""

from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dlalang.dtypes import Ints
from dlalang.program.conditions import require
from dlalang.program.expand import Batch, Trace
from dlalang.program.frames import Frame, reserved
from dlalang.program.ir import Call, If, Invoke, Loop, Mode, Procedure, Program, Statement

_WORTH_KEEPING = 20_000
_latest: WeakKeyDictionary[Program, tuple[object, Trace]] = WeakKeyDictionary()
"""With the values that they are for. A prediction asks twice: for the flops, and for the times."""


def counted(program: Program, values: Mapping[str, Any]) -> Trace:
    """Like `expand`, with one batch for each call statement, and no positions or regions."""
    entry = Frame.of(values)
    key = [(name, column.tobytes()) for name, column in entry.values.items()]
    known, trace = _latest.get(program, (None, None))
    if trace is None or known != key:
        trace = counted_from(program, program.entry, entry)
        if sum(len(batch.problem) for batch in trace.batches) <= _WORTH_KEEPING:
            _latest[program] = key, trace
    return trace


def counted_from(program: Program, procedure: Procedure, entry: Frame) -> Trace:
    counter = _Counter(program)
    counter.procedure(procedure, entry)
    while waiting := next((p for p in program.procedures if p.name in counter.waiting), None):
        counter.procedure(waiting, _merged(counter.waiting.pop(waiting.name), waiting.sizes))
    batches, counts = [], np.zeros(len(entry.problem), np.int64)
    for call, mode, parts in counter.found.values():
        sizes, problem, repeats = (np.concatenate(some, axis=-1) for some in zip(*parts, strict=True))
        batches.append(Batch(call, sizes, problem, np.zeros(0, np.int64), (), repeats, mode))
        counts += np.bincount(problem, repeats, len(counts)).astype(np.int64)
    return Trace(batches, counts)


def distinct_rows(frame: Frame, sizes: Sequence[str]) -> tuple[Ints, Ints]:
    """The first row for each problem and sizes, and for every row its place among those."""
    keys = np.array([frame.problem, *(frame.values[name] for name in sizes)])
    order = np.lexsort(keys[::-1])
    is_first = np.concatenate([[True], np.diff(keys[:, order]).any(axis=0)])
    places = np.empty_like(order)
    places[order] = np.cumsum(is_first) - 1
    return order[is_first], places


def _merged(frames: Sequence[Frame], sizes: Sequence[str]) -> Frame:
    values = {name: np.concatenate([frame.values[name] for frame in frames]) for name in frames[0].values}
    problem, repeats = np.concatenate([f.problem for f in frames]), np.concatenate([f.repeats for f in frames])
    firsts, places = distinct_rows(whole := Frame(problem, values, {}, repeats), sizes)
    return whole.select(firsts)._replace(repeats=np.bincount(places, repeats).astype(np.int64))


class _Counter:
    def __init__(self, program: Program) -> None:
        self.program, self.made, self.mode = program, 0, Mode.PLAIN
        self.waiting: dict[str, list[Frame]] = {}
        self.found: dict[tuple[int, Mode], tuple[Call, Mode, list[tuple[Ints, Ints, Ints]]]] = {}
        """By the identity of a call: sizes, problems and repeats."""

    def procedure(self, procedure: Procedure, frame: Frame) -> None:
        require(procedure.requires, frame.values)
        self.mode = procedure.mode
        self.body(procedure.body, frame)

    def body(self, body: tuple[Statement, ...], frame: Frame) -> None:
        for node in body if len(frame.problem) else ():
            match node:
                case Call():
                    self.made = reserved(self.made + len(frame.problem))
                    *_, parts = self.found.setdefault((id(node), self.mode), (node, self.mode, []))
                    parts.append((frame.sizes(node), frame.problem, frame.repeats))
                case Loop():
                    self.body(node.body, frame.iterations(node, self.made)[0])
                case If():
                    taken = frame.evaluate(node.positive) > 0
                    self.body(node.then, frame.select(np.flatnonzero(taken)))
                    self.body(node.otherwise, frame.select(np.flatnonzero(~taken)))
                case Invoke():
                    inner = frame._replace(values=frame.passed(node, self.program))
                    self.waiting.setdefault(node.procedure, []).append(inner)
