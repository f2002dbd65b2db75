"""Lowers the statements of one procedure."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import reduce
from typing import Protocol

from dlalang.codegen import low, numbers, tasks
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.inline.functions import inline_function
from dlalang.codegen.interfaces import Hooks, parameters
from dlalang.codegen.library_calls import flag_constant, is_nonzero_number, library_function
from dlalang.codegen.low import INDEX, VOID, Value
from dlalang.codegen.scalars import ScalarLowering
from dlalang.codegen.support import ADDRESS, CAUSE, FAULT, STAMPS, STOP, fail, integer, remark
from dlalang.codegen.tiled.product import product_function
from dlalang.codegen.tiled.transpose import copy_function
from dlalang.kernels.expr import Expr
from dlalang.kernels.spec import Cause, Part
from dlalang.program import ir
from dlalang.program.views import View

_GENERATED = {"tiled_product": product_function, "tiled_copy": copy_function}
_SCALINGS = ("scal", "inline_scal", "inline_scale")
GRAPH = "the graph"
"""Among the names of a function that makes tasks."""
STAMP = low.Signature("dla_stamp", VOID, (FAULT,), "runtime")


class Owner(Protocol):
    """Of the whole program. It lowers the procedures that a body invokes."""

    program: ir.Program
    module: ModuleBuilder
    hooks: Hooks

    def entered(self, procedure: ir.Procedure) -> low.Signature: ...

    def function(self, procedure: ir.Procedure) -> low.Signature: ...


def _quotient(value: Value) -> tuple[Value, ...]:
    """The numerator and the divisor, if it is a quotient."""
    return value.operands if isinstance(value, low.Op) and value.operator == "/" else ()


class Body:
    def __init__(self, owner: Owner, f: FunctionBuilder, names: dict[str, Value], fault: Value) -> None:
        self.owner, self.f, self.names, self.fault = owner, f, dict(names), fault
        self.module, self.dtype = owner.module, owner.program.dtype
        self.graph, self.is_entered = self.names.pop(GRAPH, None), False
        self.scalar = ScalarLowering(f, self.module, self.dtype, self.names, self.pointer, fault).scalar

    def conditions(self, procedure: ir.Procedure) -> None:
        for message, margin, positive in procedure.requires:
            self.f.comment(message)
            place = low.value(remark(self.owner.program.remarks().index(message)))
            unmet = fail(self.module, self.fault, Cause.UNMET, place)
            if not positive:
                self.f.leave_if(self.integer(margin) < 0, unmet)
                continue
            self.await_tasks(self.block(positive))
            step = self.integer(positive.strides[1] + 1) if positive.part is Part.DIAGONAL else 1
            with self.f.loop("i", self.integer(positive.extent[0])) as i:
                element = self.pointer(positive)[i * step]
                self.f.leave_if(low.negation(low.unary("real", element) > 0), unmet)
                if self.dtype.is_complex:
                    self.f.leave_if(low.unary("imag", element).ne(0), unmet)

    def whole(self, procedure: ir.Procedure) -> None:
        self.is_entered = procedure.mode is not ir.Mode.PLAIN
        self.statements(procedure.body)
        self.f.leave(0)

    def integer(self, expression: Expr) -> Value:
        return integer(expression, self.names, self.module)

    def pointer(self, view: View) -> Value:
        pairs = zip(view.start, view.buffer.strides, strict=True)
        offset = sum((self.integer(start) * self.integer(stride) for start, stride in pairs), low.value(0))
        return self.names["*" + view.buffer.name] + offset

    def block(self, view: View) -> tasks.Block:
        pointer, (rows, columns) = self.pointer(view), map(self.integer, view.extent)
        return tasks.Block(pointer, rows, columns, self.integer(view.buffer.strides[1]))

    def await_tasks(self, block: tasks.Block) -> None:
        if self.graph:
            self.f.leave_if(tasks.AWAIT(self.graph, *block.in_bytes()).ne(0), 1)

    def submit(self, graph: Value, statement: ir.Call | ir.Invoke) -> None:
        def write(job: FunctionBuilder, names: dict[str, Value], fault: Value) -> None:
            body = Body(self.owner, job, names, fault)
            if isinstance(statement, ir.Call):
                body.call(statement)
            else:
                body.invoke(statement, self.owner.function)

        sizes = statement.needed_sizes() if isinstance(statement, ir.Call) else []
        has_work = [self.integer(size) > 0 for size in dict.fromkeys(sizes) if not size.constant]
        with self.f.when(reduce(Value.__and__, has_work)) if has_work else nullcontext():
            tasks.submit(self.f, self.module, graph, f"{self.f.name}_task", self.names, write)
            for view, _, writes in self.owner.program.accesses(statement):
                self.f.do((tasks.WRITES if writes else tasks.READS)(graph, *self.block(view).in_bytes()))

    def statements(self, body: Iterable[ir.Statement]) -> None:
        for statement in body:
            self.f.comment(statement.source)
            match statement:
                case ir.Call() | ir.Invoke() if self.graph and self.owner.program.is_one_task(statement):
                    self.submit(self.graph, statement)
                case ir.Call():
                    self.call(statement)
                case ir.Invoke():
                    self.invoke(statement, self.owner.function if self.is_entered else self.owner.entered)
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
                place = cut + (cut - 1) * self.integer(matrix.strides[1])
                below = self.pointer(matrix)[place]
                self.await_tasks(tasks.Block(self.pointer(matrix) + place, *[low.value(1)] * 3))
                with f.when(is_nonzero_number(below)):
                    f.assign(step, low.select(step > 1, step - 1, 2))

    def invoke(self, invoke: ir.Invoke, lowered: Callable[[ir.Procedure], low.Signature]) -> None:
        program = self.owner.program
        callee = program.procedure(invoke.procedure)
        given = {name: self.names[name] for name in program.blocks if name in self.names}
        given |= {name: self.integer(size) for name, size in zip(callee.sizes, invoke.sizes, strict=True)}
        for buffer, view in zip(callee.operands, invoke.operands, strict=True):
            given["*" + buffer.name] = self.pointer(view)
            if buffer.leading:
                given[buffer.leading] = self.integer(view.strides[1])
        arguments = [given[name] for name in parameters(program, callee)]
        if self.graph:
            arguments.append(self.graph)
        self.f.leave_if(lowered(callee)(*arguments, self.fault).ne(0), 1)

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
