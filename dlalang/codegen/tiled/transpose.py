"""A generated copy between two tensors with their indices in different orders."""

import math

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import Value
from dlalang.codegen.tiled.arithmetic import STREAM_BYTES
from dlalang.codegen.tiled.boxcopy import BoxCopy, Side
from dlalang.codegen.tiled.grid import Grid, kernel_function
from dlalang.codegen.tiled.layout import Lanes, Layout, ceiling, constant
from dlalang.codegen.tiled.variants import for_each_way
from dlalang.dtypes import DType
from dlalang.program.ir import Call

_RUN_BYTES = 1024
"""A block is contiguous for so long on both sides."""
_STREAM_FROM = 32 << 20
_PARALLEL_FROM = 256 << 10


def copy_function(call: Call, dtype: DType, module: ModuleBuilder) -> low.Signature:
    assert call.tiling
    lanes, data = Lanes.of(dtype, call.tiling.isa), low.data_type(dtype)
    source, target = (Layout.of(view, lanes) for view in call.operands)
    extents = list(map(constant, call.operands[0].shape))
    size = math.prod(extents) * dtype.itemsize
    blocks = [
        max(pair)
        for pair in zip(
            *(_run(side, extents, _RUN_BYTES // dtype.itemsize, lanes) for side in (source, target)), strict=True
        )
    ]
    order = sorted(range(len(extents)), key=lambda axis: -abs(source.stride(axis)))
    grid = Grid(extents, blocks, order, (), call.tiling.threads if size >= _PARALLEL_FROM else 1)
    # Streaming wants whole lines at a time, and a transposed square has only as many as it is aligned to.
    may_stream = size >= _STREAM_FROM and target.allows_streaming(
        lanes,
        STREAM_BYTES if source.contiguous_axis(lanes, extents) == target.contiguous_axis(lanes, extents) else 64,
        extents,
    )

    def work(f: FunctionBuilder, given: dict[str, Value], task: Value) -> None:
        (scalar,) = call.scalars
        beta = low.Const(data, scalar) if isinstance(scalar, float) else given["beta"]
        a, c = given["A"].cast(lanes.real.pointer(True)), given["C"].cast(lanes.real.pointer())
        with grid.walk(f, task) as place:
            sides = [
                Side(f.let("start", p + side.offset(place.here.items())), side)
                for p, side in ((a, source), (c, target))
            ]

            def write(beta: Value | None, stream: bool) -> None:
                BoxCopy(lanes, place.extents, sides[0], sides[1], beta, stream).emit(f, target)

            for_each_way(f, beta, sides[1].pointer, may_stream, write)
        if may_stream:
            f.emit(low.Hint("fence"))

    parameters = {"A": data.pointer(True), "beta": data, "C": data.pointer()}
    return kernel_function(f"dla_{dtype.letter}transpose", parameters, grid if size else None, work, module)


def _run(layout: Layout, extents: list[int], elements: int, lanes: Lanes) -> list[int]:
    """The smallest block that has so many of the layout's neighbouring elements."""
    block = [1] * len(extents)
    for axis in sorted(layout.axes, key=lambda axis: abs(layout.stride(axis))):
        grain = lanes.elements if layout.stride(axis) == lanes.parts else 1
        parts = max(extents[axis] // elements, 1)
        block[axis] = max(min(ceiling(ceiling(extents[axis], parts), grain) * grain, extents[axis]), 1)
        elements = ceiling(elements, block[axis])
    return block
