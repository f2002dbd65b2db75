"""Which samples count, on synthetic ones."""

import numpy as np
import pytest

from dlalang.measure.evidence import TRUSTED, Sample, judged


def verdict(*pairs, calm=1.0, load=2.0):
    samples = [Sample(seconds, seconds * 3e9, share, 1.0, load, np.zeros(0)) for seconds, share in pairs]
    kept, doubt = judged(samples, calm)
    return [sample.seconds for sample in kept], doubt


def test_disturbed_samples_are_set_aside():
    assert verdict((1.3, 1), (1.0, 0), (1.2, 0.5), (1.01, 0)) == ([1.0, 1.01], 0)


def test_samples_above_the_lower_edge_are_set_aside_though_they_are_most():
    assert verdict((1.2, 0), (1.0, 0), (1.12, 0), (1.21, 0), (1.02, 0))[0] == [1.0, 1.02]


@pytest.mark.parametrize(
    ("times", "is_sharp"),
    [((1.01, 1.2, 1, 1.005), True), ((1.025, 1, 1.01), False), ((1,), False), ((0.975, *[1] * 8), True)],
)
def test_the_edge_is_sharp_once_enough_of_the_fastest_agree(times, is_sharp):
    samples = [Sample(seconds, seconds * 3e9, 0, 1.0, 1.0, np.zeros(0)) for seconds in times]
    assert judged(samples, 1.0).is_sharp(3) == is_sharp


def test_a_sample_that_looked_calm_does_not_count_if_disturbed_ones_were_faster():
    kept, doubt = verdict((1.5, 0), (1.2, 1), (1.21, 1))
    assert max(kept) < 1.2 and doubt > TRUSTED


def test_a_lone_calm_sample_is_believed_only_if_it_beats_the_disturbed_ones():
    disturbed = [(1.5, 1), (1.52, 1), (1.55, 1)]
    assert verdict((1.0, 0), *disturbed) == ([1.0], 0)
    kept, doubt = verdict((1.49, 0), *disturbed)
    assert kept == [1.49] and doubt > TRUSTED
    assert verdict((1.49, 0), (1.5, 0), *disturbed) == ([1.49, 1.5], 0)


def test_one_sample_far_below_calm_ones_is_a_misreading():
    assert verdict((1.0, 0), (0.004, 0), (1.01, 0))[0] == [1.0, 1.01]
    assert verdict((1.0, 0), (0.004, 1), (1.4, 1))[0] == [1.0]
    assert verdict((9.0, 1), (1.0, 0), (8.0, 1))[0] == [1.0]


def test_a_brief_sample_that_an_interrupt_has_hit_is_set_aside():
    assert verdict((1e-4, 0), (1.4e-4, 0), (1.01e-4, 0))[0] == [1e-4, 1.01e-4]


@pytest.mark.parametrize("cost", [0.07, 0.5])
def test_the_worse_samples_tell_what_to_take_off(cost):
    (seconds,), doubt = verdict(*((np.exp(cost * share), share) for share in (0.2, 1, 1, 0.9)))
    assert seconds == pytest.approx(1, abs=0.02)
    assert 0 < doubt < TRUSTED


def test_a_machine_that_is_never_calm_leaves_doubt():
    kept, doubt = verdict(*[(1.0, 1)] * 5)
    assert len(kept) == 5 and max(kept) < 1 and doubt > TRUSTED


@pytest.mark.parametrize(("load", "calm", "left"), [(1.04, 1.0, 1 / 1.04), (0.99, 1.0, 1), (1.0, 0.96, 0.96)])
def test_no_more_is_taken_off_than_the_probe_has_lost(load, calm, left):
    (seconds,), doubt = verdict((1e-5, 1), calm=calm, load=load)
    assert seconds == pytest.approx(1e-5 * left) and doubt > TRUSTED


def test_samples_from_before_a_calmer_state_was_met_are_in_doubt():
    assert verdict((1.0, 0), calm=0.8)[1] > TRUSTED


def test_without_calm_samples_a_short_call_is_taken_to_lose_more_than_a_long_one():
    (short,), short_doubt = verdict((1e-5, 1))
    (long,), long_doubt = verdict((1.0, 1))
    assert short / 1e-5 < long < 1 and short_doubt > long_doubt
