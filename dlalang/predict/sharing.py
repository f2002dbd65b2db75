"""Finds the calls that overwrite a block which the library's threads have just read.

Each line of that block must first be taken from the other cores, and an unblocked kernel waits for every one of them.
"""

from dataclasses import replace

from dlalang.kernels.expr import ONE, Expr, maximum, product
from dlalang.program.ir import Call, If, Invoke, Loop, Mode, Procedure, Program, Statement
from dlalang.program.views import Buffer, View

_THREADED_FROM = 1024
"""Elements of a call's output. OpenBLAS makes smaller triangular products and solves on one core."""

_Block = tuple[str, tuple[Expr, ...], tuple[Expr, ...]]
_Shared = dict[_Block, Expr]
"""Each block is in other cores' caches where its expression is positive."""


def with_shared_outputs(program: Program) -> Program:
    """The same calls in the same order. Those in question have `output_is_shared` set."""
    if program.has_tasks or program.entry.mode is not Mode.PLAIN:
        return program
    marker = _Marker(program)
    marker.procedure(program.entry, ())
    serial = [procedure for procedure in program.procedures if procedure.mode is not Mode.PLAIN]
    marked = replace(program, procedures=(*marker.made.values(), *serial))
    return marked if any(call.output_is_shared for call in marked.calls()) else program


def _block(view: View) -> _Block:
    return view.buffer.name, view.start, view.extent


def _read_by_threads(call: Call) -> _Shared:
    if not (call.kernel.library and call.kernel.efficient):
        return {}
    output = next(access.view for access in call.accesses() if access.writes)
    is_threaded = product(output.extent) - (_THREADED_FROM - 1)
    return {_block(access.view): is_threaded for access in call.accesses() if not access.writes}


class _Marker:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.made: dict[str, Procedure] = {}

    def procedure(self, procedure: Procedure, shared: tuple[Buffer, ...]) -> str:
        """The name of its version for these shared operands."""
        name = " ".join([procedure.name, *(buffer.name for buffer in shared)])
        if name not in self.made:
            self.made[name] = procedure  # It may invoke itself.
            body = self.body(procedure.body, {_block(buffer.whole()): ONE for buffer in shared})
            self.made[name] = replace(procedure, name=name, body=body)
        return name

    def body(self, body: tuple[Statement, ...], shared: _Shared) -> tuple[Statement, ...]:
        """What an earlier step of a loop has read is not followed."""
        marked: list[Statement] = []
        for statement in body:
            match statement:
                case Loop():
                    marked.append(replace(statement, body=self.body(statement.body, {})))
                    shared = {}
                case If():
                    then, otherwise = self.body(statement.then, shared), self.body(statement.otherwise, shared)
                    marked.append(replace(statement, then=then, otherwise=otherwise))
                    shared = {}
                case Call() | Invoke():
                    written = [_block(access.view) for access in self.program.accesses(statement) if access.writes]
                    marked.append(self.either(statement, {b: shared[b] for b in written if b in shared}))
                    shared = {block: condition for block, condition in shared.items() if block not in written}
                    if isinstance(statement, Call):
                        shared |= _read_by_threads(statement)
        return tuple(marked)

    def either(self, statement: Call | Invoke, outputs: _Shared) -> Statement:
        plain = self.version(statement, {})
        if not outputs:
            return plain
        return If(maximum(*outputs.values()), (self.version(statement, outputs),), (plain,), statement.source)

    def version(self, statement: Call | Invoke, outputs: _Shared) -> Call | Invoke:
        if isinstance(statement, Call):
            return replace(statement, output_is_shared=bool(outputs))
        callee = self.program.procedure(statement.procedure)
        if callee.mode is not Mode.PLAIN:
            return statement
        pairs = zip(callee.operands, statement.operands, strict=True)
        shared = tuple(buffer for buffer, view in pairs if _block(view) in outputs)
        return replace(statement, procedure=self.procedure(callee, shared))
