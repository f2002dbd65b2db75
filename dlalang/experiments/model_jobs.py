"""Builds models in jobs. Each job's models join those of the set-up that it ran on."""

from collections.abc import Mapping

import numpy as np

from dlalang import places
from dlalang.dtypes import Ints
from dlalang.errors import NumericalError
from dlalang.experiments.fanout import Fanout
from dlalang.models import archive
from dlalang.models.cases import Case
from dlalang.models.catalogue import Catalogue
from dlalang.models.config import Config
from dlalang.models.effort import guess_seconds
from dlalang.models.store import store_for
from dlalang.native.setup import Machine


def build_in_jobs(catalogue: Catalogue, wanted: Mapping[Case, Ints], blas: str | None, fanout: Fanout) -> None:
    threads = catalogue.store.setup.threads
    cases = sorted(wanted, key=lambda case: -float(np.max(guess_seconds(case, wanted[case]))))
    shares = [
        {case: (wanted[case], catalogue.configure(case)) for case in cases[job :: fanout.jobs]}
        for job in range(fanout.jobs)
    ]
    arguments = [(share, catalogue.budget, blas, threads) for share in shares if share]
    archives, failures = fanout.run(_build, arguments, threads, places.home() / "jobs")
    for content in archives:
        archive.import_content(content, "the result of a job")
    if failures:
        raise NumericalError("; ".join(failures))


def _build(share: Mapping[Case, tuple[Ints, Config]], budget: float | None, blas: str | None, threads: int) -> bytes:
    machine = Machine.of(blas, threads)
    catalogue = Catalogue(store_for(machine.setup), machine, lambda case: share[case][1], budget)
    catalogue.build(catalogue.tasks(catalogue.missing({case: points for case, (points, _) in share.items()})))
    return archive.content_of([catalogue.store])[0]
