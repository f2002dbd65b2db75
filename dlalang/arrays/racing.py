"""Finds the fastest way to run a contraction that keeps coming back, from the times of the program's own calls.

A site starts with the planner's first choice, or with what an earlier process has found. Other plans, and in the
end a specialised kernel from the helper process, each get a few calls. Slower ones may cost a small share of the
site's time, and no caller waits for a compiler.
"""

import json
import math
import time
from contextlib import suppress
from typing import NamedTuple

from dlalang import limits
from dlalang.arrays import specialised
from dlalang.arrays.door import Problem, Site, door, mode
from dlalang.arrays.specialised import Choice
from dlalang.compiler import COMPILER
from dlalang.errors import Error
from dlalang.native import code_cache, cpu

_REGRET = 0.05
"""Of a site's time: what searching and trials may lose."""
_STAKE = 0.4
"""Of a call: what the trial of another plan may well lose. It must be affordable beforehand."""
_CALLS_BEFORE_TRIALS = 3
_SEARCH_AFTER = 8e-3
_SHORTEST_TRIAL = 2e-4
_COMPILE_AFTER = 0.1
_SLOW_LOADING_AFTER = 1.0
"""All of these are seconds in the site's calls."""
_CLOSE, _TRIALS = 1.1, 3
"""A way that comes this close to the best gets so many trials."""
_CLEAR_WIN = 0.97
_HOPELESS = 1.6
"""By the cost model."""
_LEAST_ALLOWANCE = 0.7
"""CPU seconds in which a helper can start and compile a kernel."""
_MOST_JOBS = 32


class Way(NamedTuple):
    plan: bytes
    kernel: str = ""
    """The name of a specialised kernel, which then runs in place of the plan."""


class Race:
    """The history of one site."""

    def __init__(self, site: Site) -> None:
        self.problem = Problem(*site.problem)
        self.key = f"{specialised.key(self.problem, cpu.vector_isa().name)} {limits.temporary_bytes()}"
        self.best = self.running = Way(site.plan)
        self.times: dict[Way, list[float]] = {}
        self.waiting: list[Way] = []
        self.has_searched = False
        self.kernels: list[str] = []
        """Those that have entered the race."""
        self.wants_kernel = specialised.is_possible(self.problem)
        self.is_ordered = False
        self.lost, self.calls = 0.0, 0
        self.stored = self._verdict()

    def resume(self) -> None:
        """From where an earlier process has got."""
        if stored := code_cache.find(".race", self.key):
            plan, kernel, self.has_searched, self.kernels = json.loads(stored)
            self.best = Way(bytes.fromhex(plan), kernel)
            self.stored = self._verdict()

    def review(self, site: Site) -> None:
        start = time.perf_counter()
        self._record(site)
        if site.calls >= _CALLS_BEFORE_TRIALS and site.seconds >= _SEARCH_AFTER and not self.has_searched:
            self._search(site)
        if self.wants_kernel and site.seconds >= _COMPILE_AFTER:
            self._look_for_kernel(site)
        if (verdict := self._verdict()) != self.stored:
            code_cache.store(".race", self.key, json.dumps(verdict).encode())
            self.stored = verdict
        self.lost += time.perf_counter() - start
        self._schedule(site)

    def enter(self, site: Site, kernel: str) -> None:
        """A kernel that is expected to win. It runs first, and has to defend its place."""
        self.wants_kernel = False
        if kernel not in self.kernels:
            self._record(site)
            self.kernels.append(kernel)
            self.waiting.append(self.best)
            self.best = Way(self.best.plan, kernel)
        self._schedule(site)

    def _verdict(self) -> list[object]:
        """What is still in the race has not been judged."""
        judged = [kernel for kernel in self.kernels if not any(way.kernel == kernel for way in self.waiting)]
        is_over = self.has_searched and all(way.kernel for way in self.waiting)
        return [self.best.plan.hex(), self.best.kernel, is_over, judged]

    def _record(self, site: Site) -> None:
        calls, least = site.calls - self.calls, site.least
        self.calls, site.least = site.calls, math.inf
        if not calls:
            return
        way, times = self.running, self.times.setdefault(self.running, [])
        times.append(least)
        if way == self.best or self.best not in self.times:
            return
        to_beat = min(self.times[self.best][-_TRIALS:])
        self.lost += max(least - to_beat, 0) * calls
        if way in self.waiting:
            self.waiting.remove(way)
        if min(times) < _CLEAR_WIN * to_beat and (len(times) > 1 or least * _CLOSE < to_beat):
            self.best = way
        elif min(times) < _CLOSE * to_beat and len(times) < _TRIALS:
            self.waiting.insert(0 if least < to_beat else len(self.waiting), way)

    def _search(self, site: Site) -> None:
        plans = site.alternatives()
        cycles = [door.describe(plan)["cycles"] for plan in plans]
        hopeful = [Way(plan) for plan, guess in zip(plans, cycles, strict=True) if guess <= _HOPELESS * cycles[0]]
        self.waiting += [way for way in hopeful if way not in self.times and way != self.best]
        self.has_searched = True

    def _look_for_kernel(self, site: Site) -> None:
        choice = specialised.stored_choice(self.problem)
        if choice and choice.kernel in self.kernels:
            self.wants_kernel = False
        elif choice and _address(choice.kernel, site):
            self.wants_kernel = False
            self.kernels.append(choice.kernel)
            self.waiting.insert(0, Way(self.best.plan, choice.kernel))
            self.lost = min(self.lost, _REGRET * site.seconds)  # It has been paid for, so it gets its trial.
        else:
            _order_kernels()

    def _schedule(self, site: Site) -> None:
        """A trial comes after calls of the best way, so that both meet the machine in the same mood."""
        may_try = self.waiting and self.running == self.best and self.best in self.times
        is_trial = bool(may_try) and self._debt(site) <= 0 and site.calls >= _CALLS_BEFORE_TRIALS
        self.running = self.waiting[0] if is_trial else self.best
        site.plan, site.kernel = self.running.plan, _address(self.running.kernel, site)
        if self.running.kernel and not site.kernel:  # It has gone from the store, or would be slow to load.
            self.waiting = [way for way in self.waiting if way != self.running]
            self.kernels.remove(self.running.kernel)
            self.running = self.best = Way(self.best.plan) if not is_trial else self.best
            self.stored, self.wants_kernel = self._verdict(), True
        site.due = site.seconds + (_SHORTEST_TRIAL if is_trial else max(self._pause(site), _SHORTEST_TRIAL))

    def _debt(self, site: Site) -> float:
        """Seconds that the site has to run before the next trial is affordable."""
        stake = 0.0 if self.waiting[0].kernel else _STAKE * site.seconds / max(site.calls, 1)
        return (self.lost + stake) / _REGRET - site.seconds

    def _pause(self, site: Site) -> float:
        """Until there may be something to do."""
        pauses = [math.inf]
        if self.waiting:
            pauses.append(self._debt(site))
        if not self.has_searched:
            pauses.append(_SEARCH_AFTER - site.seconds)
        if self.wants_kernel:
            pauses.append(_COMPILE_AFTER - site.seconds if site.seconds < _COMPILE_AFTER else _COMPILE_AFTER)
        return min(pauses)


def _address(kernel: str, site: Site) -> int:
    if kernel:
        with COMPILER.at_work(), suppress(Error):
            return specialised.load(kernel, site.seconds >= _SLOW_LOADING_AFTER)
    return 0


def _order_kernels() -> None:
    """For the sites that have taken the most time, as far as the budget goes."""
    sites = sorted(door.sites.values(), key=lambda site: -site.seconds)
    allowance = COMPILER.allowance(sum(site.seconds for site in sites))
    if allowance < _LEAST_ALLOWANCE:
        return
    races = [site.history for site in sites[:_MOST_JOBS] if site.history and site.seconds >= _COMPILE_AFTER]
    wanting = [race for race in races if race.wants_kernel and not specialised.is_stored(race.problem)]
    if wanting and wanting[0].is_ordered:  # The last helper has failed at it.
        wanting.pop(0).wants_kernel = False
    if wanting:
        wanting[0].is_ordered = True
        arguments = [cpu.vector_isa().name, str(allowance), *(json.dumps(race.problem) for race in wanting)]
        COMPILER.start_helper("dlalang.arrays.helper", arguments, allowance)


def _race_of(site: Site) -> Race:
    if site.history is None:
        site.history = Race(site)
        site.history.resume()
    race: Race = site.history
    return race


def _compiled(problem: Problem, tune: bool) -> Choice:
    with COMPILER.at_work():
        choice = specialised.stored_choice(problem)
        if not choice or (tune and not choice.is_tuned) or not specialised.load(choice.kernel, may_be_slow=True):
            from dlalang.arrays.specialising import specialise

            choice, code = specialise(problem, cpu.vector_isa(), tune)
            specialised.adopt(choice.kernel, code)
        return choice


def review(site: Site) -> None:
    if mode() != "tiled":
        _race_of(site).review(site)
    elif specialised.is_possible(problem := Problem(*site.problem)):
        site.kernel = specialised.load(_compiled(problem, tune=False).kernel, may_be_slow=True)


def tune(site: Site) -> Choice | None:
    """Gives the site the kernel that wins micro-benchmarks, now. None if it stays with the shipped kernels."""
    problem = Problem(*site.problem)
    if mode() == "reproducible" or not specialised.is_possible(problem):
        return None
    choice = _compiled(problem, tune=True)
    if mode() == "tiled":
        site.kernel, site.due = specialised.load(choice.kernel, may_be_slow=True), math.inf
    else:
        _race_of(site).enter(site, choice.kernel)
    return choice
