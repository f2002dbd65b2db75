"""The families over gemm with fused indices: `fused` uses the tensors in place, `ttgt` transposes them first."""

from collections.abc import Iterator
from itertools import product

from dlalang.codegen.tiled.costs import CYCLE, Hardware
from dlalang.contractions.contraction import LEFT, RIGHT, Contraction, Tensor
from dlalang.contractions.schedules import clause
from dlalang.contractions.slices import Group, NoKernelError, Slice, product_call
from dlalang.contractions.writing import Draft, loop_name, natural_loops, spelled, write_nest
from dlalang.kernels.isa import LINE
from dlalang.program.tiling import Tiling

_CALL_CYCLES = 250
_PAGE_CYCLES = 20.0
"""For a line of fresh memory."""


def fused(contraction: Contraction, hardware: Hardware) -> Iterator[Draft]:
    kinds = (contraction.of_kind(LEFT), contraction.of_kind(RIGHT), contraction.shared())
    for groups in product(*(_runs(contraction, indices) for indices in kinds)):
        inside = [index for group in groups for index in group]
        try:
            call = product_call(contraction, [Slice(t, t.among(inside)) for t in contraction.tensors], 1.0, 1.0)
        except NoKernelError:
            continue
        loops = natural_loops(contraction, inside)
        name = loop_name(contraction, loops, (), call.kernel.name) + _spelled_groups(contraction, groups)
        yield Draft(write_nest(name, contraction, loops), _seconds(contraction, groups, (), hardware))


def transposing(contraction: Contraction, hardware: Hardware, memory_limit: int) -> Iterator[Draft]:
    """Each group of indices is ordered as in one of the two tensors that have it.

    While the copies would take more memory than allowed, the slowest index of the largest moves into a loop.
    """
    left, right, output = contraction.tensors
    seen = set()
    for owners in product((output, left), (output, right), (left, right)):
        kinds = (contraction.of_kind(LEFT), contraction.of_kind(RIGHT), contraction.shared())
        groups = tuple(owner.among(indices) for owner, indices in zip(owners, kinds, strict=True))
        copies = _copies(contraction, groups)
        while sum(_bytes(contraction, order) for order in copies.values()) > memory_limit:
            largest = max(copies, key=lambda tensor: _bytes(contraction, copies[tensor]))
            slowest = largest.among(copies[largest])[-1]
            groups = tuple(tuple(index for index in group if index != slowest) for group in groups)
            copies = _copies(contraction, groups)
        if copies and groups not in seen and sum(map(bool, groups)) > 1:
            seen.add(groups)
            loops = natural_loops(contraction, [index for group in groups for index in group])
            name = loop_name(contraction, loops, (), "ttgt") + _spelled_groups(contraction, groups)
            source = write_nest(name, contraction, loops, copies, clause(Tiling(hardware.isa.name, hardware.threads)))
            yield Draft(source, _seconds(contraction, groups, tuple(copies), hardware))


def _runs(contraction: Contraction, indices: Group) -> list[Group]:
    """The longest runs of these indices that fuse in every tensor."""
    runs: list[Group] = []
    for index in indices:
        fuses = runs and all(t.is_run((*runs[-1], index)) for t in contraction.tensors if index in t.indices)
        runs = [*runs[:-1], (*runs[-1], index)] if fuses else [*runs, (index,)]
    return runs or [()]


def _copies(contraction: Contraction, groups: tuple[Group, ...]) -> dict[Tensor, Group]:
    m, n, k = groups
    copies = {}
    for tensor, pair in zip(contraction.tensors, ((m, k), (k, n), (m, n)), strict=True):
        part = Slice(tensor, tensor.among(pair[0] + pair[1]))
        first, second = pair if not part.free or part.free[0] in pair[0] else pair[::-1]
        runs = all(tensor.is_run(group) and _is_forward(tensor, group) for group in pair)
        if not runs or (first and second and not part.is_matrix(first, second)):
            copies[tensor] = first + second
    return copies


def _is_forward(tensor: Tensor, group: Group) -> bool:
    return not group or (stride := tensor.stride(group[0]).constant) is None or stride > 0


def _spelled_groups(contraction: Contraction, groups: tuple[Group, ...]) -> str:
    return "(" + ",".join(spelled(group, contraction) for group in groups) + ")"


def _count(contraction: Contraction, indices: Group) -> int:
    return contraction.volume(indices).constant or 1


def _bytes(contraction: Contraction, indices: Group) -> int:
    return _count(contraction, indices) * contraction.dtype.itemsize * bool(indices)


def _seconds(
    contraction: Contraction, groups: tuple[Group, ...], copied: tuple[Tensor, ...], hardware: Hardware
) -> float:
    """In the terms of `tile_costs`. A library packs both inputs, and goes over its output twice."""
    dtype = contraction.dtype
    m, n, k = (_count(contraction, group) for group in groups)
    calls = _count(contraction, tuple(contraction.extents)) / (m * n * k)
    lanes, per_line = hardware.isa.width // dtype.itemsize, LINE / dtype.itemsize
    sizes = [_bytes(contraction, tensor.indices) for tensor in contraction.tensors]
    work = (
        m * n * k / lanes * (1 + dtype.is_complex) * hardware.fma_cycles * 1.05 * (1 + 6 / min(m, n) + 3 / k)
        + _CALL_CYCLES
    )
    for elements, size, passes in zip((m * k, k * n, m * n), sizes, (1, 1, 1.8), strict=True):
        work += elements / per_line * (4 + 1.7 * passes * hardware.line_cycles(min(sum(sizes), 4 * size)))
    cycles = calls * work / (hardware.threads if work > 3e5 else 1)
    inside = [index for group in groups for index in group]
    for tensor in copied:
        size, part = _bytes(contraction, tensor.indices), _bytes(contraction, tensor.among(inside))
        loops = natural_loops(contraction, inside)
        repeats = _count(contraction, tuple(i for n, i in enumerate(loops) if set(loops[n:]) & set(tensor.indices)))
        short = min(_count(contraction, tensor.indices[:1]) / lanes, 1)
        cycles += repeats * part / LINE * (6 / short + 4 * hardware.line_cycles(2 * size)) / hardware.threads
        cycles += part / LINE * _PAGE_CYCLES * (part > 16 << 20)
    return cycles * CYCLE
