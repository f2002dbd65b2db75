"""A C function for many problems of fixed sizes: a vector of them at a time, and the rest one by one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from dlalang.arrays.recipes import BANDS
from dlalang.arrays.routines import for_lanes
from dlalang.blocked.checked import Operand
from dlalang.codegen import low, numbers
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.interfaces import parameters
from dlalang.codegen.low import INDEX, Value
from dlalang.codegen.support import FAULT_LENGTH
from dlalang.engine.verifying import first_failure, order_of
from dlalang.native.lanes import written_in_lanes
from dlalang.sources.operation_problem import shape_of
from dlalang.sources.operations import OperationSource

_RULES = (
    "Each matrix is contiguous. A stride counts the elements from one problem to the next, and 0 shares an input.\n"
    "Returns 0, -i if argument i is wrong, or the number, counted from 1, of the first problem that fails."
)


class _Seat(NamedTuple):
    operand: Operand
    shape: tuple[int, int]
    pointer: Value
    stride: Value

    def at(self, problem: Value) -> Value:
        return self.pointer + problem * self.stride


def stack_name(single: str, sizes: dict[str, int]) -> str:
    return "_".join([single, *(f"{name}{size}" for name, size in sizes.items())]) if sizes else f"{single}_stack"


def stack_function(
    source: OperationSource, sizes: dict[str, int], single: low.Signature, module: ModuleBuilder
) -> low.Function:
    """`single` is the library's function for one problem."""
    f = FunctionBuilder(module.reserve(stack_name(single.name, sizes)), INDEX)
    count, kinds = f.parameter("count"), iter(single.parameters[len(sizes) :])
    f.leave_if(count < 0, -1)
    seats: list[_Seat] = []
    for operand in source.operation.operands:
        given, shape = f.parameter(operand.name, next(kinds)), shape_of(operand, sizes)
        if operand.buffer.leading:
            next(kinds)
        if given.type.kind != "pointer":
            seats.append(_Seat(operand, shape, given.address(), low.value(0)))
            continue
        seats.append(_Seat(operand, shape, given, stride := f.parameter(f"stride{operand.name}")))
        if operand.intent != "in":
            f.leave_if((stride < shape[0] * shape[1]) & (count > 1), -len(f.signature.parameters))

    def one_by_one(first: low.Operand, end: Value) -> None:
        with f.loop("problem", end, start=first) as problem:
            f.leave_if(single(*sizes.values(), *_arguments(seats, problem)).ne(0), problem + 1)

    done = low.value(0)
    if lanes := _Lanes.of(source, sizes, f, module):
        done = f.let("whole", count - count % lanes.count)
        with f.loop("first", done, step=lanes.count) as first, lanes.unless_done(seats, first):
            one_by_one(first, first + lanes.count)
    one_by_one(done, count)
    f.leave(0)
    problem = ", ".join(f"{name}={size}" for name, size in sizes.items())
    return f.finish(f"{single.name} for `count` problems{f' with {problem}' * bool(sizes)}.\n{_RULES}", exported=True)


def _arguments(seats: list[_Seat], problem: Value) -> Iterator[low.Operand]:
    for seat in seats:
        buffer = seat.operand.buffer
        yield seat.pointer[0] if buffer.scalar and not buffer.writable else seat.at(problem)
        if buffer.leading:
            yield max(seat.shape[0], 1)


class _Lanes(NamedTuple):
    f: FunctionBuilder
    function: low.Signature
    count: int  # type: ignore[assignment]
    slots: list[str]
    real: low.Type

    @classmethod
    def of(
        cls, source: OperationSource, sizes: dict[str, int], f: FunctionBuilder, module: ModuleBuilder
    ) -> "_Lanes | None":
        for routine in for_lanes(source, sizes):
            program = routine.program
            written = written_in_lanes(f"{f.name}_lanes", program, {**routine.blocks, **sizes}, may_split=False)
            if written and not first_failure(source, program.name, [order_of(source, sizes)]):
                function, slots = module.add(written[0]._replace(exported=False)), parameters(program, program.entry)
                return cls(f, function, written[1], list(slots), low.data_type(program.dtype).real)
        return None

    @contextmanager
    def unless_done(self, seats: list[_Seat], first: Value) -> Iterator[None]:
        """What is written inside runs if any of the problems was irregular. They are all unchanged then."""
        f, copies = self.f, []
        slots = f.array("slots", INDEX, FAULT_LENGTH + len(self.slots))
        for seat in seats:
            reals = seat.shape[0] * seat.shape[1] * self.count * (1 + (seat.pointer.type.pointee.kind == "complex"))
            copies.append(copy := f.array(f"lanes{seat.operand.name}", self.real, reals))
            f.store(slots, FAULT_LENGTH + self.slots.index("*" + seat.operand.name), copy.cast(INDEX))
            if seat.operand.intent == "out":
                with f.loop("i", reals) as i:
                    f.store(copy, i, 0)
            else:
                self.move(seat, first, copy, inward=True)
        with f.when(self.function(slots).eq(0)):
            for seat, copy in zip(seats, copies, strict=True):
                if seat.operand.intent != "in":
                    self.move(seat, first, copy, inward=False)
        with f.otherwise():
            yield

    def move(self, seat: _Seat, first: Value, copy: Value, inward: bool) -> None:
        f, (rows, columns), (below, above) = self.f, seat.shape, BANDS[seat.operand.structure.stored]
        parts = 1 + (seat.pointer.type.pointee.kind == "complex")
        places = [f.let("place", seat.at(first + lane)) for lane in range(self.count)]
        with f.loop("j", columns) as j:
            start = low.maximum(j - above, 0) if above < columns else 0
            with f.loop("i", low.minimum(j + below + 1, rows) if below < rows else rows, start=start) as i:
                at = f.let("at", i + j * rows)
                for part in range(parts):
                    for lane, place in enumerate(places):
                        outside = (numbers.parts_of(place) if parts == 2 else place) + (at * parts + part)
                        inside = copy + ((at * parts + part) * self.count + lane)
                        source, target = (outside, inside) if inward else (inside, outside)
                        f.store(target, 0, source[0])
