"""The two ways into a lowered program: a function for C callers, and one that takes its arguments packed."""

from collections.abc import Iterable

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder, identifier
from dlalang.codegen.interfaces import Hooks, parameters
from dlalang.codegen.low import BLAS_INT, INDEX, INT, Value
from dlalang.codegen.lower import lower_procedures
from dlalang.codegen.support import ADDRESS, CAUSE, FAULT, FAULT_LENGTH, cause_constant, integer, remark
from dlalang.kernels.expr import Expr
from dlalang.kernels.spec import Cause
from dlalang.program.ir import TILE, Call, Loop, Program, walk

PACKED_ENTRY = "dla_entry"
_WORKSPACE = low.Signature("dla_workspace", low.VOID.pointer(), (INDEX,), "runtime")
OUT_OF_MEMORY = -1010
"""As in LAPACKE."""
REFUSED = -1020
_LARGEST_TILE = 1 << 40
"""It cuts nothing, and its multiples do not overflow."""
RESULTS = (
    f"0, -i if argument i is wrong, {OUT_OF_MEMORY} without memory, {REFUSED} if the BLAS or LAPACK\n"
    "cannot take a call, or the column, counted from 1, in which the computation broke down."
)


def packed_module(program: Program, hooks: Hooks) -> low.Module:
    module = ModuleBuilder()
    module.add(packed_entry(PACKED_ENTRY, program, module, hooks))
    return module.finish(program.name)


def packed_entry(name: str, program: Program, module: ModuleBuilder, hooks: Hooks) -> low.Function:
    """It takes one array: `fault`, then the entry's parameters, with scalars by address."""
    run = lower_procedures(program, module, hooks, _WORKSPACE)
    f = FunctionBuilder(name, INDEX)
    slots = f.parameter("slots", FAULT)
    f.store(slots, CAUSE, 0)
    arguments = [
        slots[place].cast(kind.pointer())[0] if kind.is_floating else slots[place]
        for place, kind in enumerate(parameters(program, program.entry).values(), FAULT_LENGTH)
    ]
    f.do(run(*arguments, slots))
    f.leave(slots[CAUSE])
    return f.finish(exported=True)._replace(has_plain_loops=_is_nest(program))


def _is_nest(program: Program) -> bool:
    """Loops around library calls, which may take only nanoseconds each."""
    if program.blocks or len(program.procedures) > 1 or any(call.tiling for call in program.calls()):
        return False
    return any(isinstance(statement, Loop) for statement in walk(program.entry.body))


def public_module(programs: Iterable[Program], comment: str) -> low.Module:
    module = ModuleBuilder()
    for program in programs:
        name = module.reserve(f"dla_{program.dtype.letter}_{identifier(program.name)}")
        module.add(public_entry(name, program, lower_procedures(program, module, Hooks()), module))
    return module.finish(comment)


def public_entry(name: str, program: Program, run: low.Signature, module: ModuleBuilder) -> low.Function:
    f = FunctionBuilder(name, INT)
    by_value = {"*" + buffer.name for buffer in program.entry.operands if buffer.scalar and not buffer.writable}
    names: dict[str, Value] = {
        name: f.parameter(name[1:], kind.pointee).address() if name in by_value else f.parameter(name.lstrip("*"), kind)
        for name, kind in parameters(program, program.entry).items()
    }
    place = {name: -number for number, name in enumerate(names, 1)}
    for size in program.entry.sizes:
        f.leave_if((names[size] < 0) | _is_too_large(names[size]), place[size])
    for _, margin, _ in program.entry.requires:
        if margin.symbols():
            f.leave_if(integer(margin, names, module) < 0, max(place[size] for size in margin.symbols()))
    for block in program.blocks:
        f.leave_if(names[block] < 1, place[block])
    if TILE in program.blocks:
        names[TILE] = f.let("tile_used", low.minimum(names[TILE], _LARGEST_TILE))
    for buffer in program.entry.operands:
        for extent in buffer.shape:
            if any(factor < 0 for _, factor in extent.terms):
                f.leave_if(integer(extent, names, module) < 0, place["*" + buffer.name])
        if buffer.leading:
            rows = integer(buffer.shape[0], names, module)
            leading = names[buffer.leading]
            f.leave_if((leading < low.maximum(rows, 1)) | _is_too_large(leading), place[buffer.leading])
    for product in _products(program):
        f.leave_if(_is_too_large(integer(product, names, module)), REFUSED)
    fault = f.array("fault", INDEX, ADDRESS + 1)
    f.store(fault, CAUSE, 0)
    f.store(fault, ADDRESS, 0)
    f.do(run(*names.values(), fault))
    f.leave_if(fault[CAUSE].eq(0), 0)
    f.leave_if(fault[CAUSE].eq(cause_constant(Cause.NO_MEMORY)), OUT_OF_MEMORY)
    f.leave_if(fault[CAUSE].eq(cause_constant(Cause.BAD_ARGUMENT)), REFUSED)
    for message, _, positive in program.entry.requires:
        if positive:
            f.leave_if(fault[ADDRESS].eq(remark(program.remarks().index(message))), place["*" + positive.buffer.name])
    if any(procedure.requires for procedure in program.procedures):
        f.leave_if(fault[CAUSE].eq(cause_constant(Cause.UNMET)), REFUSED)
    for buffer in program.entry.operands:
        if buffer.leading:
            pointer, ld = names["*" + buffer.name], names[buffer.leading]
            at = f.let(f"in{buffer.name}", (fault[ADDRESS] - pointer.cast(INDEX)) // low.size_of(pointer.type.pointee))
            rows, columns = (integer(size, names, module) for size in buffer.shape)
            f.leave_if((at >= 0) & (at % ld < rows) & (at // ld < columns), at // ld + 1)
    f.leave(1)
    return f.finish(f"{program.name}. Returns {RESULTS}", exported=True)


def _is_too_large(number: Value) -> Value:
    """For the library's integers."""
    return number.cast(BLAS_INT).ne(number)


def _products(program: Program) -> list[Expr]:
    """Sizes and strides for the library that can be larger than any argument."""
    calls = (call for call in walk(program.entry.body) if isinstance(call, Call) and call.kernel.library)
    given = (size for call in calls for size in (*call.sizes, *(s for view in call.operands for s in view.strides)))
    products = {size for size in given if any(len(monomial) > 1 for monomial, _ in size.terms)}
    return sorted(size for size in products if size.symbols() <= set(program.entry.sizes))
