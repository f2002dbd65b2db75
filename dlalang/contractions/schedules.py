"""The clause `with tiles(...)`, which asks for a generated kernel: reading it and writing it."""

from collections.abc import Sequence

from dlalang.contractions.contraction import BATCH, LEFT, RIGHT, SUMMED, Contraction
from dlalang.contractions.slices import Group, NoKernelError, Slice
from dlalang.errors import suggestion
from dlalang.kernels.expr import ONE, product
from dlalang.kernels.isa import ISAS
from dlalang.kernels.table import KERNELS
from dlalang.program.ir import Call
from dlalang.program.scalars import Scalar
from dlalang.program.tiling import Tiling
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error

_COPY_OPTIONS = ("isa", "threads")
_PRODUCT_OPTIONS = (*_COPY_OPTIONS, "vector", "rows", "columns", "blocks", "pack", "prefetch", "stream", "sweep")
_MOST = {"threads": 1024, "rows": 16, "columns": 16, "stream": 1}


def fused_axes(slices: Sequence[Slice]) -> list[Group]:
    """The free indices, joined into runs wherever that is possible in all tensors at once."""
    groups: list[Group] = [(index,) for index in dict.fromkeys(i for part in slices[::-1] for i in part.free)]
    for first in list(groups):
        current = first
        while current in groups and (following := next((g for g in groups if _continues(current, g, slices)), None)):
            groups[groups.index(current)] = current = current + following
            groups.remove(following)
    return groups


def _continues(first: Group, second: Group, slices: Sequence[Slice]) -> bool:
    return first != second and all(
        (first[0] in part.free) == (second[0] in part.free)
        and (first[0] not in part.free or part.tensor.is_run(first + second))
        for part in slices
    )


def tiled_copy(schedule: tree.Schedule, source: Slice, target: Slice, beta: Scalar) -> Call:
    options = _Options(schedule, _COPY_OPTIONS)
    axes = fused_axes([source, target]) or [()]
    views = source.view(*axes), target.view(*axes)
    tiling = Tiling(options.isa(), options.number("threads", 1))
    return Call(KERNELS["tiled_copy"], (), (product(views[0].shape),), (beta,), views, tiling=tiling)


def tiled_product(schedule: tree.Schedule, contraction: Contraction, slices: Sequence[Slice], beta: Scalar) -> Call:
    options = _Options(schedule, _PRODUCT_OPTIONS)
    axes = fused_axes(slices)
    if not axes:
        raise NoKernelError("a generated kernel needs an index to vectorise", "remove a loop, or the 'with'")
    names = [axis[0] for axis in axes]
    vector = options.words("vector", names)[:1] or names[:1]
    if vector[0] not in slices[0].free:
        slices = [slices[1], slices[0], slices[2]]
    tensors = [part.tensor.name for part in slices]
    given = options.blocks(names)
    order = [name for name in names if name not in given] + list(given)
    packed = options.words("pack", tensors)
    for part in slices:
        if vector[0] in part.free and part.tensor.stride(vector[0]) != ONE and part.tensor.name not in packed:
            message = f"the vector index {vector[0]} is not contiguous in {part.tensor.name}"
            raise NoKernelError(message, f'choose another, or add pack="{part.tensor.name}"')
    first, second, third = (name in packed for name in tensors)
    a, b, c = (name in options.words("prefetch", tensors) for name in tensors)
    tiling = Tiling(
        options.isa(),
        options.number("threads", 1),
        names.index(vector[0]),
        options.number("rows", 2),
        options.number("columns", 4),
        tuple(map(names.index, order)),
        tuple(given.get(name, 1) for name in names),
        (first, second, third),
        (a, b, c),
        bool(options.number("stream", 0)),
        options.words("sweep", ["rows", "columns"]) == ["rows"],
    )
    free = {index for axis in axes for index in axis}
    sizes = tuple(contraction.volume(contraction.of_kind(kind, free)) for kind in (BATCH, LEFT, RIGHT, SUMMED))
    views = tuple(part.view(*axes) for part in slices)
    return Call(KERNELS["tiled_product"], (), sizes, (contraction.alpha, beta), views, tiling=tiling)


def clause(tiling: Tiling, axes: Sequence[str] = (), tensors: Sequence[str] = ()) -> tree.Schedule:
    """Without axes, that of a copy. `tensors` are named in the order of the tiling's operands."""
    options: dict[str, str | int] = {"isa": tiling.isa, "threads": tiling.threads}
    if axes:
        options |= {
            "vector": axes[tiling.vector],
            "rows": tiling.rows,
            "columns": tiling.columns,
            "blocks": " ".join(f"{axes[axis]}:{tiling.blocks[axis]}" for axis in tiling.order),
            "pack": " ".join(name for name, chosen in zip(tensors, tiling.packed, strict=True) if chosen),
            "prefetch": " ".join(name for name, chosen in zip(tensors, tiling.prefetched, strict=True) if chosen),
            "stream": int(tiling.streamed),
            "sweep": "rows" * tiling.rows_inner,
        }
    spelled = (
        (tree.Name(name), tree.Number(str(v)) if isinstance(v, int) else tree.Name(v, quoted=not v.isidentifier()))
        for name, v in options.items()
        if v
    )
    return tree.Schedule(tree.Name("tiles"), tuple(spelled))


class _Options:
    def __init__(self, schedule: tree.Schedule, known: Sequence[str]) -> None:
        if schedule.kind.text != "tiles":
            raise error(
                schedule.kind.span, f"'{schedule.kind.text}' is not a kind of kernel", "write 'with tiles(...)'"
            )
        for name, _ in schedule.options:
            if name.text not in known:
                raise error(name.span, f"'{name.text}' is not an option here", suggestion(name.text, known))
        self.given = {name.text: value for name, value in schedule.options}

    def number(self, name: str, default: int) -> int:
        value = self.given.get(name, tree.Number(str(default)))
        least = min(default, 1)
        if not value.text.isdecimal() or len(value.text) > 9 or not least <= int(value.text) <= _MOST[name]:
            raise error(
                value.span, f"{name} cannot be {value.text}", f"use a whole number from {least} to {_MOST[name]}"
            )
        return int(value.text)

    def words(self, name: str, known: Sequence[str]) -> list[str]:
        value = self.given.get(name, tree.Name(""))
        for word in value.text.split():
            if word not in known:
                raise error(value.span, f"{name} cannot be {word}", suggestion(word, known))
        return value.text.split()

    def isa(self) -> str:
        return (self.words("isa", list(ISAS)) or ["avx2"])[0]

    def blocks(self, axes: Sequence[str]) -> dict[str, int]:
        value = self.given.get("blocks")
        if value is None:
            return dict.fromkeys(axes[2::-1], 32)
        pairs = [word.partition(":")[::2] for word in value.text.split()]
        for axis, size in pairs:
            if axis not in axes or not size.isdecimal() or not 0 < len(size) < 9 or not int(size):
                example = " ".join(f"{axis}:32" for axis in axes)
                raise error(value.span, f"{axis}:{size} is not an index with its block size", f'write "{example}"')
        return {axis: int(size) for axis, size in pairs}
