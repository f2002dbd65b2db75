"""Lowers a program to one function. Sizes that are known steer it as it is written."""

from collections.abc import Iterable, Mapping

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.interfaces import parameters
from dlalang.codegen.lanes import pivoting, products, reflectors, sums, triangles
from dlalang.codegen.lanes.arguments import Arguments
from dlalang.codegen.lanes.matrices import Matrix
from dlalang.codegen.lanes.numbers import Lanes, NoLanesError, Number
from dlalang.codegen.lanes.scalars import lowered_scalar
from dlalang.codegen.low import INDEX, Value
from dlalang.codegen.support import FAULT, FAULT_LENGTH, integer
from dlalang.kernels.expr import Expr
from dlalang.kernels.isa import LINE, Isa
from dlalang.kernels.spec import Part
from dlalang.program import ir
from dlalang.program.scalars import Element, Size
from dlalang.program.views import Buffer, View

LARGEST = 16
"""Rows or columns."""
_BODIES = sums.BODIES | products.BODIES | triangles.BODIES | pivoting.BODIES | reflectors.BODIES
_MOST_CALLS = 600
_MOST_WORKSPACE = 256 << 10
"""Bytes, which lie on the stack."""


def lane_count(program: ir.Program, isa: Isa, splits: bool) -> int:
    """If the compiler `splits` wide vectors well, two narrow ones hide each other's latency."""
    return min(isa.width * (1 + splits), LINE) // program.dtype.real.itemsize


def lane_function(name: str, program: ir.Program, count: int, known: Mapping[str, int], unrolls: bool) -> low.Function:
    """It takes the slots of a packed entry, and returns whether anything was irregular. Operands are contiguous.

    Sizes that are not `known` are at most LARGEST, and no loop of the program may depend on them.
    """
    f = FunctionBuilder(name, INDEX)
    slots, lanes = f.parameter("slots", FAULT), Lanes(f, program.dtype, count, unrolls)
    given = {name: slots[place] for place, name in enumerate(parameters(program, program.entry), FAULT_LENGTH)}
    sizes = {name: f.let(name, known.get(name, given.get(name, 0))) for name in (*program.entry.sizes, *program.blocks)}
    frame = _Frame(_Whole(program, lanes), sizes)
    for buffer in program.entry.operands:
        frame.place(buffer, f.let(buffer.name, given["*" + buffer.name].cast(lanes.vector.real.pointer())))
    frame.run(program.entry)
    f.leave(low.select(lanes.is_irregular(), 1, 0))
    return f.finish(f"{program.name}, on {lanes.count} problems at once.", exported=True)


class _Whole:
    def __init__(self, program: ir.Program, lanes: Lanes) -> None:
        self.program, self.lanes, self.calls, self.workspace = program, lanes, 0, 0

    def memory(self, rows: Value, columns: Value) -> Value:
        extents = (LARGEST if (known := low.constant_of(size)) is None else max(known, 1) for size in (rows, columns))
        reals = int(next(extents) * next(extents)) * self.lanes.count * (1 + self.lanes.is_complex)
        self.workspace += reals * self.lanes.vector.bits // 8
        if self.workspace > _MOST_WORKSPACE:
            raise NoLanesError
        return self.lanes.f.array("work", self.lanes.vector.real, reals)

    def matrix(self, memory: Value, rows: Value, columns: Value, is_integer: bool = False) -> Matrix:
        is_complex = self.lanes.is_complex and not is_integer
        return Matrix(self.lanes, memory, low.value(0), rows, columns, low.value(1), rows, is_complex)

    def column(self, rows: Value) -> Matrix:
        return self.matrix(self.memory(rows, low.value(1)), rows, low.value(1))


class _Frame:
    """One run of a procedure."""

    def __init__(self, whole: _Whole, sizes: dict[str, Value]) -> None:
        self.whole, self.lanes, self.sizes = whole, whole.lanes, sizes
        self.buffers: dict[str, Matrix] = {}

    def integer(self, size: Expr) -> Value:
        constants = {name: int(value.number) for name, value in self.sizes.items() if isinstance(value, low.Const)}
        if size.symbols() <= constants.keys():
            return low.value(int(size.evaluate(constants)))
        module = ModuleBuilder()
        value = integer(size, self.sizes, module)
        if module.functions:
            raise NoLanesError
        return self.lanes.f.let("size", value)

    def constant(self, size: Expr) -> int:
        if (known := low.constant_of(self.integer(size))) is None:
            raise NoLanesError
        return int(known)

    def place(self, buffer: Buffer, memory: Value | None = None) -> None:
        rows, columns = map(self.integer, buffer.shape)
        memory = memory or self.whole.memory(rows, columns)
        self.buffers[buffer.name] = self.whole.matrix(memory, rows, columns, buffer.integer)

    def box(self, view: View) -> Matrix:
        return self.buffers[view.buffer.name].block(*map(self.integer, (*view.start, *view.extent)))

    def number(self, scalar: Element | Size) -> Number:
        return (
            self.box(scalar.view)[0, 0] if isinstance(scalar, Element) else self.lanes.number(self.sizes[scalar.name])
        )

    def operand(self, view: View) -> Matrix:
        """A row that serves as a vector becomes a column."""
        return self.box(view).transposed() if view.axes[:1] == ((1,),) else self.box(view)

    def run(self, procedure: ir.Procedure) -> None:
        for _, margin, positive in procedure.requires:
            if positive:
                self.require_positive(
                    self.box(positive).diagonal() if positive.part is Part.DIAGONAL else self.box(positive)
                )
            else:
                self.lanes.require_less(-1, self.lanes.number(self.integer(margin)))
        for buffer in procedure.workspace:
            self.place(buffer)
        self.statements(procedure.body)

    def require_positive(self, vector: Matrix) -> None:
        for place in vector.places():
            self.lanes.require_less(0, vector[place])
            self.lanes.require_less(vector[place].imaginary.magnitude(), float(self.lanes.limits.smallest_subnormal))

    def statements(self, body: Iterable[ir.Statement]) -> None:
        for statement in body:
            self.whole.calls += 1
            if self.whole.calls > _MOST_CALLS:
                raise NoLanesError
            self.lanes.f.comment(statement.source)
            match statement:
                case ir.Call():
                    self.call(statement)
                case ir.Invoke():
                    self.invoke(statement)
                case ir.Loop():
                    self.loop(statement)
                case ir.If(positive, then, otherwise):
                    self.statements(then if self.constant(positive) > 0 else otherwise)

    def loop(self, loop: ir.Loop) -> None:
        if any(cursor.uncut for cursor in loop.cursors):
            raise NoLanesError
        limits, positions = [self.constant(cursor.limit) for cursor in loop.cursors], [0] * len(loop.cursors)
        while any(position < limit for position, limit in zip(positions, limits, strict=True)):
            for number, cursor in enumerate(loop.cursors):
                self.sizes[cursor.position] = low.value(positions[number])
                step = min(self.constant(cursor.block), limits[number] - positions[number]) if cursor.step else 1
                self.sizes[cursor.step] = low.value(step)
                positions[number] += step
            self.statements(loop.body)

    def invoke(self, invoke: ir.Invoke) -> None:
        program = self.whole.program
        callee, blocks = program.procedure(invoke.procedure), {name: self.sizes[name] for name in program.blocks}
        frame = _Frame(self.whole, blocks | dict(zip(callee.sizes, map(self.integer, invoke.sizes), strict=True)))
        frame.buffers = {
            buffer.name: self.box(view) for buffer, view in zip(callee.operands, invoke.operands, strict=True)
        }
        frame.run(callee)

    def call(self, call: ir.Call) -> None:
        kernel = call.kernel
        sizes = dict(zip(kernel.sizes, map(self.integer, call.sizes), strict=True))
        if any(low.constant_of(sizes[size]) == 0 for size in kernel.idle_sizes):
            return
        stem = kernel.name.removeprefix("inline_")
        if stem not in _BODIES or kernel.name == "inline_copy":
            raise NoLanesError
        scalars: dict[str, Number] = dict.fromkeys(("alpha", "beta"), self.lanes.number(1))
        for name, scalar in zip(kernel.scalars, call.scalars, strict=True):
            number = lowered_scalar(scalar, self.lanes, self.number)
            scalars[name] = number.real if name in kernel.real_scalars else number
        operands, flags = list(map(self.operand, call.operands)), kernel.named_flags(call.flags)
        alpha, beta = scalars.values()
        _BODIES[stem](
            Arguments(self.lanes, operands, flags, sizes, alpha, beta, call.keeps_imaginary, self.whole.column)
        )
