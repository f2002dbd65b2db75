"""The model generator, on synthetic times and the worked values of Peise's dissertation."""

import numpy as np
import pytest

from dlalang.errors import InputError
from dlalang.models import pieces
from dlalang.models.cases import Case
from dlalang.models.catalogue import Catalogue
from dlalang.models.config import Config
from dlalang.models.cover import cover
from dlalang.models.domains import Domain, axis
from dlalang.models.effort import affordable
from dlalang.models.refine import Measured, Task, refine
from dlalang.models.retries import Attempt
from dlalang.models.store import Store
from dlalang.native.setup import Setup

TRSM = Case("trsm", "d", tuple("LLNN"), ("1",))
WIDE = Domain((24, 24), (536, 4152))


class Machine:
    def __init__(self, time, noise=0.0):
        self.time, self.noise, self.asked = time, noise, []
        self.random = np.random.default_rng(0)

    def __call__(self, points, repetitions):
        self.asked += points
        times = np.array([self.time(*sizes) for _, sizes in points])[:, None]
        noise = np.exp(self.random.normal(0, self.noise, (len(points), repetitions)))
        return Measured(times * noise, *np.zeros((2, len(points))), 1.0)


def build(machine, config, domain=WIDE, wanted=None):
    fitted = [piece for some in refine([Task(TRSM, domain, config, wanted)], machine, 1e9) for _, piece in some]
    domains = {piece.domain for piece in fitted}
    return [piece for piece in fitted if domains.isdisjoint(piece.domain.split(config.width) or ())]


def estimate(model, *point):
    points = np.array(point)[:, None]
    return pieces.evaluate(model, points, pieces.owners(model, points))[0]


def smooth(m, n):
    return 500 + 3 * m + m * m * n


def stepped(m, n):
    return smooth(m, n) * (1 if n > 288 else 1.5)


@pytest.mark.parametrize(("overfitting", "monomials"), [(0, 6), (1, 12)])
def test_basis(overfitting, monomials):
    degrees = Task(TRSM, WIDE, Config(overfitting)).degrees()
    assert pieces.basis(np.array([[24], [24]]), WIDE, degrees).shape == (1, monomials)


def test_splits():
    domain, cuts = WIDE, []
    for _ in range(4):
        domain = domain.split(32)[0]
        cuts.append(domain.upper)
    assert cuts == [(536, 2088), (536, 1056), (536, 544), (536, 288)]


def test_grids():
    assert axis(24, 4152, 6, "chebyshev") == (24, 416, 1448, 2728, 3760, 4152)
    assert axis(24, 536, 5, "cartesian") == (24, 152, 280, 408, 536)
    assert axis(1, 4, 9, "chebyshev") == (1, 2, 3, 4)


def test_configuration_of_the_dissertation():
    assert Config.dissertation("trsm", 1) == Config(2, 4, "chebyshev", 10, "min", "max", 0.01, 32)
    assert [(c.overfitting, c.width) for c in map(Config.dissertation, ("gemm", "trsm", "gemm"), (1, 2, 2))] == [
        (0, 64),
        (2, 64),
        (0, 256),
    ]
    with pytest.raises(InputError, match="oversampling"):
        Config(oversampling=0)


def test_a_polynomial_needs_one_piece():
    model = build(Machine(smooth), Config())
    assert len(model) == 1
    assert estimate(model, 77, 1001)[:4] == pytest.approx(smooth(77, 1001))


def test_errors_are_relative():
    points = np.array([[8, 16, 32, 4096]])
    times = np.array([1.0, 1, 1, 1000])[:, None] * np.ones(5)
    piece = pieces.fit(Domain.around(points), (0,), points, times)
    assert piece.evaluate(points)[0, 1] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("measure", ["average", "max", "p90"])
@pytest.mark.parametrize("statistic", ["min", "median"])
def test_refinement_finds_a_step(measure, statistic):
    model = build(Machine(stepped), Config(0, 4, measure=measure, statistic=statistic, bound=0.005))
    assert len(model) > 4
    for point in ((100, 100), (100, 400), (500, 4000)):
        assert estimate(model, *point)[1] == pytest.approx(stepped(*point), rel=0.02)


@pytest.mark.parametrize("measure", ["average", "max"])
def test_noise_is_no_reason_to_split(measure):
    (piece,) = build(Machine(smooth, noise=0.15), Config(bound=0.001, measure=measure))
    assert 0.04 < piece.noise < 0.12
    assert estimate([piece], 300, 2000)[1] == pytest.approx(smooth(300, 2000), rel=0.08)


def test_outliers_are_measured_again():
    first = {}
    machine = Machine(
        lambda m, n: (
            smooth(m, n)
            * (3 if first.setdefault((m, n), len(machine.asked)) == len(machine.asked) and (m, n) == (536, 4152) else 1)
        )
    )
    build(machine, Config(width=10_000))
    assert machine.asked.count((TRSM, (536, 4152))) == 2


def test_cartesian_grids_reuse_samples():
    machine = Machine(stepped)
    model = build(machine, Config(0, 3, "cartesian", bound=1e-9, width=256, repetitions=1), Domain((64, 32), (64, 544)))
    assert len(model) == 2
    assert len(set(machine.asked)) == 9


def test_only_what_is_wanted_is_refined():
    model = build(Machine(stepped), Config(0, 4, bound=0.005), wanted=np.array([[100], [100]]))
    assert len(model) == 1 and model[0].domain.upper[1] <= 544


def test_statistics_stay_positive_and_ordered():
    coefficients = np.array([[5.0, 1, 0.5, 9, -1], [0, -3, 0, 0, 0]])
    values = pieces.Piece(Domain((0,), (10,)), (1,), coefficients, 0.25).evaluate(np.arange(11)[None])
    assert (values[:, 0] > 0).all() and (np.diff(values[:, :3]) >= 0).all() and (values[:, 4] >= 0).all()


def test_cover_holds_every_call_and_slices_at_the_block_size():
    points = np.array([[128] * 30 + [5], [*range(1, 3800, 128), 3840]])
    tasks = cover(TRSM, points, Config())
    assert np.any([task.domain.contains(points) for task in tasks], axis=0).all()
    assert all(task.domain.lower[0] == task.domain.upper[0] for task in tasks)


def test_long_calls_are_scaled_down():
    smaller, factor = affordable(TRSM, np.array([[100, 40_000], [100, 40_000]]))
    assert smaller[:, 0].tolist() == [100, 100] and factor[0] == 1
    assert factor[1] == pytest.approx(40_000**3 / smaller[0, 1] ** 2 / smaller[1, 1], rel=0.1)


def test_a_tall_inline_panel_is_not_cut_down_until_it_fits_a_cache():
    panel = np.array([[8184], [56]])
    assert affordable(Case("inline_getf2", "d"), panel, 0.004)[0].tolist() == panel.tolist()
    assert affordable(Case("getf2", "d"), panel, 0.004)[0][0] < 8184


def test_what_the_grid_misses_shows_at_fresh_points():
    machine = Machine(lambda m, n: smooth(m, n) * (1 if m % 8 == n % 8 == 0 else 1.5))
    (((_, piece),),) = refine([Task(TRSM, WIDE, Config(width=10_000), checks=2)], machine, 1e9)
    assert piece.uncertainty > 0.1


@pytest.mark.parametrize(("doubt", "pieces_left"), [(0.05, 1), (0.2, 0)])
def test_a_repair_counts_only_if_it_is_in_less_doubt(doubt, pieces_left):
    def measure(points, repetitions):
        return Machine(smooth)(points, repetitions)._replace(doubt=np.full(len(points), doubt))

    (fitted,) = refine([Task(TRSM, WIDE, Config(), most_doubt=0.1)], measure, None)
    assert len(fitted) == pieces_left


@pytest.mark.parametrize(
    ("now", "is_due"),
    [((5, 1.0, 0.15), False), ((61, 1.0, 0.05), True), ((5, 1.0, 0.4), True), ((5, 0.8, 0.05), True)],
    ids=["nothing new", "a minute later", "more calm", "a calmer level"],
)
def test_a_repair_waits_for_better_circumstances(now, is_due):
    assert Attempt(*now).promises_more_than(Attempt(0, 1.0, 0.05)) == is_due


def test_a_model_of_a_larger_call_is_preferred_to_scaling_down_further(tmp_path):
    store, asked = Store(tmp_path, Setup("cpu", "blas", 1)), np.array([[1800], [1800]])
    catalogue = Catalogue(store, None)
    assert catalogue.affordable(TRSM, asked)[1] > 1
    store.add(TRSM, [pieces.Piece(Domain.around(asked), (0, 0), np.ones((1, 5)), 0.5)])
    points, factor = catalogue.affordable(TRSM, asked)
    assert (points == asked).all() and factor == 1
