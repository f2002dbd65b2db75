"""A function for each table, which checks its arguments and calls the row's program."""

from dataclasses import replace
from functools import reduce

from dlalang.codegen import low, tasks
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.entries import public_entry
from dlalang.codegen.interfaces import Hooks, parameters
from dlalang.codegen.low import INT, VOID, Value
from dlalang.codegen.lower import lower_procedures
from dlalang.codegen.support import FAULT, integer
from dlalang.kernels.expr import minimum, symbol
from dlalang.library.stacks import stack_function
from dlalang.program.ir import Program
from dlalang.sources.operations import OperationSource
from dlalang.tuning.tables import Table

COUNT = low.Signature("dla_count", VOID, (INT,), "library")


def dispatch_module(table: Table, comment: str, counted: list[str] | None) -> low.Module:
    """With `counted`, each call is counted under a description that is added there."""
    module, first = ModuleBuilder(), table.rows[0].program
    outline = Program(table.source.name, first.dtype, (replace(first.entry, body=(), workspace=()),))
    name = module.reserve(table.function)
    single = module.add(public_entry(name, outline, _chooser(table, outline, module, counted), module))
    for sizes in table.stacks:
        assert isinstance(table.source, OperationSource)
        module.add(stack_function(table.source, sizes, single, module))
    return module.finish(comment)


def _chooser(table: Table, outline: Program, module: ModuleBuilder, counted: list[str] | None) -> low.Signature:
    f = FunctionBuilder(module.reserve(f"{table.function}_choose"), INT)
    names: dict[str, Value] = {
        name: f.parameter(name.lstrip("*"), kind) for name, kind in parameters(outline, outline.entry).items()
    }
    fault = f.parameter("fault", FAULT)
    entries = {
        program: lower_procedures(program, module, Hooks())
        for program in dict.fromkeys(row.program for row in table.rows)
    }
    for row in table.rows:
        given = names | {name: low.value(size) for name, size in row.blocks.items()}
        with f.block() as body:
            f.comment(str(row))
            if counted is not None:
                smallest = integer(minimum(*map(symbol, outline.entry.sizes)), names, module)
                steps = smallest > max(row.blocks.values()) if row.blocks else smallest < 0
                f.do(COUNT(low.select(steps, len(counted) + 1, len(counted))))
                counted += [f"{table.function}: {row}, {how}" for how in ("in one piece", "blocked")]
            call = entries[row.program](*(given[name] for name in parameters(row.program, row.program.entry)), fault)
            if row.may_start_threads:  # OpenMP may allow fewer than the BLAS has.
                with f.when(tasks.THREADS().eq(1)):
                    tasks.run_serially(f, call)
            f.leave(call)
        fits = [integer(condition, names, module) >= 0 for condition in row.conditions]
        if row.needs_rest:
            body = [low.If(tasks.HAS_SPINNERS().eq(0), tuple(body))]
        if row.threads > 1:  # Asking takes a moment, so the sizes come first.
            body = [low.If(tasks.THREADS() >= row.threads, tuple(body))]
        for statement in [low.If(reduce(Value.__and__, fits), tuple(body))] if fits else body:
            f.emit(statement)
    return module.add(f.finish())
