"""The family `tiled`: one kernel that is generated for the whole contraction."""

from collections.abc import Iterator

from dlalang.codegen.tiled.costs import Hardware, Shape
from dlalang.codegen.tiled.search import propose
from dlalang.contractions.contraction import Contraction
from dlalang.contractions.schedules import clause, fused_axes
from dlalang.contractions.slices import Slice
from dlalang.contractions.writing import Draft, write_nest


def drafts(contraction: Contraction, hardware: Hardware, effort: int) -> Iterator[Draft]:
    """For a contraction whose sizes are known. A name gives the vector index, what is packed, and streaming."""
    slices = [Slice(tensor, tensor.indices) for tensor in contraction.tensors]
    axes = fused_axes(slices)
    views = [part.view(*axes) for part in slices]
    extents = tuple(max(contraction.volume(axis).constant or 0, 1) for axis in axes)
    strides = tuple(
        tuple(s.constant if axis else None for axis, s in zip(v.axes, v.strides, strict=True)) for v in views
    )
    dtype = contraction.dtype
    shape = Shape(extents, strides, dtype.itemsize, 1 + dtype.is_complex, contraction.beta != 1)
    names = [axis[0] for axis in axes]
    for seconds, swapped, tiling in propose(shape, hardware, effort) if axes else ():
        left, right, output = (tensor.name for tensor in contraction.tensors)
        tensors = (right, left, output) if swapped else (left, right, output)
        packed = "".join(sorted(name for name, chosen in zip(tensors, tiling.packed, strict=True) if chosen))
        name = "-".join(
            ["tiled", names[tiling.vector], f"pack{packed}" if packed else "direct", *["stream"] * tiling.streamed]
        )
        yield Draft(write_nest(name, contraction, product_schedule=clause(tiling, names, tensors)), seconds)
