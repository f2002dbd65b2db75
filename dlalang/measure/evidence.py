"""From samples that were more or less disturbed to the time on the calm machine.

A disturbance is on or off, and how much it costs depends on the code: 7% for gemm, 60% for scalar loops. So only the
calmest samples are kept, and the others tell how much to take off for what is left in them.

The probes miss interrupts, and neighbours that take only the shared cache. Both can only add time, so calm samples
gather at a sharp lower edge, and those above it are set aside too.
"""

import math
import statistics
from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Ints

TRUSTED = 0.03
"""The doubt up to which a time counts as that of the calm machine."""
BRIEF = 4e-3
"""Seconds that a calm spell often lasts. A shorter job is tried again rather than paused."""
_SECONDS, _USUAL_COSTS, _COST_DEVIATIONS = (3e-4, 3e-3), (0.32, 0.17), (0.15, 0.1)
"""Of being disturbed throughout, in the logarithm of a time, from one code to another. Short calls are mostly scalar
code, and long ones mostly products."""
_WAVERING = 0.06
"""How that cost varies from one sample to the next."""
_ALIKE = 0.08
"""Samples whose disturbed shares differ by less are equally good."""
_EDGE = 1.03
"""How far a calm sample may lie above the fastest ones."""
_ONE_IN = 8
"""So few may lie below the edge by a misreading of the clock."""
_OUTVOTING = 3
"""So many disturbed samples cast doubt on a single calm one that is no faster."""
_MISREAD = 5
"""One sample that is so many times as fast as all others, calm ones included, is the stopwatch's fault."""
_SHARP = 1.015
"""The ratio within which samples agree closely."""


class Sample(NamedTuple):
    seconds: float
    cycles: float
    share: float
    """Of its time, in which the machine was disturbed."""
    level: float
    """The load that then counted as calm."""
    load: float
    """The mean of those that the probes read."""
    events: Ints


class Verdict(NamedTuple):
    kept: list[Sample]
    """With their times corrected, the fastest first."""
    doubt: float
    """The relative deviation that the disturbance leaves in them."""

    def is_sharp(self, count: int) -> bool:
        """Whether so many of the fastest agree. While a neighbour takes the shared cache, they scatter."""
        edge = self.kept[len(self.kept) // _ONE_IN :]
        return len(edge) >= count and edge[count - 1].cycles <= _SHARP * edge[0].cycles


def is_outdated(level: float, calm: float) -> bool:
    """Whether a calmer state has been met since."""
    return level > calm * 1.025


def judged(samples: Sequence[Sample], calm: float) -> Verdict:
    samples = [s._replace(share=1.0) if is_outdated(s.level, calm) else s for s in samples]
    better, others = _calmest(_plausible(samples))
    worse = [sample for sample in others if sample.share > _mean_share(better) + 0.4]
    if len(better) == 1 and len(worse) >= _OUTVOTING and _edge(worse) < _EDGE * _edge(better):
        return Verdict(better, _usual_cost(better)[1])  # It gained nothing, so the probes may have misread.
    cost, deviation = _cost(better, worse)
    corrected = [_corrected(sample, cost, calm) for sample in better]
    limit = _EDGE * _edge(corrected)
    kept = sorted((sample for sample in corrected if sample.cycles <= limit), key=lambda sample: sample.cycles)
    return Verdict(kept, _mean_share(kept) * math.hypot(deviation, _WAVERING / math.sqrt(len(kept))))


def _plausible(samples: Sequence[Sample]) -> Sequence[Sample]:
    fastest, *others = sorted(samples, key=lambda sample: sample.cycles)
    if len(others) > 1 and others[0].cycles > _MISREAD * fastest.cycles and any(s.share < _ALIKE for s in others):
        return others
    return samples


def _calmest(samples: Sequence[Sample]) -> tuple[list[Sample], list[Sample]]:
    """And the others. Samples that looked calmer than the others and were slower were not calm."""
    others = sorted(samples, key=lambda sample: sample.share)
    while True:
        count = bisect(others, others[0].share + _ALIKE, key=lambda sample: sample.share)
        better, others = others[:count], others[count:]
        if not others or _edge(better) <= _EDGE * _edge(others):
            return better, others


def _edge(samples: Sequence[Sample]) -> float:
    return sorted(sample.cycles for sample in samples)[len(samples) // _ONE_IN]


def _mean_share(samples: Sequence[Sample]) -> float:
    return statistics.fmean(sample.share for sample in samples)


def _corrected(sample: Sample, cost: float, calm: float) -> Sample:
    """No code loses more to a sibling thread than the probe, which fills the core. So its load is the limit."""
    factor = max(math.exp(-cost * sample.share), min(calm / sample.load, 1))
    return sample._replace(seconds=sample.seconds * factor, cycles=sample.cycles * factor)


def _usual_cost(samples: Sequence[Sample]) -> tuple[float, float]:
    cost, deviation = (np.interp(samples[0].seconds, _SECONDS, ends) for ends in (_USUAL_COSTS, _COST_DEVIATIONS))
    return float(cost), float(deviation)


def _cost(better: Sequence[Sample], worse: Sequence[Sample]) -> tuple[float, float]:
    """Between what these samples show and what is usual, each by its precision. Also its deviation."""
    usual_cost, deviation = _usual_cost(better)
    if not worse:
        return usual_cost, deviation
    gap = _mean_share(worse) - _mean_share(better)
    seen, usual = (gap / _WAVERING) ** 2 * min(len(worse), 3), deviation**-2
    cost = (seen * math.log(_edge(worse) / _edge(better)) / gap + usual * usual_cost) / (seen + usual)
    return min(max(cost, 0), 0.7), (seen + usual) ** -0.5
