"""What the function of a procedure takes, and what may be added to it."""

from typing import NamedTuple

from dlalang.codegen import low
from dlalang.codegen.low import BLAS_INT, INDEX, Type
from dlalang.program import ir
from dlalang.program.views import Buffer


class Hooks(NamedTuple):
    """Additions for `dlac run` that emitted code does without."""

    interruptible: bool = False
    """Every loop polls `fault[STOP]`."""
    traced: bool = False
    """The time before and after every call is appended at `fault[STAMPS]`."""


def element_type(buffer: Buffer, program: ir.Program) -> Type:
    return BLAS_INT if buffer.integer else low.data_type(program.dtype)


def parameters(program: ir.Program, procedure: ir.Procedure) -> dict[str, Type]:
    """All but `fault`. A buffer's name is marked with `*`, since a symbol may have the same."""
    found = dict.fromkeys((*procedure.sizes, *_blocks_used(program, procedure)), INDEX)
    if procedure is program.entry:
        found |= dict.fromkeys(program.scalars, low.data_type(program.dtype))
    for buffer in procedure.operands:
        found["*" + buffer.name] = element_type(buffer, program).pointer(not buffer.writable)
        if buffer.leading:
            found[buffer.leading] = INDEX
    return found


def _blocks_used(program: ir.Program, procedure: ir.Procedure) -> list[str]:
    reached, used = [procedure], set[str]()
    for current in reached:
        used = used.union(*(size.symbols() for buffer in current.workspace for size in buffer.shape))
        if current.mode is ir.Mode.TASKS:
            used.add(ir.TILE)
        for statement in ir.walk(current.body):
            if isinstance(statement, ir.Loop):
                used = used.union(*(cursor.block.symbols() for cursor in statement.cursors))
            elif isinstance(statement, ir.Invoke) and all(p.name != statement.procedure for p in reached):
                reached.append(program.procedure(statement.procedure))
    return [block for block in program.blocks if block in used]
