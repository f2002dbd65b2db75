"""The stage `window`, for today's processors: it times a few milliseconds of consecutive iterations.

Prefetchers, address translation and the overlap of short calls then act as they do in the algorithm, and the
timer's resolution does not matter. What a window finds in which cache is analysed as for a single call, but
in cache lines, for every level, and with regard to the sets that strided slices can use.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.kernels.isa import LINE
from dlalang.predict.nests import reuse
from dlalang.predict.nests.benchmarks import Benchmark, Share, Touch, label, timed_part, touch
from dlalang.predict.nests.replicas import Replica, affordable, guess_seconds
from dlalang.predict.nests.sites import Box, Loop, Node, Site, boxes, is_mostly_written, union

NEAR, OUTER, MEMORY = range(3)
_PLACES = ("near", "last cache", "memory")
_WINDOW = 2e-3
_LARGEST_PART = 4
"""A window is at most a quarter of the algorithm."""
_STRETCH = 4
"""For the sake of whole cache lines, it may be so many times as long."""
_WAYS = 8
_RARE = 0.02
_SWEEPING = 50e9
"""Bytes in a second."""
_TICK, _OLDEST = 2.5e-4, 3e-3


class _Gap(NamedTuple):
    """Between two uses of an operand."""

    bytes: float
    seconds: float


class _Whereabouts(NamedTuple):
    """Of an operand."""

    spread: list[float]
    """The share of the executions that find it at each level."""
    gap: _Gap
    """Its usual one in the last cache."""
    left_at: int | None
    """The level at which the previous window leaves it, if that uses it too."""

    def level(self, share: float) -> int:
        """With the executions in the order of their levels."""
        return (share > self.spread[NEAR]) + (share > 1 - self.spread[MEMORY])


class _Context(NamedTuple):
    dtype: DType
    caches: tuple[int, ...]
    pace: float
    """The algorithm's time over its guess, or 0 if it is not known yet."""
    dirties: bool
    """Whether the memory that a set-up sweeps is written."""

    def seconds(self, node: Node, trips: int | None = None) -> float:
        return self.pace * guess_seconds(timed_part(node, trips), self.dtype)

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
    context = _Context(dtype, caches, pace, is_mostly_written(tree))
    for site in Site((), tree).children():
        yield from _shares(site, context)


def _shares(site: Site, context: _Context) -> Iterator[Share]:
    node, dtype = site.node, context.dtype
    if not isinstance(node, Loop):
        yield from _situations(site, affordable(node, dtype), boxes(node), 0, context)
        return
    if not (trips := _trips(site, node, context)):
        for child in site.children():
            yield from _shares(child, context)
        return
    yield from _situations(
        site, Replica(timed_part(node, trips), node.trips / trips, lambda box: box), boxes(node, trips), trips, context
    )


def _trips(site: Site, loop: Loop, context: _Context) -> int:
    """Of a window. It takes whole cache lines of an operand that the loop walks along, if it can."""
    per_line = LINE // context.dtype.itemsize
    speed = 2.0 ** round(math.log2(context.pace or 1))  # Rounded, so that algorithms share their windows.
    fitting = int(_WINDOW / (speed * guess_seconds(timed_part(loop, 1), context.dtype)))
    trips = min(fitting, loop.trips, max(loop.trips * site.executions // _LARGEST_PART, 1))
    if per_line < trips < loop.trips:
        return trips - trips % per_line
    walks_along = any(abs(box.stride_of(loop.name)) == 1 for box in boxes(loop).values())
    if walks_along and trips < per_line <= min(_STRETCH * fitting, loop.trips // 2):
        return per_line
    return trips


def _situations(
    site: Site, replica: Replica, operands: dict[str, Box], trips: int, context: _Context
) -> Iterator[Share]:
    """Misses of different operands fall into the same iterations, so one ordering of the executions serves all."""
    found = {name: _whereabouts(site, box, operands, trips, context) for name, box in operands.items()}
    shared = {name: place.left_at for name, place in found.items() if place.left_at is not None}
    edges = {round(sum(place.spread[: level + 1]), 9) for place in found.values() for level in range(3)}
    start = 0.0
    for edge in sorted(edges | {1.0}):
        if (edge - start < _RARE and edge < 1) or edge <= start or 0 < 1 - edge < _RARE:
            continue
        levels = {name: place.level((start + edge) / 2) for name, place in found.items()}
        what, lead, placed = "one call", 0, levels
        if isinstance(site.node, Loop):
            what = f"{trips} iteration{'s' * (trips > 1)} of {site.node.name.removeprefix('i ')}"
            if shared.items() <= levels.items():
                lead = min(trips, site.node.trips - trips)
                placed = {name: level for name, level in levels.items() if name not in shared}
        own = context.place(boxes(site.node, trips + lead))[1]
        passing = context.pace * guess_seconds(replica.timed, context.dtype) * (lead / max(trips, 1) + 0.5)
        gaps = _gaps_to_set_up(found, operands, passing, context)
        parts = [(replica.trim(operands[name]), level, gaps[name]) for name, level in placed.items()]
        setup = _setup(parts, own, context)
        where = tuple(f"{operands[name]} {_PLACES[level]}" for name, level in levels.items())
        count = (edge - start) * site.executions * replica.factor
        warmed = not (lead and MEMORY in placed.values())
        benchmark = Benchmark(context.dtype, setup, replica.timed, lead=lead, warmed=warmed, dirties=context.dirties)
        yield Share(benchmark, count, label(site.node, context.dtype), what, where)
        start = edge


def _whereabouts(site: Site, box: Box, operands: dict[str, Box], trips: int, context: _Context) -> _Whereabouts:
    node, per_line = site.node, LINE // context.dtype.itemsize
    spread, unplaced, distances, ages, left_at = [0.0, 0.0, 0.0], 1.0, 0.0, 0.0, None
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
        if loop is node and found:
            left_at = level
        spread[level] += unplaced * found
        if level == OUTER:
            age = context.seconds(loop, stride) if loop else _age_when_handed_over(site, box.buffer, context)
            distances += unplaced * found * distance
            ages += unplaced * found * min(age, _OLDEST)
        unplaced *= 1 - found
    return _Whereabouts(spread, _Gap(distances / (spread[OUTER] or 1), ages / (spread[OUTER] or 1)), left_at)


def _age_when_handed_over(site: Site, buffer: str, context: _Context) -> float:
    """An average element was used halfway through one pass, and is needed halfway through the next."""
    last, between, own = reuse.neighbour(site, buffer)
    passes = (context.seconds(reuse.one_pass(node, buffer)) for node in (last, own))
    return sum(passes) / 2 + sum(map(context.seconds, between))


def _gaps_to_set_up(
    found: dict[str, _Whereabouts], operands: dict[str, Box], passing: float, context: _Context
) -> dict[str, _Gap]:
    """`passing` seconds go by in the benchmark itself. To wait for a minor operand would only age the others."""
    sizes = {name: reuse.occupied_bytes(box, context.dtype.itemsize, LINE) for name, box in operands.items()}
    gaps = {name: _Gap(place.gap.bytes, place.gap.seconds - passing) for name, place in found.items()}
    return gaps | {name: _Gap(0, 0) for name, size in sizes.items() if size < _RARE * max(sizes.values())}


def _setup(parts: list[tuple[Box, int, _Gap]], own: float, context: _Context) -> tuple[Touch, ...]:
    """`own` bytes of each gap are those of the benchmark's operands."""
    inner = context.caches[-2]
    steps = [touch(box) for box, level, _ in parts if level == NEAR]
    swept, ticks = 0.0, 0
    for box, _, gap in sorted(
        (part for part in parts if part[1] == OUTER), key=lambda part: part[2]
    ):  # Backward in time.
        # How much of the last cache a program gets is for the hardware to say, so the true distance is swept.
        remote = max(round((gap.bytes - own) / inner), 0 if own > 2 * inner else 1.5) * inner
        # Other cores replace its contents too, so the true time passes as well.
        age = round((gap.seconds - remote / _SWEEPING) / _TICK)
        if age > ticks:
            steps.append(Touch("wait", "", (round((age - ticks) * _TICK * 1e6),)))
        if remote > swept:
            steps.append(touch(int(remote - swept) // context.dtype.itemsize))
        steps.append(touch(box))
        swept, ticks = max(swept, remote), max(ticks, age)
    steps += [touch(box, "evict") for box, level, _ in parts if level == MEMORY]
    return tuple(steps[::-1])
