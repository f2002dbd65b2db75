"""Lowers the procedures of a program to low-level functions.

Each takes sizes, block sizes, scalars, operands with their leading dimensions, and `fault`.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from dlalang.codegen import low, numbers
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder, identifier
from dlalang.codegen.inline.functions import inline_function
from dlalang.codegen.library_calls import flag_constant, is_nonzero_number, library_function
from dlalang.codegen.low import BLAS_INT, INDEX, INT, VOID, Type, Value
from dlalang.codegen.scalars import ScalarLowering
from dlalang.codegen.support import ADDRESS, CAUSE, FAULT, STAMPS, STOP, all_allocated, allocate, fail, integer, remark
from dlalang.codegen.tiled.product import BORROW, RETURN, product_function
from dlalang.codegen.tiled.transpose import copy_function
from dlalang.kernels.expr import Expr
from dlalang.kernels.spec import Cause, Part
from dlalang.program import ir
from dlalang.program.views import Buffer, View

_GENERATED = {"tiled_product": product_function, "tiled_copy": copy_function}
_SCALINGS = ("scal", "inline_scal", "inline_scale")
STAMP = low.Signature("dla_stamp", VOID, (FAULT,), "runtime")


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
        for statement in ir.walk(current.body):
            if isinstance(statement, ir.Loop):
                used = used.union(*(cursor.block.symbols() for cursor in statement.cursors))
            elif isinstance(statement, ir.Invoke) and all(p.name != statement.procedure for p in reached):
                reached.append(program.procedure(statement.procedure))
    return [block for block in program.blocks if block in used]


def lower_procedures(
    program: ir.Program, module: ModuleBuilder, hooks: Hooks, allocator: low.Signature = low.MALLOC
) -> low.Signature:
    """Adds the program to the module and returns its entry."""
    return _ProgramLowering(program, module, hooks, allocator).function(program.entry)


def _quotient(value: Value) -> tuple[Value, ...]:
    """The numerator and the divisor, if it is a quotient."""
    return value.operands if isinstance(value, low.Op) and value.operator == "/" else ()


class _ProgramLowering:
    def __init__(self, program: ir.Program, module: ModuleBuilder, hooks: Hooks, allocator: low.Signature) -> None:
        self.program, self.module, self.hooks, self.allocator = program, module, hooks, allocator
        self.signatures: dict[str, low.Signature] = {}

    def begin(self, name: str, procedure: ir.Procedure) -> tuple[FunctionBuilder, dict[str, Value]]:
        f = FunctionBuilder(self.module.reserve(name), INT)
        given = parameters(self.program, procedure)
        return f, {name: f.parameter(name.lstrip("*"), kind) for name, kind in given.items()}

    def function(self, procedure: ir.Procedure) -> low.Signature:
        if procedure.name in self.signatures:
            return self.signatures[procedure.name]
        f, names = self.begin(f"run_{self.program.dtype.letter}{identifier(procedure.name)}", procedure)
        fault = f.parameter("fault", FAULT)
        self.signatures[procedure.name] = f.signature
        _Body(self, f, names, fault).conditions(procedure)
        if procedure.workspace:
            self.with_workspace(procedure, f, names, fault)
        else:
            _Body(self, f, names, fault).whole(procedure)
        return self.module.add(f.finish())

    def with_workspace(
        self, procedure: ir.Procedure, f: FunctionBuilder, names: dict[str, Value], fault: Value
    ) -> None:
        """The steps go into a function of their own, so that their early returns leak nothing."""
        steps, inner = self.begin(f"{f.name}_steps", procedure)
        # Transposed tensors are large, and the runtime has huge pages for them.
        obtain, release = (
            (BORROW, RETURN) if any(call.tiling for call in self.program.calls()) else (self.allocator, low.FREE)
        )
        owned = []
        for buffer in procedure.workspace:
            element = element_type(buffer, self.program)
            inner["*" + buffer.name] = steps.parameter(buffer.name, element.pointer())
            owned.append(allocate(f, buffer.name, element, integer(buffer.size, names, self.module), obtain))
        _Body(self, steps, inner, steps.parameter("fault", FAULT)).whole(procedure)
        run = self.module.add(steps.finish())
        stop = f.variable("stop", 0, INT)
        with f.when(all_allocated(owned)):
            f.assign(stop, run(*names.values(), *owned, fault))
        with f.otherwise():
            f.assign(stop, fail(self.module, fault, Cause.NO_MEMORY))
        for pointer in owned:
            f.do(release(pointer))
        f.leave(stop)


class _Body:
    def __init__(self, owner: _ProgramLowering, f: FunctionBuilder, names: dict[str, Value], fault: Value) -> None:
        self.owner, self.f, self.names, self.fault = owner, f, dict(names), fault
        self.module, self.dtype = owner.module, owner.program.dtype
        self.scalar = ScalarLowering(f, self.module, self.dtype, self.names, self.pointer, fault).scalar

    def conditions(self, procedure: ir.Procedure) -> None:
        for message, margin, positive in procedure.requires:
            self.f.comment(message)
            place = low.value(remark(self.owner.program.remarks().index(message)))
            unmet = fail(self.module, self.fault, Cause.UNMET, place)
            if not positive:
                self.f.leave_if(self.integer(margin) < 0, unmet)
                continue
            step = self.integer(positive.strides[1] + 1) if positive.part is Part.DIAGONAL else 1
            with self.f.loop("i", self.integer(positive.extent[0])) as i:
                element = self.pointer(positive)[i * step]
                self.f.leave_if(low.negation(low.unary("real", element) > 0), unmet)
                if self.dtype.is_complex:
                    self.f.leave_if(low.unary("imag", element).ne(0), unmet)

    def whole(self, procedure: ir.Procedure) -> None:
        self.statements(procedure.body)
        self.f.leave(0)

    def integer(self, expression: Expr) -> Value:
        return integer(expression, self.names, self.module)

    def pointer(self, view: View) -> Value:
        pairs = zip(view.start, view.buffer.strides, strict=True)
        offset = sum((self.integer(start) * self.integer(stride) for start, stride in pairs), low.value(0))
        return self.names["*" + view.buffer.name] + offset

    def statements(self, body: Iterable[ir.Statement]) -> None:
        for statement in body:
            self.f.comment(statement.source)
            match statement:
                case ir.Call():
                    self.call(statement)
                case ir.Invoke():
                    self.invoke(statement)
                case ir.Loop():
                    self.loop(statement)
                case ir.If(positive, body) if positive.constant == 1:
                    self.statements(body)
                case ir.If():
                    with self.f.when(self.integer(statement.positive) > 0):
                        self.statements(statement.then)
                    if statement.otherwise:
                        with self.f.otherwise():
                            self.statements(statement.otherwise)

    def loop(self, loop: ir.Loop) -> None:
        f = self.f
        starts, increments, conditions = [], [], []
        with f.block() as body:
            for cursor in loop.cursors:
                position = self.names[cursor.position] = f.fresh(cursor.position, INDEX)
                starts.append((position, low.value(0)))
                conditions.append(position < self.integer(cursor.limit))
                if cursor.step:
                    step = self.names[cursor.step] = f.fresh(cursor.step, INDEX)
                    starts.append((step, low.value(0)))
                    self.choose_step(cursor, position, step)
                increments.append((position, self.names[cursor.step] if cursor.step else low.value(1)))
            if self.owner.hooks.interruptible:
                asked = low.Op(INDEX, "poll", (self.fault + STOP,)).ne(0)
                f.leave_if(asked, fail(self.module, self.fault, Cause.STOPPED))
            self.statements(loop.body)
        f.emit(low.For(tuple(starts), reduce(Value.__or__, conditions), tuple(increments), tuple(body)))

    def choose_step(self, cursor: ir.Cursor, position: Value, step: low.Var) -> None:
        f, limit = self.f, self.integer(cursor.limit)
        f.assign(step, low.minimum(self.integer(cursor.block), limit - position))
        for matrix, backward in cursor.uncut:
            order = self.integer(matrix.extent[0])
            f.comment(f"Keep the 2 x 2 blocks of {matrix.buffer.name} whole.")
            with f.when(position + step < limit):
                cut = f.let("cut", order - position - step if backward else position + step)
                below = self.pointer(matrix)[cut + (cut - 1) * self.integer(matrix.strides[1])]
                with f.when(is_nonzero_number(below)):
                    f.assign(step, low.select(step > 1, step - 1, 2))

    def invoke(self, invoke: ir.Invoke) -> None:
        program = self.owner.program
        callee = program.procedure(invoke.procedure)
        given = {name: self.names[name] for name in program.blocks if name in self.names}
        given |= {name: self.integer(size) for name, size in zip(callee.sizes, invoke.sizes, strict=True)}
        for buffer, view in zip(callee.operands, invoke.operands, strict=True):
            given["*" + buffer.name] = self.pointer(view)
            if buffer.leading:
                given[buffer.leading] = self.integer(view.strides[1])
        arguments = (given[name] for name in parameters(program, callee))
        self.f.leave_if(self.owner.function(callee)(*arguments, self.fault).ne(0), 1)

    def call(self, call: ir.Call) -> None:
        kernel = call.kernel
        flags = kernel.named_flags(call.flags) if kernel.library else {}  # Our own kernels are written for theirs.
        given = {name: flag_constant(name, flag) for name, flag in flags.items()}
        given |= {name: self.integer(size) for name, size in zip(kernel.sizes, call.sizes, strict=True)}
        for name, scalar in zip(kernel.scalars, call.scalars, strict=True):
            value = self.scalar(scalar)
            given[name] = low.unary("real", value) if name in kernel.real_scalars else value
        for operand, view in zip(kernel.operands, call.operands, strict=True):
            given[operand.name] = self.pointer(view)
            if view.axes:
                given[f"inc{operand.name}"] = self.integer(view.strides[0])
                given[f"ld{operand.name}"] = self.integer(view.strides[-1])
        if kernel.library:
            function = library_function(kernel, call.quasi, self.dtype, self.module, call.keeps_imaginary)
        elif call.tiling:
            function = _GENERATED[kernel.name](call, self.dtype, self.module)
        else:
            function = inline_function(call, self.owner.program, self.module)
        given["fault"] = self.fault
        words = [variable.name for variable in self.module.functions[function.name].parameters]
        self.stamp()
        if kernel.name in _SCALINGS and (quotient := _quotient(given[kernel.scalars[0]])):
            numerator, divisor = self.f.let("numerator", quotient[0]), self.f.variable("divisor", quotient[1])
            lift = 1 / float(numbers.limits_of(divisor.type).eps)
            with self.f.when(numbers.is_tiny(divisor)):  # Its reciprocal could overflow.
                self.f.do(function(*(lift if word in kernel.scalars else given[word] for word in words)))
                self.f.assign(divisor, divisor * lift)
            given[kernel.scalars[0]] = numerator / divisor
        result = function(*(given[word] for word in words))
        if function.result == VOID:
            self.f.do(result)
        elif call.subject:
            self.name_culprit(call, result)
        else:
            self.f.leave_if(result.ne(0), 1)
        self.stamp()

    def name_culprit(self, call: ir.Call, result: Value) -> None:
        """Its address would mean nothing to the user. LU returns 0 after a fault, so the record decides."""
        self.f.do(result)
        with self.f.when(self.fault[CAUSE].ne(0)):
            self.f.store(self.fault, ADDRESS, remark(self.owner.program.remarks().index(call.subject)))
            self.f.leave(1)

    def stamp(self) -> None:
        if self.owner.hooks.traced:
            self.f.do(STAMP(self.fault + STAMPS))
