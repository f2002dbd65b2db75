"""The five stages of Peise's dissertation. Each times calls, and knows more about the cache than the last.

repeat    the call again and again
distance  after a set-up that puts each operand at its access distance
prefetch  operands that the previous iteration has reached count as used then
failure   but once in every cache line that does not happen
first     and first iterations of loops are timed on their own
"""

from collections.abc import Iterator

from dlalang.dtypes import DType
from dlalang.kernels.isa import LINE
from dlalang.predict.nests import reuse
from dlalang.predict.nests.benchmarks import CUT, Benchmark, Invocation, Share, described, label, setup_list, touch
from dlalang.predict.nests.bursts import burst
from dlalang.predict.nests.replicas import affordable
from dlalang.predict.nests.sites import Box, Loop, Site, boxes, is_mostly_written

STAGES = ("repeat", "distance", "prefetch", "failure", "first")
_NOTABLE = 0.01
"""The share of the calls from which first iterations of an outer loop are timed."""


def shares(tree: Loop, dtype: DType, stage: str, caches: tuple[int, ...]) -> Iterator[Share]:
    whole = boxes(tree)
    for site in Site((), tree).calls():
        yield from _Call(site, dtype, STAGES.index(stage), caches, whole).shares()


class _Call:
    def __init__(self, site: Site, dtype: DType, stage: int, caches: tuple[int, ...], whole: dict[str, Box]) -> None:
        self.site, self.dtype, self.stage, self.whole = site, dtype, stage, whole
        self.nearest, self.limit = caches[0] // dtype.itemsize, int(CUT * caches[-1]) // dtype.itemsize
        self.operands = list(boxes(site.node).values())
        self.per_line = LINE // dtype.itemsize

    def shares(self) -> Iterator[Share]:
        if self.stage == 0:
            yield self.share(1.0, "repeated", [])
            return
        firsts = list(self.first_iterations()) if self.stage == 4 else []
        ordinary = 1 - sum(weight for weight, _, _ in firsts)
        fails = self.stage >= 3 and any(reuse.shares_lines(self.site, box) for box in self.operands)
        trips = self.site.around[-1].trips
        failing = ((trips - 1) // self.per_line + (not firsts)) / trips if fails else 0.0
        for weight, situation, distances in (
            (ordinary - failing, "ordinary", self.distances(failing=False)),
            (failing, "prefetch fails", self.distances(failing=True)),
            *firsts,
        ):
            if weight > 1e-12:
                yield self.share(weight, situation, distances)

    def distances(self, failing: bool) -> list[tuple[Box, int]]:
        site, found = self.site, []
        for box in self.operands:
            found.append((box, reuse.access_distance(site, box)))
            whole_first = self.whole[box.buffer].extents[0] if box.extents else 1
            ahead = self.stage >= 2 and reuse.is_prefetched(site, box, whole_first, self.per_line)
            if ahead and not (failing and reuse.shares_lines(site, box)):
                first_line = box._replace(extents=(min(box.extents[0], self.per_line), *box.extents[1:]))
                found[-1:] = found[-1:] * (first_line != box) + [(first_line, reuse.prefetch_distance(site, box))]
        return found

    def first_iterations(self) -> Iterator[tuple[float, str, list[tuple[Box, int]]]]:
        site, weight = self.site, 1.0
        while len(site.around) > 1 and (weight == 1 or weight / site.around[-1].trips > _NOTABLE):
            loop, site = site.around[-1], site.parent
            weight /= loop.trips
            further = weight / site.around[-1].trips if len(site.around) > 1 else 0
            distances = [(box, reuse.access_distance(site, box, boxes(loop))) for box in self.operands]
            yield (
                weight - further * (further > _NOTABLE),
                f"first iteration of {loop.name.removeprefix('i ')}",
                distances,
            )

    def share(self, weight: float, situation: str, distances: list[tuple[Box, int]]) -> Share:
        steps = setup_list(distances, self.limit)
        if not any(isinstance(step, int) for step in steps):
            steps = []  # Each repetition leaves the operands where the next one wants them.
        benchmark, calls = self.benchmark(distances)
        named = tuple((str(box), far) for box, far in distances)
        count, call = weight * self.site.executions, label(self.site.node, self.dtype)
        return Share(benchmark, count, call, situation, tuple(map(described, steps)), named, calls)

    def benchmark(self, distances: list[tuple[Box, int]]) -> tuple[Benchmark, float]:
        """And how many calls it stands for."""
        call, factor, trim = affordable(self.site.node, self.dtype)
        assert isinstance(call, Invocation)
        whole = {box: distance for box, distance in distances if box in self.operands}
        moving = {box: distance for box, distance in whole.items() if distance > self.nearest + box.size}
        near = [box for box in whole if box not in moving]
        timed, calls, covered = burst(self.site, call, moving, near, self.dtype)
        bursts = {}
        if calls > 1:
            distances = [(covered.get(box.buffer, box), distance) for box, distance in whole.items()]
            bursts = {box.buffer: self.in_whole_lines(covered[box.buffer]) for box in moving}
        steps = setup_list([(trim(box), distance) for box, distance in distances], self.limit, bursts)
        beyond = [touch(trim(box), "evict") for box, distance in distances if distance > self.limit]
        setup = [*beyond, *map(touch, steps)] if moving or any(isinstance(step, int) for step in steps) else []
        rehearsed, dirties = bool(setup) and calls > 1, bool(setup) and is_mostly_written(self.site.around[0])
        return Benchmark(self.dtype, tuple(setup), timed, rehearsed, dirties=dirties), calls / factor

    def in_whole_lines(self, box: Box) -> int:
        return int(reuse.occupied_bytes(box, self.dtype.itemsize, LINE)) // self.dtype.itemsize
