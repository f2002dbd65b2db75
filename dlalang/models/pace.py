"""Keeps the stored pace of a machine true. Models are in yardsticks, so the pace turns them into seconds."""

import time

import numpy as np

from dlalang.dtypes import Floats
from dlalang.measure.timing import measure_pace
from dlalang.models.records import Profile
from dlalang.models.store import Store
from dlalang.native.setup import Machine
from dlalang.notices import log

_KEPT = 400
_SECONDS_PER_ENTRY = 0.25
_CHECK_EVERY = 600.0
_TOLERATED = 1.2
_TOO_FAR = 1.7


def current_profile(store: Store, machine: Machine) -> Profile:
    """Measures a new set-up, and now and then checks that a known one still runs at its pace."""
    profile = store.profile()
    if profile is None:
        from dlalang.measure.peaks import peak_gflops

        profile = Profile(_watch(machine), peak_gflops(machine), time.time())
    elif abs(time.time() - profile.checked) > _CHECK_EVERY:
        profile = _checked(profile, machine)._replace(checked=time.time())
    else:
        return profile
    store.set_profile(profile)
    return profile


def record(store: Store, paces: Floats, durations: Floats) -> None:
    """Adds the paces seen during a measurement: one entry for every quarter of a second."""
    profile = store.profile()
    if profile and (count := min(round(durations.sum() / _SECONDS_PER_ENTRY), _KEPT // 2)):
        order = np.argsort(paces)
        shares = np.cumsum(durations[order]) / durations.sum()
        picked = paces[order][np.searchsorted(shares, (np.arange(count) + 0.5) / count)]
        mixed = np.random.default_rng(0).permutation(picked).tolist()
        store.set_profile(profile._replace(paces=(*profile.paces, *mixed)[-_KEPT:], checked=time.time()))


def _watch(machine: Machine, entries: int = 3) -> tuple[float, ...]:
    count = max(3, int(0.1 / np.median(measure_pace(machine, 3))))
    return tuple(float(np.median(measure_pace(machine, count))) for _ in range(entries))


def _checked(profile: Profile, machine: Machine) -> Profile:
    """A glance takes some milliseconds. Only if it is far off does a longer look decide."""
    tolerated = max(np.log(_TOLERATED), 3 * profile.spread)
    if abs(np.log(np.median(measure_pace(machine, 7)) / profile.pace)) < tolerated:
        return profile
    now = _watch(machine, 10)
    ratio = float(np.median(now)) / profile.pace
    if abs(np.log(ratio)) < tolerated:
        return profile
    advice = "; that is too far to trust, so rebuild them with 'dlac models build --rebuild'"
    log.warning(
        "this machine now takes %.2f times as long as its models say, and predictions are rescaled%s",
        ratio,
        advice * (not 1 / _TOO_FAR < ratio < _TOO_FAR),
    )
    return profile._replace(paces=now)
