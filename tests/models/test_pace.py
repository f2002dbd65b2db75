"""The clock rate at which a store reports its times, on synthetic timings."""

import numpy as np
import pytest

from dlalang.measure.timing import Timings
from dlalang.models import pace
from dlalang.models.records import Profile
from dlalang.models.store import Store
from dlalang.native.setup import Machine


@pytest.mark.parametrize(("seen", "reported"), [(1.04, 1.0), (0.96, 1.0), (1.1, 1.1)])
def test_the_pace_stays_until_the_clock_has_moved_far_and_a_new_process_looks(seen, reported, tmp_path):
    store = Store(tmp_path, Machine.of(None, 1).setup)
    store.set_profile(Profile((1e-3,), 50.0, 0.0, 3e6, 1.0, settled=1e-3))
    seconds = np.ones((20, 1))
    pace.record(store, Timings(seconds, seconds * 3e9 / seen, np.zeros((20, 1, 0)), np.zeros(20), np.zeros(20)))
    assert store.profile().pace == 1e-3
    assert pace.resettled(store.profile()).pace == pytest.approx(reported * 1e-3)


def test_models_for_one_thread_are_reported_at_the_rate_of_the_set_up_that_asks():
    alone, shared = Profile((1e-3,), 50.0, 0.0, 3e6), Profile((2e-3,), 100.0, 0.0, 5e6)
    assert alone.pace_at_rate_of(shared) == pytest.approx(3e6 / 2.5e9)
    assert alone._replace(cycles=0).pace_at_rate_of(shared) == 1e-3


@pytest.mark.parametrize(
    ("work", "clock", "doubts", "changes"),
    [
        (0.95, 0.93, (0, 0), (False, False)),
        (0.85, 1, (0, 0), (True, False)),
        (0.85, 1, (0.1, 0), (False, False)),
        (1.3, 1.3, (0, 0.1), (False, False)),
        (1.3, 1, (0.1, 0), (True, False)),
        (1, 0.8, (0.1, 0.1), (False, True)),
        (2, 2, (0, 0.1), (True, True)),
    ],
)
def test_neither_wandering_nor_a_disturbed_yardstick_rescales_the_models(work, clock, doubts, changes):
    old = Profile((1e-3,), 50.0, 0.0, 3e6, doubt=doubts[0])
    new = Profile((1e-3 * work * clock,), 50.0, 0.0, 3e6 * work, doubt=doubts[1])
    assert pace.changes(old, new) == changes
