"""A micro-benchmark as plain data, so that equal ones are measured once."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.kernels.spec import Kernel
from dlalang.predict.nests.sites import Box, Loop, Node, number
from dlalang.program import ir
from dlalang.program.scalars import elements
from dlalang.program.tiling import Tiling

CUT = 1.25
"""A set-up reaches back this many times the size of the last cache."""


class Operand(NamedTuple):
    """The dimensions are the loops around the call, then the axes of the kernel's operand."""

    buffer: str
    extents: tuple[int, ...]
    strides: tuple[int | None, ...]
    """None for an axis that a generated kernel's operand lacks."""
    written: bool


class Invocation(NamedTuple):
    kernel: Kernel
    flags: tuple[str, ...]
    scalars: tuple[float | None, ...]
    """None for one that is an element of the last operand."""
    operands: tuple[Operand, ...]
    tiling: Tiling | None


class Repeat(NamedTuple):
    trips: int
    body: tuple["Repeat | Invocation", ...]


class Touch(NamedTuple):
    """A step of a set-up: `use` or `evict` part of an operand, sweep over so many `remote` elements, or `wait`
    so many microseconds."""

    action: str
    buffer: str
    extents: tuple[int, ...]
    strides: tuple[int, ...] = ()


class Benchmark(NamedTuple):
    dtype: DType
    setup: tuple[Touch, ...]
    timed: Repeat | Invocation
    rehearsed: bool = False
    """After the set-up, one call on other memory fetches the code, the stack and the library's tables again."""
    lead: int = 0
    """After the set-up, so many iterations run untimed: those that come before the timed ones."""
    warmed: bool = True
    """Each sample follows a run of the whole benchmark."""
    dirties: bool = False
    """The remote elements are written, since they stand for an output."""


class Share(NamedTuple):
    """The part that a micro-benchmark has in a prediction."""

    benchmark: Benchmark
    weight: float
    """Its time is multiplied by this."""
    call: str
    situation: str
    setup: tuple[str, ...] = ()
    """For people."""
    distances: tuple[tuple[str, int], ...] = ()
    """Of the operands, in elements."""
    calls: float = 1.0
    """The benchmark's time is first divided by this."""


def timed_part(node: Node, trips: int | None = None, loops: tuple[tuple[str, int], ...] = ()) -> Repeat | Invocation:
    """A call, or so many iterations of a loop."""
    if isinstance(node, Loop):
        inner = (*loops, (node.name, trips or node.trips))
        return Repeat(inner[-1][1], tuple(timed_part(child, None, inner) for child in node.body))
    operands = []
    for view, _, writes in node.accesses():
        box = Box.of(view)
        moving = tuple(count if name in box.loops else 1 for name, count in loops)
        own = (
            number(stride) if axis or not node.tiling else None
            for axis, stride in zip(view.axes, view.strides, strict=True)
        )
        strides = (*(box.stride_of(name) for name, _ in loops), *own)
        operands.append(Operand(box.buffer, (*moving, *map(number, view.shape)), strides, writes))
    scalars = tuple(s if isinstance(s, float) else None if any(elements(s)) else 1.0 for s in node.scalars)
    return Invocation(node.kernel, node.flags, scalars, tuple(operands), node.tiling)


def invocations(part: Repeat | Invocation) -> Iterable[Invocation]:
    return [part] if isinstance(part, Invocation) else [call for child in part.body for call in invocations(child)]


def label(node: Node, dtype: DType) -> str:
    return node.label(dtype) if isinstance(node, ir.Call) else ", ".join(label(child, dtype) for child in node.body)


def setup_list(
    distances: Iterable[tuple[Box, int]], limit: int, bursts: Mapping[str, int] | None = None
) -> list[Box | int]:
    """Operands and counts of remote elements, such that each operand ends up at its distance.

    `bursts` gives the elements, in whole cache lines, of operands that hold a slice for each call of a burst.
    The other slices come between two uses of any one, so they are part of its distance.
    """
    steps: list[Box | int] = []
    covered = 0
    for box, distance in sorted(distances, key=lambda pair: pair[1]):
        own = bursts.get(box.buffer, 0) if bursts and distance <= limit else 0
        if (gap := min(distance, limit) - covered - own) > 0:
            steps.append(gap)
            covered += gap
        if distance > limit:
            break
        steps.append(box)
        covered += own or box.size
    return steps[::-1]


def touch(step: Box | int, action: str = "use") -> Touch:
    if isinstance(step, int):
        return Touch("remote", "", (step,))
    kept = [(extent, stride) for extent, stride in zip(step.extents, step.strides, strict=True) if extent > 1]
    return Touch(action, step.buffer, tuple(extent for extent, _ in kept), tuple(stride for _, stride in kept))


def described(step: Box | int) -> str:
    return f"{step:,} remote" if isinstance(step, int) else str(step)
