"""The process that compiles specialised kernels in the background. It leaves them in the store.

Its arguments are the instruction set, its CPU seconds, and the problems as JSON, the most worthwhile first.
"""

import json
import os
import sys

from dlalang.arrays.door import Problem
from dlalang.arrays.specialising import specialise
from dlalang.kernels.isa import ISAS


def _cpu_seconds() -> float:
    return sum(os.times()[:4])


def main(isa: str, allowance: str, *problems: str) -> None:
    parent, longest = os.getppid(), 0.0
    for text in problems:
        start = _cpu_seconds()
        if start + longest > float(allowance) or os.getppid() != parent:
            return
        *kind, axes = json.loads(text)
        specialise(Problem(*kind, tuple(map(tuple, axes))), ISAS[isa], tune=False)  # type: ignore[call-arg]
        longest = max(longest, _cpu_seconds() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
