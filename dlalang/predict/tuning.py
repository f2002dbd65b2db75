"""The search for the best algorithm and block sizes. It looks at predictions only."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

LADDER = (4, 8, 16, 24, 32, 48, 64, 96, 128, 160, 192, 256, 320, 384, 448, 512)
_MOST_STEPS = 160
"""Block sizes that cut a problem into more steps are not tried, except as the crossover of a recursion."""
_INNER = 16
_FINALISTS = 4
_WITHIN = 1.15


class Choice(NamedTuple):
    algorithm: int
    problem: int
    blocks: tuple[tuple[str, int], ...]


class Space(NamedTuple):
    """The block sizes of one algorithm."""

    start: Mapping[str, int]
    free: tuple[str, ...]
    recursive: bool = False
    nested: bool = False
    """Whether an inner layer cuts the very blocks of the outer one again."""


Evaluate = Callable[[Sequence[Choice]], Sequence[float]]


def search(spaces: Sequence[Space], extents: Sequence[int], evaluate: Evaluate, thorough: bool) -> list[list[Choice]]:
    """For each problem, of which `extents` gives the largest size, the algorithms at their best, the fastest first.

    All algorithms are first tried with three block sizes. If `thorough`, the best few then go through the whole
    ladder with all their block sizes alike, and after that with one at a time.
    """
    times: dict[Choice, float] = {}

    def attempt(choices: list[Choice]) -> None:
        new = [choice for choice in dict.fromkeys(choices) if choice not in times]
        times.update(zip(new, evaluate(new) if new else (), strict=True))

    def rungs(choice: Choice, place: int = 0) -> list[int]:
        extent, space = extents[choice.problem], spaces[choice.algorithm]
        is_crossover = space.recursive and place == len(space.free) - 1
        least = 0 if is_crossover and extent < 1 << 14 else min(extent / _MOST_STEPS, LADDER[-3])
        return [size for size in LADDER if least <= size < extent] or [LADDER[0]]

    def changed(choice: Choice, names: Sequence[str], size: int) -> Choice:
        return choice._replace(blocks=tuple((name, size if name in names else old) for name, old in choice.blocks))

    def rankings() -> list[list[Choice]]:
        best: list[dict[int, Choice]] = [{} for _ in extents]
        for choice in sorted(times, key=times.__getitem__):
            best[choice.problem].setdefault(choice.algorithm, choice)
        return [list(choices.values()) for choices in best]

    def finalists() -> list[Choice]:
        return [c for ranking in rankings() for c in ranking[:_FINALISTS] if times[c] <= _WITHIN * times[ranking[0]]]

    def alike(choice: Choice, size: int) -> list[Choice]:
        """With all free block sizes at this one; and, if there are layers, with small ones further in."""
        free = spaces[choice.algorithm].free
        same = changed(choice, free, size)
        inner = [name for name in free if name.rpartition("_")[2].isdigit()]
        return [same, changed(same, inner, min(size, _INNER))] if spaces[choice.algorithm].nested else [same]

    starts = [Choice(a, p, tuple(s.start.items())) for a, s in enumerate(spaces) for p in range(len(extents))]
    attempt(
        [
            new
            for c in starts
            for aim in (32, 96, 256)
            for new in alike(c, min(rungs(c), key=lambda size: abs(size - aim)))
        ]
    )
    if thorough:
        attempt([new for c in finalists() for size in rungs(c) for new in alike(c, size)])
        for place in range(max(len(space.free) for space in spaces)):
            several = (c for c in finalists() if len(spaces[c.algorithm].free) > max(place, 1))
            attempt([changed(c, [spaces[c.algorithm].free[place]], size) for c in several for size in rungs(c, place)])
    return rankings()
