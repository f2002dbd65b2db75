"""The stage `window`, for today's processors: it times a few milliseconds of consecutive iterations.

Prefetchers, address translation and the overlap of short calls then act as they do in the algorithm, and the
timer's resolution does not matter. What a window finds in which cache is analysed as for a single call, but
in cache lines, for every level, and with regard to the sets that strided slices can use.
"""

from collections.abc import Iterator
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.kernels.isa import LINE
from dlalang.predict.nests import reuse
from dlalang.predict.nests.benchmarks import Benchmark, Share, Touch, label, timed_part, touch
from dlalang.predict.nests.replicas import Replica, affordable, guess_seconds
from dlalang.predict.nests.sites import Box, Loop, Site, boxes, union

NEAR, OUTER, MEMORY = range(3)
_PLACES = ("near", "last cache", "memory")
_WINDOW = 2e-3
_LARGEST_PART = 4
"""A window is at most a quarter of the algorithm."""
_WAYS = 8
_RARE = 0.02
_SWEEPING = 50e9
"""Bytes in a second."""
_TICK, _OLDEST = 2.5e-4, 3e-3


class _Gap(NamedTuple):
    """Between two uses of an operand."""

    bytes: float
    seconds: float


class _Context(NamedTuple):
    dtype: DType
    caches: tuple[int, ...]
    pace: float
    """The algorithm's time over its guess, or 0 if it is not known yet."""

    def place(self, touched: reuse.Touched) -> tuple[int, float]:
        """Where something lies after this has been touched, and how many bytes that is."""
        *_, inner, last = self.caches
        crowded, plain = (
            sum(reuse.occupied_bytes(box, self.dtype.itemsize, period) for box in touched.values())
            for period in (inner // _WAYS, LINE)
        )
        # The last cache hashes its addresses, and is shared with other cores.
        return NEAR if crowded < 0.8 * inner else OUTER if plain < 0.7 * last else MEMORY, plain


def shares(tree: Loop, dtype: DType, caches: tuple[int, ...], seconds: float) -> Iterator[Share]:
    """`seconds` is a first estimate of the whole, or 0."""
    pace = seconds and seconds / guess_seconds(timed_part(tree), dtype)
    for site in Site((), tree).children():
        yield from _shares(site, _Context(dtype, caches, pace))


def _shares(site: Site, context: _Context) -> Iterator[Share]:
    node, dtype = site.node, context.dtype
    if not isinstance(node, Loop):
        yield from _situations(site, affordable(node, dtype), boxes(node), 0, context)
        return
    one = guess_seconds(timed_part(node, 1), dtype)
    trips = min(int(_WINDOW / one), node.trips, max(node.trips * site.executions // _LARGEST_PART, 1))
    if not trips:
        for child in site.children():
            yield from _shares(child, context)
        return
    per_line = LINE // dtype.itemsize
    trips -= trips % per_line if per_line < trips < node.trips else 0
    yield from _situations(
        site, Replica(timed_part(node, trips), node.trips / trips, lambda box: box), boxes(node, trips), trips, context
    )


def _situations(
    site: Site, replica: Replica, operands: dict[str, Box], trips: int, context: _Context
) -> Iterator[Share]:
    """Misses of different operands fall into the same iterations, so one ordering of the executions serves all."""
    found = {name: _whereabouts(site, box, operands, trips, context) for name, box in operands.items()}
    spreads = {name: spread for name, (spread, _) in found.items()}
    edges = sorted({round(sum(spread[: level + 1]), 9) for spread in spreads.values() for level in range(3)} | {1.0})
    start = 0.0
    for edge in edges:
        if (edge - start < _RARE and edge < 1) or edge <= start or 0 < 1 - edge < _RARE:
            continue
        middle = (start + edge) / 2
        levels = {name: (middle > spread[NEAR]) + (middle > 1 - spread[MEMORY]) for name, spread in spreads.items()}
        gap = max((found[name][1] for name, level in levels.items() if level == OUTER), default=_Gap(0, 0))
        setup = _setup([(replica.trim(operands[name]), level) for name, level in levels.items()], gap, context)
        where = tuple(f"{operands[name]} {_PLACES[level]}" for name, level in levels.items())
        what = (
            f"{trips} iteration{'s' * (trips > 1)} of {site.node.name.removeprefix('i ')}"
            if isinstance(site.node, Loop)
            else "one call"
        )
        count = (edge - start) * site.executions * replica.factor
        yield Share(Benchmark(context.dtype, setup, replica.timed), count, label(site.node, context.dtype), what, where)
        start = edge


def _whereabouts(
    site: Site, box: Box, operands: dict[str, Box], trips: int, context: _Context
) -> tuple[list[float], _Gap]:
    """The share of the executions that find an operand at each level, and its usual gap in the last cache."""
    node, per_line = site.node, LINE // context.dtype.itemsize
    spread, unplaced, distances, ages = [0.0, 0.0, 0.0], 1.0, 0.0, 0.0
    steps = [(touched, loop, 1) for touched, loop in reuse.chances(site, box.buffer, boxes(node))]
    if isinstance(node, Loop) and trips < node.trips:
        steps.insert(0, (operands, node, trips))
    for touched, loop, stride in steps:
        found = (
            1.0
            if loop is None
            else 1 - max(stride / loop.trips, min(abs(box.stride_of(loop.name)) * stride / per_line, 1))
        )
        level, distance = context.place(union([touched, operands]))
        spread[level] += unplaced * found
        if level == OUTER:
            between = timed_part(loop or site.around[0], stride) if loop or box.buffer in touched else None
            distances += unplaced * found * distance
            ages += unplaced * found * context.pace * (guess_seconds(between, context.dtype) if between else 0)
        unplaced *= 1 - found
    return spread, _Gap(distances / (spread[OUTER] or 1), ages / (spread[OUTER] or 1))


def _setup(levels: list[tuple[Box, int]], gap: _Gap, context: _Context) -> tuple[Touch, ...]:
    steps = [touch(box, "evict") for box, level in levels if level == MEMORY]
    if outer := [touch(box) for box, level in levels if level == OUTER]:
        # How much of the last cache a program gets is for the hardware to say, so the true distance is swept.
        remote = max(round(gap.bytes / context.caches[-2]), 1.5) * context.caches[-2]
        steps += [*outer, touch(int(remote) // context.dtype.itemsize)]
        # Other cores replace its contents too, so the true time passes as well.
        if (ticks := round(min(gap.seconds - remote / _SWEEPING, _OLDEST) / _TICK)) > 0:
            steps.append(Touch("wait", "", (round(ticks * _TICK * 1e6),)))
    return (*steps, *(touch(box) for box, level in levels if level == NEAR))
