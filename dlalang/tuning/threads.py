"""How to use several threads: in the BLAS, for tasks, or not at all.

Each way has a contest of its own, with rough models. Only the best of them all are worth the stored ones.
"""

from collections.abc import Sequence
from dataclasses import replace

from dlalang.engine.predicting import predict
from dlalang.engine.results import Result
from dlalang.engine.verifying import Order
from dlalang.native import openmp
from dlalang.predict import estimators
from dlalang.program.ir import TILE, Mode
from dlalang.sources.operations import OperationSource
from dlalang.sources.sweep import Sweep
from dlalang.tuning.contest import Outcome, contest, final, is_searched, on_same_problem, rematch
from dlalang.tuning.search import TILES

BRIEF = 1e-5
"""Seconds within which no BLAS starts its threads, so that holding it to one would only cost time."""
_SHORT = 6e-5
"""Seconds that threads cannot shorten by more than it takes to wake them."""
_GAIN = 1.08
"""That tasks must promise in a library, whose caller may use the threads of the BLAS next."""
_LEAST_SAVING = 1e-3
"""Seconds. There libgomp's idle threads can hold up that next call for several times as long."""
_FINALISTS, _WITHIN = 3, 1.12
_SURPRISING = 1e-3
"""Seconds from which one thread should seldom be the best."""


def has_choice(source: OperationSource, sweep: Sweep) -> bool:
    """Whether nothing that was asked for settles the use of the threads."""
    options = source.options
    return is_searched(source, sweep) and not (options.algorithms or options.elsewhere or TILE in source.sizes)


class Sharing:
    def __init__(self, source: OperationSource, sweep: Sweep, orders: Sequence[Order]) -> None:
        """The contest on one thread comes first."""
        self.source, self.sweep, self.orders = source.with_options(cores=None), sweep, orders
        if TILE in sweep.columns and TILE not in self.source.block_names(self.source.programs(sweep)):
            sweep = sweep.distinct(name for name in sweep.columns if name != TILE)
        self.one_thread = self.source.with_options(threads=1)
        self.heat = contest(_rough(self.one_thread), sweep, orders)

    def alone(self) -> list[Result]:
        return self._best(self.one_thread, [self.heat]).winners

    def on_all_threads(self, with_tasks: bool = True) -> Outcome:
        heats = [Outcome(list(map(self._serial, self.heat.winners)), list(map(self._serial, self.heat.others)))]
        if long := self._long():
            heats.append(self._heat(self.source, long, Mode.PLAIN))
            if with_tasks and openmp.is_available():
                heats.append(self._heat(self.source, long, Mode.TASKS))
        return self._best(self.source, heats)

    def simulated(self, cores: int) -> Outcome:
        source = self.source.with_options(cores=cores)
        return self._best(source, [self._heat(source, self.sweep, Mode.TASKS)])

    def in_tasks_if_faster(self, others: Sequence[Result], cores: int) -> list[Result]:
        """Each of the others, or the tasks that beat it."""
        source, long = self.source.with_options(cores=cores), self._long()
        tasks = self._heat(source, long, Mode.TASKS, verifies=True).winners if long else []
        chosen = []
        for other in others:
            bound = other.seconds.median / _GAIN - _LEAST_SAVING
            chosen.append(next((t for t in on_same_problem(source, other, tasks) if t.seconds.median < bound), other))
        return chosen

    def retiled(self, result: Result, cores: int) -> Result:
        """With the tile size that is best on so many cores."""
        if not result.algorithm.startswith(f"{Mode.TASKS.value}(") or TILE in self.sweep.columns:
            return result
        tiles = [tile for tile in TILES if result.sizes[TILE] / 4 <= tile <= result.sizes[TILE] * 4]
        source = _rough(self.source).with_options(cores=cores).choosing([result.algorithm])
        return predict(source, Sweep.of({**result.sizes, TILE: tiles}))[0]

    def _long(self) -> Sweep | None:
        pairs = zip(self.sweep.rows(), self.heat.winners, strict=True)
        rows = [row for row, alone in pairs if alone.seconds.median > _SHORT]
        return Sweep.from_rows(rows) if rows else None

    def _serial(self, alone: Result) -> Result:
        (variant,) = self.one_thread.choosing([alone.algorithm]).variants()
        name = variant.unless_in_a_mode(Mode.PLAIN if alone.seconds.median < BRIEF else Mode.SERIAL).name
        return replace(alone, algorithm=name, efficiency=alone.gflops / self.source.options.peak)

    def _heat(self, source: OperationSource, sweep: Sweep, mode: Mode, verifies: bool = False) -> Outcome:
        """A final would verify its own winner."""
        quick = _rough(source).with_options(verify=source.options.verify and (verifies or source.options.rough))
        winners = [winner.algorithm for winner in self.heat.winners]
        return rematch(quick, sweep, self.orders, self.heat.leaders, winners, mode)

    def _best(self, source: OperationSource, heats: Sequence[Outcome]) -> Outcome:
        winners, others = [], []
        for alone, row in zip(self.heat.winners, self.sweep.rows(), strict=True):
            first, *beaten = on_same_problem(source, alone, (winner for heat in heats for winner in heat.winners))
            rest = on_same_problem(source, alone, [*beaten, *(other for heat in heats for other in heat.others)])
            if not source.options.rough:
                names = [result.algorithm for result in _finalists(first, rest, beaten)]
                (first,), again, _ = final(source, Sweep.of(row), self.orders, names)
                rest = again + [other for other in rest if other.algorithm not in names]
            winners.append(first)
            others += rest
        return Outcome(winners, others)


def _finalists(first: Result, rest: Sequence[Result], beaten: Sequence[Result]) -> list[Result]:
    """One disturbed spell can spoil a heat, and giving up the threads for that would cost most."""
    close = [other for other in rest if other.seconds.median <= _WITHIN * first.seconds.median]
    chosen = [first, *close][:_FINALISTS]
    if first.algorithm.startswith(f"{Mode.SERIAL.value}(") and first.seconds.median > _SURPRISING:
        chosen += [other for other in beaten if other not in chosen]
    return chosen


def _rough(source: OperationSource) -> OperationSource:
    return source.with_options(rough=True, estimator=source.options.estimator or estimators.ROUGH)
