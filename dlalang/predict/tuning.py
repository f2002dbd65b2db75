"""The search for the best algorithm and block sizes. It looks at predictions only."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

LADDER = (8, 16, 24, 32, 48, 64, 96, 128, 160, 192, 256, 320, 384, 448, 512)
_MOST_STEPS = 160
"""Block sizes that cut a problem into more steps are not tried, except as the crossover of a recursion."""
_FINALISTS = 6
_WITHIN = 1.2


class Choice(NamedTuple):
    algorithm: int
    problem: int
    blocks: tuple[tuple[str, int], ...]


class Space(NamedTuple):
    """The block sizes of one algorithm."""

    start: Mapping[str, int]
    free: tuple[str, ...]
    recursive: bool = False


Evaluate = Callable[[Sequence[Choice]], Sequence[float]]


def search(spaces: Sequence[Space], extents: Sequence[int], evaluate: Evaluate) -> list[Choice]:
    """The winner for each problem, of which `extents` gives the largest size.

    All algorithms are first tried with three block sizes. The best few then go through the whole ladder with
    all their block sizes alike, and after that with one at a time.
    """
    times: dict[Choice, float] = {}

    def attempt(choices: list[Choice]) -> None:
        new = [choice for choice in dict.fromkeys(choices) if choice not in times]
        times.update(zip(new, evaluate(new) if new else (), strict=True))

    def rungs(choice: Choice) -> list[int]:
        extent, space = extents[choice.problem], spaces[choice.algorithm]
        least = 0 if space.recursive and extent < 1 << 14 else min(extent / _MOST_STEPS, LADDER[-3])
        return [size for size in LADDER if least <= size < extent] or [LADDER[0]]

    def changed(choice: Choice, names: Sequence[str], size: int) -> Choice:
        return choice._replace(blocks=tuple((name, size if name in names else old) for name, old in choice.blocks))

    def finalists() -> list[Choice]:
        best: dict[int, dict[int, Choice]] = {}
        for choice in sorted(times, key=times.__getitem__):
            best.setdefault(choice.problem, {}).setdefault(choice.algorithm, choice)
        ranks = [list(choices.values()) for choices in best.values()]
        return [c for rank in ranks for c in rank[:_FINALISTS] if times[c] <= _WITHIN * times[rank[0]]]

    starts = [Choice(a, p, tuple(s.start.items())) for a, s in enumerate(spaces) for p in range(len(extents))]
    coarse = [(c, min(rungs(c), key=lambda size: abs(size - aim))) for c in starts for aim in (32, 96, 256)]
    attempt([changed(choice, spaces[choice.algorithm].free, size) for choice, size in coarse])
    attempt([changed(c, spaces[c.algorithm].free, size) for c in finalists() for size in rungs(c)])
    for place in range(max(len(space.free) for space in spaces)):
        several = (c for c in finalists() if len(spaces[c.algorithm].free) > max(place, 1))
        attempt([changed(c, [spaces[c.algorithm].free[place]], size) for c in several for size in rungs(c)])
    return [min((c for c in times if c.problem == problem), key=times.__getitem__) for problem in range(len(extents))]
