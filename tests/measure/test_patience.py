"""The bounds on waiting."""

import pytest

from dlalang.measure.patience import Patience


@pytest.fixture(autouse=True)
def patience_of_two(monkeypatch):
    monkeypatch.setenv("DLALANG_PATIENCE", "2")


@pytest.mark.parametrize(("work", "seconds"), [(0, 1), (1, 3), (100, 21)])
def test_waiting_grows_with_the_root_of_the_work(work, seconds):
    assert Patience().allowed(work) == seconds


def test_many_rounds_wait_at_most_twice_as_long_as_one_of_all_their_work():
    series = Patience()
    for _ in range(100):
        series.spend(1, 1 + series.allowed(1))
    assert series.waited == pytest.approx(2 * Patience().allowed(100))
