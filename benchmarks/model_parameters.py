"""Accuracy against cost for the eight parameters of the model generator, each varied alone.

Every configuration models the calls of two algorithms anew. All are judged at the same calls, measured apart.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import common
import numpy as np

from dlalang.engine.predicting import modelled_calls
from dlalang.measure.timing import medians
from dlalang.models.catalogue import Catalogue
from dlalang.models.config import Config
from dlalang.models.pieces import MEDIAN
from dlalang.models.store import Store
from dlalang.models.workbench import Workbench
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep

CHANGES = {
    "overfitting": (1, 2),
    "oversampling": (1, 4),
    "grid": ("cartesian",),
    "repetitions": (3, 10),
    "statistic": ("min",),
    "measure": ("max", "p90"),
    "bound": (0.01, 0.05),
    "width": (16, 128),
}


def main() -> None:
    common.empty_store()
    target = open_source("chol", Options(threads=1, algorithms=("chol2", "chol3"), estimator="warm"))
    machine, profile = target.options.machine, target.options.catalogue.profile()
    wanted = modelled_calls(target, Sweep.of({"n": range(56, 1100, 64), "b": range(24, 200, 8)}))
    random = np.random.default_rng(0)
    judged = {case: random.permutation(points, axis=1)[:, :60] for case, points in wanted.items()}
    keys = [(case, tuple(point)) for case, points in judged.items() for point in points.T.tolist()]
    truth, again = (
        medians(Workbench(machine, target.options.catalogue.store).measure(keys, 11).times) for _ in range(2)
    )
    configurations = {"default": Config(), "default, again": Config()} | {
        f"{name} {value}": replace(Config(), **{name: value}) for name, values in CHANGES.items() for value in values
    }
    rows = [("a second measurement", common.mean_size(again / truth - 1), "", "")]
    for label, config in configurations.items():
        with tempfile.TemporaryDirectory() as folder:
            store = Store(Path(folder), machine.setup)
            store.set_profile(profile)
            catalogue, start = Catalogue(store, machine, lambda case, config=config: config), time.perf_counter()
            catalogue.estimate(wanted)
            seconds = time.perf_counter() - start
            found = np.concatenate([e.statistics[:, MEDIAN] for e in catalogue.estimate(judged).values()])
            pieces = sum(len(store.pieces(case)) for case in wanted)
        rows.append((label, common.mean_size(found / truth - 1), pieces, f"{seconds:.1f}"))
    common.table(str(machine.setup), ["configuration", "error per call", "pieces", "seconds"], rows)


if __name__ == "__main__":
    main()
