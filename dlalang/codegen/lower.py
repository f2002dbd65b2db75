"""Lowers the procedures of a program to low-level functions.

Each takes sizes, block sizes, scalars, operands with their leading dimensions, and `fault`. One that makes tasks
also takes their graph.
"""

from functools import reduce

from dlalang.codegen import low, tasks
from dlalang.codegen.bodies import GRAPH, Body
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder, identifier
from dlalang.codegen.interfaces import Hooks, element_type, parameters
from dlalang.codegen.low import INT, Value
from dlalang.codegen.support import FAULT, all_allocated, allocate, fail, integer
from dlalang.codegen.tiled.product import BORROW, RETURN
from dlalang.kernels.spec import Cause
from dlalang.program import ir


def lower_procedures(
    program: ir.Program, module: ModuleBuilder, hooks: Hooks, allocator: low.Signature = low.MALLOC
) -> low.Signature:
    """Adds the program to the module and returns its entry."""
    return _ProgramLowering(program, module, hooks, allocator).entered(program.entry)


class _ProgramLowering:
    def __init__(self, program: ir.Program, module: ModuleBuilder, hooks: Hooks, allocator: low.Signature) -> None:
        self.program, self.module, self.hooks, self.allocator = program, module, hooks, allocator
        self.signatures: dict[str, low.Signature] = {}
        self.entries: dict[str, low.Signature] = {}

    def begin(self, name: str, procedure: ir.Procedure) -> tuple[FunctionBuilder, dict[str, Value]]:
        f = FunctionBuilder(self.module.reserve(name), INT)
        given = parameters(self.program, procedure)
        return f, {name: f.parameter(name.lstrip("*"), kind) for name, kind in given.items()}

    def name(self, procedure: ir.Procedure) -> str:
        return f"run_{self.program.dtype.letter}{identifier(procedure.name)}"

    def entered(self, procedure: ir.Procedure) -> low.Signature:
        """As a plain procedure calls it."""
        if procedure.mode is ir.Mode.PLAIN:
            return self.function(procedure)
        if procedure.name not in self.entries:
            run = self.function(procedure)
            f, names = self.begin(f"{self.name(procedure)}_{procedure.mode.value}", procedure)
            fault = f.parameter("fault", FAULT)
            if procedure.mode is ir.Mode.SERIAL:
                tasks.run_serially(f, run(*names.values(), fault))
            else:
                leading = (names[buffer.leading] for buffer in procedure.operands if buffer.leading)
                band = names[ir.TILE] * reduce(low.maximum, leading, low.value(1)) * self.program.dtype.itemsize
                tasks.run_graph(f, self.module, band, fault, lambda graph: run(*names.values(), graph, fault))
            self.entries[procedure.name] = self.module.add(f.finish())
        return self.entries[procedure.name]

    def function(self, procedure: ir.Procedure) -> low.Signature:
        if procedure.name in self.signatures:
            return self.signatures[procedure.name]
        f, names = self.begin(self.name(procedure), procedure)
        if procedure.mode is ir.Mode.TASKS:
            names[GRAPH] = f.parameter("graph", tasks.GRAPH)
        fault = f.parameter("fault", FAULT)
        self.signatures[procedure.name] = f.signature
        Body(self, f, names, fault).conditions(procedure)
        if procedure.workspace:
            self.with_workspace(procedure, f, names, fault)
        else:
            Body(self, f, names, fault).whole(procedure)
        return self.module.add(f.finish())

    def with_workspace(
        self, procedure: ir.Procedure, f: FunctionBuilder, names: dict[str, Value], fault: Value
    ) -> None:
        """The steps go into a function of their own, so that their early returns leak nothing."""
        steps, inner = self.begin(f"{f.name}_steps", procedure)
        if graph := names.get(GRAPH):
            inner[GRAPH] = steps.parameter("graph", tasks.GRAPH)
        # Transposed tensors are large, and the runtime has huge pages for them.
        obtain, release = (
            (BORROW, RETURN) if any(call.tiling for call in self.program.calls()) else (self.allocator, low.FREE)
        )
        owned = []
        for buffer in procedure.workspace:
            element = element_type(buffer, self.program)
            inner["*" + buffer.name] = steps.parameter(buffer.name, element.pointer())
            owned.append(allocate(f, buffer.name, element, integer(buffer.size, names, self.module), obtain))
        Body(self, steps, inner, steps.parameter("fault", FAULT)).whole(procedure)
        run = self.module.add(steps.finish())
        stop = f.variable("stop", 0, INT)
        with f.when(all_allocated(owned)):
            f.assign(stop, run(*names.values(), *owned, fault))
        with f.otherwise():
            f.assign(stop, fail(self.module, fault, Cause.NO_MEMORY))
        for buffer, pointer in zip(procedure.workspace, owned, strict=True):
            size = integer(buffer.size * self.program.dtype.itemsize, names, self.module) if graph else 0
            f.do(tasks.FREE_LATER(graph, pointer, size) if graph else release(pointer))
        f.leave(stop)
