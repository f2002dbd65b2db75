"""Results of any command as series of points, which is what pictures and the HTML report show."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from dlalang.native.setup import Setup
from dlalang.report.tables import assignments

Metrics = dict[str, dict[str, float]]
"""For each metric, its five statistics."""

TITLES = {
    "gflops": "GFLOP/s",
    "seconds": "time (s)",
    "cycles": "cycles",
    "efficiency": "share of the peak",
    "bandwidth": "bandwidth (GB/s)",
    "intensity": "flops per byte",
}


class Point(NamedTuple):
    series: str
    values: dict[str, Any]
    """Of the sizes or other variables."""
    metrics: Metrics
    setup: str


class Chart(NamedTuple):
    axis: str
    """The variable that runs along x; empty if there is none."""
    lines: dict[str, list[tuple[Any, Metrics]]]


def result_points(content: Mapping[str, Any]) -> list[Point]:
    """From the JSON of predict, run, tune or accuracy."""
    setup, points = str(Setup(**content["setup"])), []
    for record in content["results"]:
        sides = {f", {side}": record[side] for side in ("predicted", "measured") if side in record} or {"": record}
        for suffix, result in sides.items():
            seconds = {name: float(value) for name, value in result["seconds"].items()}
            rates = {metric: _rates(result[metric], seconds) for metric in ("gflops", "efficiency")}
            name = record["algorithm"] + (f" on {record['blas']}" if "blas" in record else "") + suffix
            points.append(Point(name, dict(record["sizes"]), rates | {"seconds": seconds}, setup))
    return points


def experiment_points(results: Iterable[Mapping[str, Any]]) -> list[Point]:
    """The number of threads is one of the variables there, so it is left out of the set-up."""
    return [
        Point(r["series"], r["values"], r["metrics"], f"{r['setup']['cpu']}, {r['setup']['blas']}") for r in results
    ]


def _rates(at_median: float, seconds: Mapping[str, float]) -> dict[str, float]:
    """The highest rate belongs to the shortest time."""
    work = at_median * seconds["median"]
    rates = {
        name: work / (seconds[time] or 1)
        for name, time in (("min", "max"), ("median", "median"), ("max", "min"), ("mean", "mean"))
    }
    return rates | {"std": rates["mean"] * seconds["std"] / (seconds["mean"] or 1)}


def chart_of(points: Iterable[Point]) -> Chart:
    """The number with the most values becomes the axis. Other variables that vary by themselves tell lines apart."""
    points = list(points)
    names = list(dict.fromkeys(name for point in points for name in point.values))

    def distinct(*chosen: str) -> int:
        return len({(p.series, *(p.values.get(name) for name in chosen)) for p in points})

    numeric = [name for name in names if all(isinstance(point.values.get(name), int | float) for point in points)]
    axis = max((name for name in numeric if len({p.values[name] for p in points}) > 1), key=distinct, default="")
    others: list[str] = []
    for name in names:
        others += [name] * (distinct(axis, *others, name) > distinct(axis, *others))
    several = len({point.setup for point in points}) > 1
    lines: dict[str, list[tuple[Any, Metrics]]] = {}
    for series, values, metrics, setup in points:
        parts = (series, assignments({name: values[name] for name in others if name in values}), setup * several)
        lines.setdefault(", ".join(filter(None, parts)), []).append((values.get(axis, 0), metrics))
    return Chart(axis, {name: sorted(line, key=lambda pair: pair[0]) for name, line in lines.items()})
