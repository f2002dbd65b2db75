"""Estimators: how much the time for each state of the caches counts for a call."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Array, DType, Floats, Ints
from dlalang.kernels.spec import Content
from dlalang.models.cases import Case, with_increments
from dlalang.models.effort import operand_bytes
from dlalang.predict.distances import Accesses, access_distances, footprints
from dlalang.predict.sharing import with_shared_outputs
from dlalang.predict.streaming import streamed_shares
from dlalang.program.expand import Trace
from dlalang.program.ir import Mode, Program

WARM, OUTER, COLD, SHARED = range(4)
ALPHA, BETA = 4.0, 2.0
"""The steepness of the smoothing inside and outside the cache, from Peise's dissertation."""
_NEGLIGIBLE = 0.08
"""A state with less weight is dropped, which saves building its model."""
_FREE = 0.6
"""The share of the inner cache that a library's own buffers leave to the operands. A call on less memory is warm in
proportion: its neighbours, its code and its buffers stay near."""
_REUSED = 0.25
"""The most that a call with vectors is outer. Its loop comes back to the same matrix after a few other vectors."""
_OURS = 0.4
"""The share of the last cache that other cores leave."""
_MOST_COLD = 0.6
"""However large a problem is, the other rows that a step swaps were used by the last one."""
_COLD_TILES = 0.25
_THREADED_BYTES, _HANDED_OVER = (48 << 10, 256 << 10), (0.25, 1)
"""The share of its operands that a call of this size finds in another core's cache. A problem below the first size
stays on one core."""


class Estimator(NamedTuple):
    fixed: int | None = None
    """The one state that all calls are taken to be in."""
    split: bool = True
    smooth: bool = True
    levels: int = 1
    """How many of the last caches are told apart."""
    by_footprint: bool = False
    """By the sizes of the problem's operands and of the call's."""
    streams: bool = False
    """Whether a problem that waits for memory is cold, whatever else holds."""

    @property
    def needs_regions(self) -> bool:
        return self.fixed is None and not self.by_footprint

    def to_weigh(self, program: Program, cores: int) -> Program:
        """The form of a program whose calls `weights` can tell apart."""
        return with_shared_outputs(program) if self.by_footprint and cores > 1 else program

    def in_cache(self, distances: Array, cache: int) -> Array:
        """From 1 for an operand that is surely in the cache to 0 for one that is surely not."""
        room = 1 - distances / np.float32(cache)
        association = np.tanh(room * np.where(room >= 0, ALPHA, BETA)) if self.smooth else np.sign(room)
        return (1 + association) / 2  # type: ignore[no-any-return]

    def blend(self, accesses: Accesses, caches: tuple[int, ...]) -> dict[int, Floats]:
        """Operands count by their size."""
        shares = accesses.sizes / np.maximum(accesses.sizes.sum(axis=0), 1)
        inside = []
        for cache in caches[-self.levels :]:
            inside.append(_rounded((shares * self.in_cache(accesses.distances, cache)).sum(axis=0)))
        return {WARM: inside[0], OUTER: inside[-1] - inside[0], COLD: 1 - inside[-1]}

    def by_size(
        self, sizes: Array, trace: Trace, dtype: DType, caches: tuple[int, ...], cores: int
    ) -> list[dict[int, Floats]]:
        """Prefetching hides whether operands come from the last cache or from memory, except where rows are swapped,
        and in the short columns of a tile. However small a tile is, another core may have used it last."""
        free = int(_FREE * caches[-2:][0])
        far, beyond = 1 - free / np.maximum(sizes, free), 1 - self.in_cache(sizes, int(_OURS * caches[-1]))
        found = []
        for batch in trace.batches:
            call, is_task = batch.call, cores > 1 and batch.mode is Mode.TASKS
            own = np.inf if is_task else operand_bytes(Case.of(call, dtype), batch.sizes)
            most = _REUSED if with_increments(call.kernel) and not is_task else 1
            outer = _rounded(far[batch.problem] * np.minimum(own / free, most))
            near = SHARED if call.output_is_shared else WARM
            if cores > 1 and batch.mode is Mode.PLAIN and near == WARM:
                handed_over = _rounded(np.asarray(np.interp(own, _THREADED_BYTES, _HANDED_OVER)))
                outer = np.maximum(outer, handed_over * (sizes[batch.problem] > _THREADED_BYTES[0]))
            swaps = any(operand.content is Content.PIVOTS for operand in call.kernel.operands)
            if swaps or is_task:
                cold = _rounded((_MOST_COLD if swaps else _COLD_TILES) * outer * beyond[batch.problem])
                found.append({near: 1 - outer, OUTER: outer - cold, COLD: cold})
            else:
                found.append({near: 1 - outer, OUTER: outer})
        return found

    def weights(
        self, program: Program, values: Mapping[str, Ints], trace: Trace, caches: tuple[int, ...], cores: int = 1
    ) -> list[dict[int, Floats]]:
        """For each batch and state, the weight of each call."""
        if self.fixed is not None:
            found = [{self.fixed: np.ones(len(batch.problem))} for batch in trace.batches]
        elif self.by_footprint:
            found = self.by_size(footprints(program, values, trace), trace, program.dtype, caches, cores)
        else:
            found = [self.blend(accesses, caches) for accesses in access_distances(program, values, trace, self.split)]
        if not self.streams:
            return found
        cold = _rounded(streamed_shares(program, values, trace, caches[-1]))
        return [_cooled(some, cold[batch.problem]) for some, batch in zip(found, trace.batches, strict=True)]


def _cooled(weights: dict[int, Floats], share: Floats) -> dict[int, Floats]:
    """With that share of each state turned cold."""
    if not share.any():
        return weights
    rest = {state: weight * (1 - share) for state, weight in weights.items()}
    return rest | {COLD: rest.get(COLD, 0) + share}


def _rounded(share: Array) -> Floats:
    return np.where(share < _NEGLIGIBLE, 0.0, np.where(share > 1 - _NEGLIGIBLE, 1.0, share))


ESTIMATORS = {
    "warm": Estimator(WARM),
    "outer": Estimator(OUTER),
    "cold": Estimator(COLD),
    "distance": Estimator(split=False, smooth=False),
    "split": Estimator(smooth=False),
    "smooth": Estimator(),
    "levels": Estimator(levels=2),
    "streaming": Estimator(WARM, streams=True),
    "footprint": Estimator(by_footprint=True, streams=True),
}
DEFAULT = "footprint"
ROUGH = "streaming"
"""For ranking with rough models: most problems need only the warm ones."""
