"""The error of each way to time a call alone, against its time inside the running algorithm."""

import common

from dlalang.engine.tracing import trace_calls
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep

STUDIES = (("qr", "qr1", 1568, 32), ("chol_upper", "chol_upper2", 2400, 64), ("trinv", "trinv5", 2400, 64))

if __name__ == "__main__":
    common.empty_store()
    errors = {}
    for name, algorithm, n, b in STUDIES:
        target = open_source(name, Options(threads=1, algorithms=(algorithm,)))
        (trace,) = trace_calls(target, Sweep.of({"=".join(target.sizes): n, "b": b}), {}, compare=True)
        for estimator, error in trace["estimators"].items():
            errors.setdefault(estimator, []).append(f"{error['per_call']:.1%} / {error['weighted']:.1%}")
    headers = ["estimator", *(f"{algorithm} n={n} b={b}" for _, algorithm, n, b in STUDIES)]
    common.table("Mean error per call / weighted by time", headers, ([name, *row] for name, row in errors.items()))
