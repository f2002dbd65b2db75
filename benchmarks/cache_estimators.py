"""The error of each way to time a call alone, against its time inside the running algorithm."""

import common

import dlalang
from dlalang.api.sweep import Sweep
from dlalang.api.tracing import trace_calls

STUDIES = (("qr", "qr1", 1568, 32), ("chol_upper", "chol_upper2", 2400, 64), ("trinv", "trinv5", 2400, 64))

if __name__ == "__main__":
    common.empty_store()
    errors = {}
    for name, algorithm, n, b in STUDIES:
        target = dlalang.load(name, threads=1)._choosing([algorithm])
        (trace,) = trace_calls(target, Sweep.of({"=".join(target.sizes): n, "b": b}), {}, compare=True)
        for estimator, error in trace["estimators"].items():
            errors.setdefault(estimator, []).append(f"{error['per_call']:.1%} / {error['weighted']:.1%}")
    headers = ["estimator", *(f"{algorithm} n={n} b={b}" for _, algorithm, n, b in STUDIES)]
    common.table("Mean error per call / weighted by time", headers, ([name, *row] for name, row in errors.items()))
