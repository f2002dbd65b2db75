"""Finds reads of elements that hold no value, by walking through an algorithm on a few small problems.

Comes in: a checked body. Goes out: diagnostics. Only a read that can never meet a value is an error: anything else
may be right for the sizes that its author had in mind, and is a warning.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dlalang.blocked.matrices import stored_mask
from dlalang.blocked.pivots import Accesses
from dlalang.blocked.structure import Structure
from dlalang.dtypes import Array
from dlalang.kernels.table import RANK_UPDATES
from dlalang.program import ir
from dlalang.program.conditions import nearby
from dlalang.program.views import Buffer, View
from dlalang.syntax.diagnostics import Caution, Diagnostic, Span

_SIZES = (7, 5, 9, 6, 8)
_BLOCKS = (3, 2)
_MOST_STEPS = 2000
_MOST_ELEMENTS = 1 << 22
_TRIANGLE_USERS = ("trmm", "trsm", "trmv", "trsv", "trti2", "trtri")

_Leaf = ir.Call | ir.Invoke


class Subject(NamedTuple):
    procedure: ir.Procedure
    blocks: Sequence[str]
    outputs: Sequence[Buffer]
    """The `out` operands."""
    structures: Mapping[str, Structure]
    accesses: Accesses
    spans: Mapping[int, Span]
    """By the identity of a statement."""
    name: Span


@dataclass
class _Findings:
    """By statement and buffer."""

    lacking: dict[tuple[int, str], None] = field(default_factory=dict)
    """Reads that met an element without a value, in the order in which they did."""
    excused: set[tuple[int, str]] = field(default_factory=set)
    """Reads that also met a value, or whose result need not depend on them."""
    halved: dict[tuple[int, str], None] = field(default_factory=dict)
    """Uses as a triangle of what is half of a symmetric matrix."""
    written: set[tuple[int, str]] = field(default_factory=set)
    filled: dict[str, bool] = field(default_factory=dict)
    """By `out` operand: whether all of it was written in any problem."""
    is_complete: bool = True


def check_dataflow(subject: Subject) -> list[Diagnostic]:
    procedure, findings = subject.procedure, _Findings()
    leaves = [statement for statement in ir.walk(procedure.body) if isinstance(statement, _Leaf)]
    halves = {_half_written(leaf, subject) for leaf in leaves} - {""}
    if not (procedure.workspace or subject.outputs or halves):
        return []
    for values in _problems(procedure.sizes, subject.blocks):
        _Walk(subject, halves, findings).run(nearby(procedure.requires, values) or values)
    writers = {(id(leaf), a.view.buffer.name) for leaf in leaves for a in subject.accesses(leaf) if a.writes}
    return [*_unwritten_reads(subject, findings, writers), *_other_warnings(subject, findings, writers)]


def _problems(sizes: Sequence[str], blocks: Sequence[str]) -> list[dict[str, int]]:
    mixed = [_SIZES[number % len(_SIZES)] for number in range(len(sizes))]
    steps = {name: _BLOCKS[min(number, 1)] for number, name in enumerate(blocks)}
    choices = dict.fromkeys([(_SIZES[0],) * len(sizes), tuple(mixed), tuple(reversed(mixed))])
    return [dict(zip(sizes, choice, strict=True)) | steps for choice in choices]


def _half_written(leaf: _Leaf, subject: Subject) -> str:
    """The triangular buffer that gets one half of a symmetric product, if there is one."""
    if isinstance(leaf, ir.Call) and leaf.kernel.name in RANK_UPDATES:
        name = leaf.operands[-1].buffer.name
        return name if subject.structures[name].triangular else ""
    return ""


def _unwritten_reads(subject: Subject, findings: _Findings, writers: set[tuple[int, str]]) -> Iterator[Diagnostic]:
    """One for each buffer: later ones would be echoes."""
    outputs = {buffer.name for buffer in subject.outputs}
    unseen = {name for _, name in writers - findings.written}
    for name in dict.fromkeys(name for _, name in findings.lacking):
        reads = [read for read in findings.lacking if read[1] == name]
        certain = [read for read in reads if read not in findings.excused]
        span, shown = subject.spans[(certain or reads)[0][0]], name.rstrip("_")
        if name in outputs:
            hint = "write it first with ':=', or declare it 'inout' if the caller supplies it"
            yield Caution(span, f"this reads the 'out' operand {name} before it is written", hint)
        elif certain and findings.is_complete and name not in unseen:
            hint = f"a local starts without a value: write it first with ':=', as in {shown} := 0"
            yield Diagnostic(span, f"this reads {shown}, which has not been written", hint)
        else:
            hint = f"a local starts without a value: write all that is read first, as with {shown} := 0"
            yield Caution(span, f"this may read elements of {shown} that have not been written", hint)


def _other_warnings(subject: Subject, findings: _Findings, writers: set[tuple[int, str]]) -> Iterator[Diagnostic]:
    for buffer in subject.outputs:
        if all(name != buffer.name for _, name in writers):
            yield Caution(subject.name, f"this never writes the 'out' operand {buffer.name}", "assign to it")
        elif not findings.filled.get(buffer.name, True) and all(name != buffer.name for _, name in findings.lacking):
            hint = "write all of it, or declare it with the structure that it has"
            yield Caution(subject.name, f"this writes only a part of the 'out' operand {buffer.name}", hint)
    for statement, name in findings.halved:
        structure, shown = subject.structures[name], name.rstrip("_")
        message = f"{shown} was given a symmetric product, and this uses only its {structure} half"
        yield Caution(subject.spans[statement], message, f"declare {shown} 'symmetric {structure}' to use all of it")


class _Walk:
    def __init__(self, subject: Subject, halves: set[str], findings: _Findings) -> None:
        self.subject, self.halves, self.findings = subject, halves, findings
        self.has_value: dict[str, Array] = {}
        self.is_half: dict[str, Array] = {}
        self.steps = 0

    def run(self, values: dict[str, int]) -> None:
        procedure = self.subject.procedure
        for buffer in (*procedure.operands, *procedure.workspace):
            rows, columns = (int(size.evaluate(values)) for size in buffer.shape)
            if min(rows, columns) < 0 or rows * columns > _MOST_ELEMENTS:
                return
            if buffer in procedure.workspace or buffer in self.subject.outputs:
                self.has_value[buffer.name] = np.zeros((rows, columns), bool)
            if buffer.name in self.halves:
                self.is_half[buffer.name] = np.zeros((rows, columns), bool)
        self.body(procedure.body, values)
        for name in (buffer.name for buffer in self.subject.outputs):
            box = self.has_value.get(name, np.ones((0, 0), bool))
            is_filled = box[stored_mask(box.shape, self.subject.structures[name].stored)].all()
            self.findings.filled[name] = self.findings.filled.get(name, False) or bool(is_filled)

    def body(self, body: tuple[ir.Statement, ...], values: dict[str, int]) -> None:
        for statement in body:
            self.steps += 1
            if isinstance(statement, ir.Loop):
                self.loop(statement, values)
            elif isinstance(statement, ir.If):
                self.body(statement.then if statement.positive.evaluate(values) > 0 else statement.otherwise, values)
            else:
                self.leaf(statement, values)

    def loop(self, loop: ir.Loop, outer: dict[str, int]) -> None:
        values = outer | {cursor.position: 0 for cursor in loop.cursors}
        left = [int(cursor.limit.evaluate(outer)) for cursor in loop.cursors]
        blocks = [int(cursor.block.evaluate(outer)) for cursor in loop.cursors]
        while any(rest > 0 for rest in left):
            if self.steps > _MOST_STEPS:
                self.findings.is_complete = False
                self.has_value.clear()
                return
            steps = list(map(min, blocks, left))
            values |= {cursor.step: step for cursor, step in zip(loop.cursors, steps, strict=True)}
            self.body(loop.body, values)
            for number, cursor in enumerate(loop.cursors):
                values[cursor.position] += steps[number]
                left[number] -= steps[number]

    def leaf(self, leaf: _Leaf, values: dict[str, int]) -> None:
        accesses = self.subject.accesses(leaf)
        is_idle = isinstance(leaf, ir.Call) and any(size.evaluate(values) == 0 for size in leaf.sizes)
        for access in accesses:
            if access.reads and not is_idle:
                self.read(leaf, access, values)
        for access in accesses:
            if access.writes and not (is_idle and access.reads):
                self.write(leaf, access, values)

    def read(self, leaf: _Leaf, access: ir.Access, values: dict[str, int]) -> None:
        name = access.view.buffer.name
        key = (id(leaf), name)
        if name in self.has_value:
            box, part = _covered(self.has_value[name], access.view, values)
            if not box[part].all():
                self.findings.lacking[key] = None
            if box[part].any() or not _surely_reads(leaf):
                self.findings.excused.add(key)
        if name in self.is_half and _takes_as_triangle(leaf, access):
            box, part = _covered(self.is_half[name], access.view, values)
            used = box & part
            if access.view.start[0] == access.view.start[1] and used.sum() > used.trace():
                self.findings.halved[key] = None

    def write(self, leaf: _Leaf, access: ir.Access, values: dict[str, int]) -> None:
        name = access.view.buffer.name
        if name in self.has_value:
            box, part = _covered(self.has_value[name], access.view, values)
            if not (access.reads and _surely_reads(leaf)):  # What is added to no value is no value.
                box[part] = True
            if box.size:
                self.findings.written.add((id(leaf), name))
        only_scales = isinstance(leaf, ir.Call) and leaf.kernel.name == "inline_scale" and access.reads
        if name in self.is_half and not only_scales:
            box, part = _covered(self.is_half[name], access.view, values)
            box[part] = bool(_half_written(leaf, self.subject))


def _covered(whole: Array, view: View, values: Mapping[str, int]) -> tuple[Array, Array]:
    (top, left), (rows, columns) = ([int(size.evaluate(values)) for size in pair] for pair in (view.start, view.extent))
    box = whole[top : top + rows, left : left + columns]
    return box, stored_mask(box.shape, view.part)


def _surely_reads(leaf: _Leaf) -> bool:
    return isinstance(leaf, ir.Call) and dict(zip(leaf.kernel.scalars, leaf.scalars, strict=True)).get("alpha") != 0


def _takes_as_triangle(leaf: _Leaf, access: ir.Access) -> bool:
    if isinstance(leaf, ir.Call):
        return leaf.kernel.name in _TRIANGLE_USERS and access.view is leaf.operands[0]
    return not access.writes
