"""Which few of many alternatives are sensible: those that are best for some sizes, and their close rivals."""

from collections.abc import Callable, Hashable

import numpy as np

from dlalang.dtypes import Floats

_COVERING, _MOST = 9, 12
_AS_GOOD = 1.03
_CLOSE = 1.4
"""Within this factor a rough cost does not tell which is faster."""
_RIVALS = 3


def sensible(costs: Floats, outline: Callable[[int, int], Hashable]) -> list[int]:
    """`costs` has a row for each alternative and a column for each scenario. Gives rows, the best on the whole first.

    Alternatives that have one outline in a scenario differ only in what takes no time there.
    """
    regrets = np.log(costs / costs.min(axis=0))
    chosen = [int(regrets.mean(axis=1).argmin())]
    while len(chosen) < _COVERING and (left := regrets[chosen].min(axis=0)).max() > np.log(_AS_GOOD):
        chosen.append(int(np.minimum(regrets, left).mean(axis=1).argmin()))
    most = min(len(chosen) + _RIVALS, _MOST)
    is_large = costs.min(axis=0) >= np.median(costs.min(axis=0))  # In a small problem everything is close.
    is_close = (regrets < np.log(_CLOSE)) & is_large
    for rival in np.argsort(-is_close.sum(axis=1), kind="stable").tolist():
        cases = np.flatnonzero(is_close[rival])[:8].tolist()
        is_new = [all(outline(rival, case) != outline(other, case) for other in chosen) for case in cases]
        if len(chosen) == most:
            break
        if 2 * sum(is_new) > len(is_new):
            chosen.append(rival)
    return chosen
