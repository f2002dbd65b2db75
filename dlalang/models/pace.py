"""Keeps the profile of a machine true.

Times are taken in cycles of the core. Models count them in yardsticks, the cycles of a fixed matrix product, and the
pace, which is the yardstick's time at the undisturbed clock rate, turns them into seconds.
"""

import time
from collections.abc import Sequence

import numpy as np

from dlalang.measure import gate, probes, sampler
from dlalang.measure.evidence import TRUSTED, Sample
from dlalang.measure.timing import Job, Timings, medians, time_jobs
from dlalang.models.records import Profile
from dlalang.models.store import Store
from dlalang.native.setup import Machine
from dlalang.notices import log

_KEPT = 400
_SECONDS_PER_ENTRY = 0.1
_MOVED = 0.06
"""The pace stays within so much, so that the times of one store can be compared from day to day."""
_CHECK_EVERY = 600.0
_TOLERATED = 1.12
_TOO_FAR = 1.7
_SPINS = (3e-5, 1.2e-2)
_in_use: set[Store] = set()
"""Within a process their pace does not follow the clock, or a run would not match the prediction before it."""


def current_profile(store: Store, machine: Machine) -> Profile:
    """Measures a new set-up, and now and then checks that a known one still runs at its pace."""
    profile = store.profile()
    if profile is None:
        store.set_profile(_completed(_measured(machine, _peak(machine), 15), machine))
    else:
        gate.recall(profile.calm)
        if not profile.cycles or abs(time.time() - profile.checked) > _CHECK_EVERY:
            store.set_profile(_checked(profile if store in _in_use else resettled(profile), machine), profile)
    _in_use.add(store)
    return store.profile() or profile  # type: ignore[return-value]


def record(store: Store, timings: Timings) -> None:
    """Adds the clock rates that a measurement has seen, and what the gate has learned."""
    if not (profile := store.profile()):
        return
    kept = ~np.isnan(timings.seconds)
    durations, paces = timings.seconds[kept], (timings.seconds / timings.cycles)[kept] * profile.cycles
    count, order = min(round(durations.sum() / _SECONDS_PER_ENTRY), _KEPT // 2), np.argsort(paces)
    shares = np.cumsum(durations[order]) / durations.sum()
    picked = paces[order][np.searchsorted(shares, (np.arange(count) + 0.5) / max(count, 1))]
    recent = (*profile.paces, *np.random.default_rng(0).permutation(picked).tolist())
    if count or gate.calm_load() != profile.calm:
        store.set_profile(profile._replace(paces=recent[-_KEPT:], calm=gate.calm_load()))


def resettled(profile: Profile) -> Profile:
    """At the recent clock rate, if that has moved far."""
    fast = _undisturbed(profile.paces)
    has_moved = len(profile.paces) > _KEPT / 4 and abs(np.log(fast / profile.pace)) > _MOVED
    return profile._replace(settled=fast) if has_moved and profile.cycles else profile


def _peak(machine: Machine) -> float:
    from dlalang.measure.peaks import peak_gflops  # It needs the JIT, which a known set-up can do without.

    return peak_gflops(machine)


def _measured(machine: Machine, peak: float, repetitions: int) -> Profile:
    yardstick = probes.gemm(machine.blas, 8 * round(36 * machine.threads ** (1 / 3)))
    samples: list[Sample] = []
    timings = time_jobs([Job(yardstick, short=np.inf, has_result=False, observe=samples.append)], repetitions, machine)
    cycles = float(medians(timings.cycles)[0])
    pace = cycles * _fast_rate(samples)
    return Profile((pace,), peak, time.time(), cycles, gate.calm_load(), settled=pace, doubt=float(timings.doubt[0]))


def _completed(profile: Profile, machine: Machine) -> Profile:
    """With the interrupts, which show in a long loop beside a short one, and the clock rates that these have seen."""
    samples: list[Sample] = []
    jobs = [Job(sampler.idle(seconds), observe=samples.append) for seconds in _SPINS]
    short, long = np.nanmean(time_jobs(jobs, 7, machine).cycles, axis=1) / _SPINS
    pace = min(profile.pace, profile.cycles * _fast_rate(samples))
    return profile._replace(paces=(pace,), settled=pace, interrupts=float(np.clip(long / short - 1, 0, 0.05)))


def _fast_rate(samples: list[Sample]) -> float:
    """In seconds for a cycle."""
    return _undisturbed([sample.seconds / sample.cycles for sample in samples])


def _undisturbed(paces: Sequence[float]) -> float:
    """Busy neighbours lower the clock rate. But where vector units sleep, the highest rates are those that end soon."""
    return float(np.quantile(paces, 0.5 if gate.do_units_sleep() else 0.1))


def changes(old: Profile, new: Profile) -> tuple[bool, bool]:
    """Whether the yardstick's cycles have changed, and whether the clock rate has. Each wanders by itself."""
    work = new.cycles / old.cycles if old.cycles else 1.0
    clock = new.pace / old.pace / work
    return (
        _is_change(work, np.log(_TOLERATED), (new if work > 1 else old).doubt),
        _is_change(clock, max(np.log(_TOLERATED), 3 * old.spread), new.doubt if clock > 1 else 0.0),
    )


def _is_change(ratio: float, tolerated: float, doubt: float) -> bool:
    """The `doubt` is that of the longer time, which a disturbance may explain."""
    return bool(abs(np.log(ratio)) >= max(tolerated, np.log(_TOO_FAR) if doubt > TRUSTED else 0))


def _checked(profile: Profile, machine: Machine) -> Profile:
    """A glance takes some milliseconds. Only if it is far off does a longer look decide."""
    peak = profile.peak if profile.cycles else _peak(machine)  # A profile without cycles counted hardware threads.
    for repetitions in (3, 301) if profile.cycles else (301,):
        now = _measured(machine, peak, repetitions)
        in_cycles, in_rate = changes(profile, now)
        if not in_cycles and not in_rate:
            return profile._replace(checked=now.checked, calm=now.calm) if profile.cycles else _completed(now, machine)
    now = _completed(now, machine)
    if profile.cycles and not in_cycles:  # The models' cycles still hold.
        now = now.in_unit_of(profile)
    ratio = now.pace / profile.pace
    message = f"this machine now takes {ratio:.2f} times as long as its models say, and predictions are rescaled"
    if not 1 / _TOO_FAR < ratio < _TOO_FAR:
        message += "; that is too far to trust, so rebuild them with 'dlac models build --rebuild'"
    log.warning("%s", message)
    return now
