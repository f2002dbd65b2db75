"""The calls of a program without their order, which is all that a sum of times needs.

Sub-problems wait until their callers are through. Those of equal sizes are then expanded once, whoever posed them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dlalang.dtypes import Ints
from dlalang.program.conditions import require
from dlalang.program.expand import Batch, Trace
from dlalang.program.frames import Frame, reserved
from dlalang.program.ir import Call, If, Invoke, Loop, Procedure, Program, Statement


def counted(program: Program, values: Mapping[str, Any]) -> Trace:
    """Like `expand`, with one batch for each call statement, and no positions or regions."""
    counter, entry = _Counter(program), Frame.of(values)
    counter.procedure(program.entry, entry)
    while waiting := next((p for p in program.procedures if p.name in counter.waiting), None):
        counter.procedure(waiting, _merged(counter.waiting.pop(waiting.name), waiting.sizes))
    batches, counts = [], np.zeros(len(entry.problem), np.int64)
    for call, parts in counter.found.values():
        sizes, problem, repeats = (np.concatenate(some, axis=-1) for some in zip(*parts, strict=True))
        batches.append(Batch(call, sizes, problem, np.zeros(0, np.int64), (), repeats))
        counts += np.bincount(problem, repeats, len(counts)).astype(np.int64)
    return Trace(batches, counts)


def _merged(frames: Sequence[Frame], sizes: Sequence[str]) -> Frame:
    values = {name: np.concatenate([frame.values[name] for frame in frames]) for name in frames[0].values}
    problem, repeats = np.concatenate([f.problem for f in frames]), np.concatenate([f.repeats for f in frames])
    keys = np.array([problem, *(values[name] for name in sizes)])
    order = np.lexsort(keys[::-1])
    firsts = np.flatnonzero(np.concatenate([[True], np.diff(keys[:, order]).any(axis=0)]))
    distinct = Frame(problem, values, {}, repeats).select(order[firsts])
    return distinct._replace(repeats=np.add.reduceat(repeats[order], firsts))


class _Counter:
    def __init__(self, program: Program) -> None:
        self.program, self.made = program, 0
        self.waiting: dict[str, list[Frame]] = {}
        self.found: dict[int, tuple[Call, list[tuple[Ints, Ints, Ints]]]] = {}
        """By the identity of a call: sizes, problems and repeats."""

    def procedure(self, procedure: Procedure, frame: Frame) -> None:
        require(procedure.requires, frame.values)
        self.body(procedure.body, frame)

    def body(self, body: tuple[Statement, ...], frame: Frame) -> None:
        for node in body if len(frame.problem) else ():
            match node:
                case Call():
                    self.made = reserved(self.made + len(frame.problem))
                    _, parts = self.found.setdefault(id(node), (node, []))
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
