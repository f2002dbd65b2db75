"""The runtime's functions for graphs of tasks (runtime_c/tasks), as lowered code calls them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from dlalang import places
from dlalang.codegen import low, survey
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import INDEX, INT, VOID, Type, Value
from dlalang.codegen.support import ADDRESS, FAULT, fail
from dlalang.kernels.spec import Cause

GRAPH = VOID.pointer()
_BLOCK = (GRAPH, VOID.pointer(readonly=True), INDEX, INDEX, INDEX)


def _function(name: str, result: Type, *parameters: Type) -> low.Signature:
    return low.Signature(f"dla_{name}", result, parameters, "runtime")


THREADS = _function("threads", INDEX)
HAS_SPINNERS = _function("has_spinners", INT)
"""Only in built libraries."""
BEGIN_SERIAL, END_SERIAL = _function("begin_serial", VOID.pointer()), _function("end_serial", VOID, VOID.pointer())
OPEN, CLOSE = _function("open_graph", GRAPH, FAULT, INDEX), _function("close_graph", INT, GRAPH, INT)
READS, WRITES = _function("reads", VOID, *_BLOCK), _function("writes", VOID, *_BLOCK)
AWAIT = _function("await", INT, *_BLOCK)
FREE_LATER = _function("free_later", VOID, GRAPH, VOID.pointer(), INDEX)
_NEW_TASK = _function("new_task", FAULT, GRAPH, low.JOB, INDEX)
FUNCTIONS = {THREADS, HAS_SPINNERS, BEGIN_SERIAL, END_SERIAL, OPEN, CLOSE, READS, WRITES, AWAIT, FREE_LATER, _NEW_TASK}
_FILES = ("tasks.h", "callers.c", "graph.c", "submit.c", "openmp.c")
_FIRST_VALUE = ADDRESS + 1

Names = dict[str, Value]


class Block(NamedTuple):
    """Of a column-major matrix."""

    pointer: Value
    rows: Value
    columns: Value
    leading: Value

    def in_bytes(self) -> tuple[Value, ...]:
        size = low.size_of(self.pointer.type.pointee)
        return self.pointer, self.rows * size, self.columns, self.leading * size


def run_serially(f: FunctionBuilder, call: Value) -> None:
    begun = f.let("begun", BEGIN_SERIAL())
    stop = f.let("stop", call)
    f.do(END_SERIAL(begun))
    f.leave(stop)


def run_graph(
    f: FunctionBuilder, module: ModuleBuilder, band: Value, fault: Value, fill: Callable[[Value], Value]
) -> None:
    """`band` are the bytes of a column of tiles."""
    graph = f.let("graph", OPEN(fault, band))
    f.leave_if(graph.eq(0), fail(module, fault, Cause.NO_MEMORY))
    f.leave(CLOSE(graph, fill(graph)))


def submit(
    f: FunctionBuilder,
    module: ModuleBuilder,
    graph: Value,
    name: str,
    names: Mapping[str, Value],
    write: Callable[[FunctionBuilder, Names, Value], None],
) -> None:
    """Makes a function of what `write` writes, and a task that calls it with those of the names that it uses."""
    job = FunctionBuilder(module.reserve(name), INT)
    slots = job.parameter("slots", FAULT)
    inner = {key: job.fresh(key.lstrip("*"), value.type) for key, value in names.items()}
    with job.block() as body:
        write(job, dict(inner), slots)
        job.leave(0)
    used = set(survey.values(body))
    passed = [key for key, variable in inner.items() if variable in used]
    for place, key in enumerate(passed, _FIRST_VALUE):
        job.emit(low.Declare(inner[key], slots[place].cast(inner[key].type), constant=True))
    for statement in body:
        job.emit(statement)
    module.add(job.finish())
    task = f.let("task", _NEW_TASK(graph, low.Const(low.JOB, 0, job.name), _FIRST_VALUE + len(passed)))
    f.leave_if(task.eq(0), 1)
    for place, key in enumerate(passed, _FIRST_VALUE):
        f.store(task, place, names[key])


def c_text(linkage: str) -> str:
    """The runtime's own sources, for code that does without the runtime."""
    texts = ((places.bundled("runtime_c") / "tasks" / name).read_text() for name in _FILES)
    heading = f"#define DLA_STANDALONE\n#define DLA_API {linkage}\n"
    return heading + "\n".join(text.replace('#include "tasks.h"\n', "") for text in texts)
