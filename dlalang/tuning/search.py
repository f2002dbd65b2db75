"""The search for the best block sizes. It looks at predictions only."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from dlalang.blocked.compose import block_fallbacks
from dlalang.codegen.inline.padded import LARGEST
from dlalang.engine.predicting import by_models
from dlalang.models.pieces import MEDIAN
from dlalang.program.frames import TooManyCallsError
from dlalang.program.ir import TILE
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Candidate
from dlalang.sources.sweep import Sweep

LADDER = (4, 8, 16, 24, 32, 48, 64, 96, 128, 160, 192, 256, 320, 384, 448, 512)
_FIRST_TRIES = (32, 96, 256)
_ROUGH_LADDER, _ROUGH_TRIES = (8, 16, 32, 48, 64, 96, 128, 256, 384), (32, 128)
_LOW_CROSSOVER = 8
"""A recursion is also tried down to this size: on tall panels its base case is far slower than its products."""
_MOST_STEPS = 160
"""Block sizes that cut a problem into more steps are not tried, except as the crossover of a recursion."""
TILES = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
_FIRST_TILE, _FEWEST_TILES, _MOST_TILES = 192, 4, 8
"""The last two are along the largest size, and the most grows with the root of the number of cores. Finer tiles add
no useful parallelism, and their kernels are much slower on operands from memory than their models are."""
_MOST_CORES = 32
_INNER = 16
_FINALISTS = 4
_WITHIN = 1.15
_TIE = 1.025


class _Choice(NamedTuple):
    algorithm: str
    problem: int
    blocks: tuple[tuple[str, int], ...]

    def with_size(self, names: Sequence[str], size: int) -> "_Choice":
        return self._replace(blocks=tuple((name, size if name in names else old) for name, old in self.blocks))


class _Space(NamedTuple):
    """The block sizes of one algorithm."""

    candidate: Candidate
    free: tuple[str, ...]
    is_recursive: bool
    is_nested: bool
    """Whether an inner layer cuts the very blocks of the outer one again."""
    has_free_tile: bool
    """It is not among the `free` ones."""


class BlockSearch:
    def __init__(self, source: OperationSource, sweep: Sweep) -> None:
        self.source, self.problems = source, list(sweep.distinct(source.sizes).rows())
        self.fixed = sweep.columns.keys() - set(source.sizes)
        """The block sizes that the user has set."""
        self.ladder = _ROUGH_LADDER if source.options.rough else LADDER
        self.tries = _ROUGH_TRIES if source.options.rough else _FIRST_TRIES
        self.spaces: dict[str, _Space] = {}
        self.times: dict[_Choice, float] = {}

    def promising(self, candidates: Sequence[Candidate], count: int) -> list[str]:
        """The best few for any problem after a first look, and all recursions, which gain most from a faster base."""
        self._first_look(candidates)
        chosen = {choice.algorithm for ranking in self._rankings() for choice in ranking[:count]}
        return [name for name, space in self.spaces.items() if name in chosen or space.is_recursive]

    def winners(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """The best few go through the whole ladder with all their block sizes alike, and then with one at a time."""
        self._first_look(candidates)
        self._try_tiles(choice for ranking in self._rankings() for choice in ranking[:_FINALISTS])
        self._try(new for c in self._finalists() for size in self._rungs(c) for new in self._alike(c, size))
        for place in range(max(len(space.free) for space in self.spaces.values())):
            several = ((c, self.spaces[c.algorithm].free) for c in self._finalists())
            self._try(
                c.with_size([free[place]], size)
                for c, free in several
                if len(free) > max(place, 1)
                for size in self._rungs(c, place)
            )
        self._try_tiles(self._finalists())
        return self._as_candidates(self._few() if self.source.options.rough else (r[0] for r in self._rankings()))

    def on_the_longest(self, count: int) -> list[str]:
        """The best so far for the problem that takes longest."""
        ranking = max(self._rankings(), key=lambda ranking: self.times[ranking[0]])
        return [choice.algorithm for choice in ranking[:count]]

    def runners_up(self, count: int) -> list[Candidate]:
        others = (choice for ranking in self._rankings() for choice in ranking[1 : 1 + count])
        return self._as_candidates(choice for choice in others if math.isfinite(self.times[choice]))

    def _few(self) -> Iterator[_Choice]:
        """Among near ties, the algorithms that serve most problems, since each must be verified and compiled."""
        ties = [[c for c in ranking if self.times[c] <= _TIE * self.times[ranking[0]]] for ranking in self._rankings()]
        while ties:
            ((commonest, _),) = Counter(choice.algorithm for tie in ties for choice in tie).most_common(1)
            yield from (choice for tie in ties for choice in tie if choice.algorithm == commonest)
            ties = [tie for tie in ties if all(choice.algorithm != commonest for choice in tie)]

    def _first_look(self, candidates: Sequence[Candidate]) -> None:
        self.spaces, self.times = {candidate.name: self._space(candidate) for candidate in candidates}, {}
        choices: list[_Choice] = []
        for name, program, sweep, _ in candidates:
            blocks = tuple((block, int(sweep.columns[block][0])) for block in program.blocks)
            for start in (_Choice(name, problem, blocks) for problem in range(len(self.problems))):
                if self.spaces[name].has_free_tile:
                    start = start.with_size([TILE], self._first_tile(start))
                is_crossover = self.spaces[name].is_recursive and len(self.spaces[name].free) == 1
                for aim in (_LOW_CROSSOVER, *self.tries) if is_crossover else self.tries:
                    choices += self._alike(start, min((abs(size - aim), size) for size in self._rungs(start))[1])
        self._try(choices)

    def _space(self, candidate: Candidate) -> _Space:
        program = candidate.program
        blocks = [block for block in program.blocks if block != TILE or not program.has_tasks]
        free = tuple(block for block in blocks if self.fixed.isdisjoint(block_fallbacks(block)))
        is_twice = len(blocks) == 2 and any(p.name.startswith(program.entry.name) for p in program.procedures[1:2])
        has_free_tile = program.has_tasks and TILE not in self.fixed
        return _Space(candidate, free, program.is_recursive, is_twice or program.is_recursive, has_free_tile)

    def _extent(self, choice: _Choice) -> int:
        return max(self.problems[choice.problem].values(), default=0)

    def _tiles(self, choice: _Choice) -> list[int]:
        extent, options = self._extent(choice), self.source.options
        most = _MOST_TILES * math.sqrt(min(options.cores or options.setup.threads, _MOST_CORES))
        return [size for size in TILES if min(extent / most, TILES[-1]) <= size < extent] or [TILES[0]]

    def _first_tile(self, choice: _Choice) -> int:
        aim = min(_FIRST_TILE, self._extent(choice) // _FEWEST_TILES)
        return min(self._tiles(choice), key=lambda size: abs(size - aim))

    def _try_tiles(self, choices: Iterable[_Choice]) -> None:
        tiled = (choice for choice in choices if self.spaces[choice.algorithm].has_free_tile)
        self._try(choice.with_size([TILE], size) for choice in tiled for size in self._tiles(choice))

    def _rungs(self, choice: _Choice, place: int = 0) -> list[int]:
        extent, space = self._extent(choice), self.spaces[choice.algorithm]
        is_crossover = space.is_recursive and place == len(space.free) - 1
        least = 0 if is_crossover and extent < 1 << 14 else min(extent / _MOST_STEPS, LADDER[-3])
        rungs = [size for size in self.ladder if least <= size < extent]
        if extent <= LARGEST and not self.source.operation.base:  # A single step stands in for the base case.
            rungs.append(min(size for size in self.ladder if size >= extent))
        return rungs or [LADDER[0]]

    def _alike(self, choice: _Choice, size: int) -> Iterator[_Choice]:
        """With all free block sizes at this one; and, if there are layers, with small ones further in."""
        space = self.spaces[choice.algorithm]
        yield (same := choice.with_size(space.free, size))
        if space.is_nested:
            yield same.with_size([name for name in space.free if name.rpartition("_")[2].isdigit()], min(size, _INNER))

    def _try(self, choices: Iterable[_Choice]) -> None:
        new = [choice for choice in dict.fromkeys(choices) if choice not in self.times]
        candidates = self._as_candidates(new)
        try:
            predictions = by_models(self.source, candidates) if new else []
        except TooManyCallsError:
            if len(new) == 1:  # If nothing better turns up, the prediction of the winner fails with this message.
                self.times[new[0]] = math.inf
                return
            self._try(new[: len(new) // 2])
            self._try(new[len(new) // 2 :])
            return
        medians = {c.name: iter(p.seconds[:, MEDIAN].tolist()) for c, p in zip(candidates, predictions, strict=True)}
        self.times |= {choice: next(medians[choice.algorithm]) for choice in new}

    def _rankings(self) -> list[list[_Choice]]:
        """For each problem, the algorithms at their best, the fastest first."""
        best: list[dict[str, _Choice]] = [{} for _ in self.problems]
        for choice in sorted(self.times, key=self.times.__getitem__):
            best[choice.problem].setdefault(choice.algorithm, choice)
        return [list(choices.values()) for choices in best]

    def _finalists(self) -> list[_Choice]:
        times, rankings = self.times, self._rankings()
        return [c for ranking in rankings for c in ranking[:_FINALISTS] if times[c] <= _WITHIN * times[ranking[0]]]

    def _as_candidates(self, choices: Iterable[_Choice]) -> list[Candidate]:
        rows: dict[str, list[dict[str, int]]] = {}
        for algorithm, problem, blocks in choices:
            rows.setdefault(algorithm, []).append(self.problems[problem] | dict(blocks))
        return [self.spaces[name].candidate._replace(sweep=Sweep.from_rows(values)) for name, values in rows.items()]
