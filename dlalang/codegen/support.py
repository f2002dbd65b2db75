"""What all lowered code shares: integer expressions, and the record of a fault.

Every function that can fail takes `fault`, an array of integers, and returns 1 to stop its callers.
The fault is recorded as the address of the offending element, so no level has to adjust a position.
"""

from collections.abc import Mapping
from functools import reduce

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import INDEX, INT, VOID, Type, Value
from dlalang.kernels.expr import Atom, Expr
from dlalang.kernels.spec import Cause

CAUSE, ADDRESS, STOP, STAMPS, FAULT_LENGTH = range(5)
"""The places in `fault`. The last two serve runs that can be interrupted or are traced."""
FAULT = INDEX.pointer()


def cause_constant(cause: Cause) -> Value:
    return low.Const(INDEX, int(cause), f"DLA_{cause.name}")


def remark(place: int) -> int:
    """In place of an address, for one of the program's remarks."""
    return -1 - place


def fail(module: ModuleBuilder, fault: Value, cause: Cause, element: Value | int = 0) -> Value:
    """A call that records the fault, unless there is an earlier one, and gives 1."""
    function = module.known("dla_fail")
    if not function:
        f = FunctionBuilder("dla_fail", INT)
        record, why = f.parameter("fault", FAULT), f.parameter("cause")
        where = f.parameter("element", VOID.pointer(readonly=True))
        with f.when(record[CAUSE].eq(0)):
            f.store(record, CAUSE, why)
            f.store(record, ADDRESS, where)
        f.leave(1)
        function = module.add(f.finish("Keeps the first fault: its cause and the element at which it arose."))
    return function(fault, cause_constant(cause), element)


def allocate(f: FunctionBuilder, name: str, element: Type, count: Value, obtain: low.Signature = low.MALLOC) -> Value:
    return f.let(name, obtain(low.maximum(count, 1) * low.size_of(element)).cast(element.pointer()))


def all_allocated(pointers: list[Value]) -> Value:
    return reduce(Value.__and__, (pointer.ne(0) for pointer in pointers))


def integer(expression: Expr, symbols: Mapping[str, Value], module: ModuleBuilder) -> Value:
    def atom(part: Atom) -> Value:
        if not part.arguments:
            return symbols[part.name]
        left, right = (integer(argument, symbols, module) for argument in part.arguments)
        if part.name == "half":
            return _half(module)(left, right)
        return low.binary({"div": "/", "mod": "%"}.get(part.name, part.name), left, right)

    total = low.value(0)
    for monomial, factor in expression.ordered_terms():
        term = reduce(Value.__mul__, map(atom, monomial), low.value(abs(factor)))
        total = total + term if factor > 0 else total - term
    return total


def _half(module: ModuleBuilder) -> low.Signature:
    if known := module.known("dla_half"):
        return known
    f = FunctionBuilder("dla_half", INDEX)
    n, crossover = f.parameter("n"), f.parameter("crossover")
    f.leave_if(n <= crossover, n)
    f.leave(low.select(n < 16, (n + 1) // 2, (n + 15) // 16 * 8))
    return module.add(f.finish("Where a recursion splits n."))
