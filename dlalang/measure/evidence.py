"""From samples that were more or less disturbed to the time on the calm machine.

A disturbance is on or off, and how much it costs depends on the code: 7% for gemm, 60% for scalar loops. So only the
calmest samples are kept, and the others tell how much to take off for what is left in them.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from dlalang.dtypes import Ints

TRUSTED = 0.03
"""The doubt up to which a time counts as that of the calm machine."""
BRIEF = 4e-3
"""Seconds that a calm spell often lasts. A shorter job is tried again rather than paused."""
_USUAL_COST, _COST_DEVIATION = 0.16, 0.1
"""Of being disturbed throughout, in the logarithm of a time, from one code to another."""
_WAVERING = 0.06
"""How that cost varies from one sample to the next."""
_ALIKE = 0.08
"""Samples whose disturbed shares differ by less are equally good."""
_SHARP, _BROAD = 1.03, 1.15
"""How far calm samples may lie above their lower quartile: brief ones, and those that depend on the shared cache."""


class Sample(NamedTuple):
    seconds: float
    cycles: float
    share: float
    """Of its time, in which the machine was disturbed."""
    level: float
    """The load that then counted as calm."""
    events: Ints


class Verdict(NamedTuple):
    kept: list[Sample]
    """With their times corrected."""
    doubt: float
    """The relative deviation that the disturbance leaves in them."""


def is_outdated(level: float, calm: float) -> bool:
    """Whether a calmer state has been met since."""
    return level > calm * 1.025


def judged(samples: Sequence[Sample], most: int, calm: float) -> Verdict:
    ordered = sorted((s._replace(share=1.0) if is_outdated(s.level, calm) else s for s in samples), key=_share)
    kept = [sample for sample in ordered if sample.share <= ordered[0].share + _ALIKE]
    share = statistics.fmean(map(_share, kept))
    cost, deviation = _cost(kept, [sample for sample in ordered if sample.share > share + 0.4]) if share else (0, 0)
    factors = [math.exp(-cost * sample.share) for sample in kept]
    corrected = [s._replace(seconds=s.seconds * f, cycles=s.cycles * f) for s, f in zip(kept, factors, strict=True)]
    # The probes miss interrupts and brief disturbances, which only add time.
    quartile = sorted(corrected, key=lambda sample: sample.cycles)[(len(kept) - 1) // 4]
    limit = quartile.cycles * (_SHARP if quartile.seconds < BRIEF else _BROAD)
    kept = [sample for sample in corrected if sample.cycles <= limit][:most]
    return Verdict(kept, share * math.hypot(deviation, _WAVERING / math.sqrt(len(kept))))


def _share(sample: Sample) -> float:
    return sample.share


def _cost(better: Sequence[Sample], worse: Sequence[Sample]) -> tuple[float, float]:
    """Between what these samples show and what is usual, each by its precision. Also its deviation."""
    if not worse:
        return _USUAL_COST, _COST_DEVIATION
    gap = statistics.fmean(map(_share, worse)) - statistics.fmean(map(_share, better))
    ratio = statistics.median(s.cycles for s in worse) / statistics.median(s.cycles for s in better)
    seen, usual = (gap / _WAVERING) ** 2 * min(len(worse), 3), _COST_DEVIATION**-2
    cost = (seen * math.log(ratio) / gap + usual * _USUAL_COST) / (seen + usual)
    return min(max(cost, 0), 0.7), (seen + usual) ** -0.5
