"""Results of any command as series of points, which is what pictures and the HTML report show."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from dlalang.blocked.residual import THRESHOLD
from dlalang.report.tables import assignments

Metrics = dict[str, dict[str, float]]
"""For each metric, its five statistics, and the ends of its band as `low` and `high`."""

TITLES = {
    "gflops": "GFLOP/s",
    "seconds": "time (s)",
    "cycles": "cycles",
    "efficiency": "share of the peak",
    "bandwidth": "bandwidth (GB/s)",
    "intensity": "flops per byte",
}
_SETUP = "{cpu}, {blas}"
"""The number of threads is among the variables."""


def fails(record: Mapping[str, Any]) -> bool:
    residual = record.get("measured", record).get("residual")
    return residual is not None and not residual < THRESHOLD


class Point(NamedTuple):
    series: str
    values: dict[str, Any]
    """Of the sizes or other variables."""
    metrics: Metrics
    setup: str
    is_predicted: bool = False
    is_wrong: bool = False
    """Whether its algorithm has failed verification."""


class Line(NamedTuple):
    name: str
    is_predicted: bool
    points: list[tuple[Any, Metrics]]
    is_wrong: bool


class Chart(NamedTuple):
    axis: str
    """The variable that runs along x; empty if there is none."""
    lines: list[Line]
    fixed: dict[str, Any]
    """The variables that have one value throughout."""

    @property
    def caption(self) -> str:
        """What the figures are, and what the bands mean."""
        kinds, band = {line.is_predicted for line in self.lines}, "Bands" if self.axis else "Whiskers"
        at = f" at {assignments(self.fixed)}" if self.fixed else ""
        if kinds == {True}:
            return f"Predicted{at}. {band} should hold a measured median nine times in ten."
        if kinds == {False}:
            return f"Measured{at}. {band} run from the slowest repetition to the fastest."
        return f"Predicted and measured{at}. {band}: 90% interval if predicted, slowest to fastest if measured."


def result_points(content: Mapping[str, Any]) -> list[Point]:
    """From the JSON of predict, run, tune or accuracy."""
    setup, points = _SETUP.format(**content["setup"]), []
    cores = {"threads": content["setup"]["threads"]}
    if "simulation" in content:
        cores = {"simulated cores": content["simulation"]["cores"]}
    wrong = {record["algorithm"] for record in content["results"] if fails(record)}
    for record in (*content["results"], *content.get("rivals", ())):
        for result in [record[side] for side in ("predicted", "measured") if side in record] or [record]:
            seconds = {name: float(value) for name, value in result["seconds"].items()}
            seconds["low"], seconds["high"] = map(float, result.get("interval", (seconds["min"], seconds["max"])))
            rates = {metric: _rates(result[metric], seconds) for metric in ("gflops", "efficiency")}
            name = record["algorithm"] + (f" on {record['blas']}" if "blas" in record else "")
            if is_wrong := record["algorithm"] in wrong:
                name += " (FAILS verification)"
            metrics, values = rates | {"seconds": seconds}, {**record["sizes"], **cores}
            points.append(Point(name, values, metrics, setup, "interval" in result, is_wrong))
    return points


def experiment_points(results: Iterable[Mapping[str, Any]]) -> list[Point]:
    points = []
    for record in results:
        metrics = {name: {**m, "low": m["min"], "high": m["max"]} for name, m in record["metrics"].items()}
        points.append(Point(record["series"], record["values"], metrics, _SETUP.format(**record["setup"])))
    return points


def _rates(at_median: float, seconds: Mapping[str, float]) -> dict[str, float]:
    """The highest rate belongs to the shortest time."""
    work = at_median * seconds["median"]
    opposite = {"min": "max", "median": "median", "max": "min", "mean": "mean", "low": "high", "high": "low"}
    rates = {name: work / (seconds[time] or 1) for name, time in opposite.items()}
    return rates | {"std": rates["mean"] * seconds["std"] / (seconds["mean"] or 1)}


def chart_of(points: Iterable[Point], axis: str = "") -> Chart:
    """By default the number with the most values is the axis. Others that vary by themselves tell lines apart."""
    points = _named_apart(list(points))
    names = dict.fromkeys(name for point in points for name in point.values)
    values = {name: {point.values[name] for point in points if name in point.values} for name in names}

    def distinct(*chosen: str) -> int:
        return len({(p.series, *(p.values.get(name) for name in chosen)) for p in points})

    numeric = [name for name in values if all(isinstance(p.values.get(name), int | float) for p in points)]
    axis = axis or max((name for name in numeric if len(values[name]) > 1), key=distinct, default="")
    others: list[str] = []
    for name in values:
        is_shared = len({point.values.get(name) for point in points}) == 1
        is_partial = len(values[name]) == 1  # If it is not shared, only some series have it.
        if distinct(axis, *others, name) > distinct(axis, *others) or (not is_shared and (not axis or is_partial)):
            others.append(name)
    lines: dict[str, Line] = {}
    for point in points:
        apart = assignments({name: point.values[name] for name in others if name in point.values})
        name = ", ".join(filter(None, (point.series, apart)))
        line = lines.setdefault(name, Line(name, point.is_predicted, [], point.is_wrong))
        line.points.append((point.values.get(axis, 0), point.metrics))
    for line in lines.values():
        line.points.sort(key=lambda pair: pair[0])
    fixed = {name: min(some) for name, some in values.items() if len(some) == 1 and name not in (axis, *others)}
    tied = [name for name in numeric if axis and all(p.values[name] == p.values[axis] for p in points)]
    return Chart(" = ".join(tied), list(lines.values()), fixed)


def _named_apart(points: list[Point]) -> list[Point]:
    """The names tell set-ups apart, and predictions from measurements, where there are both."""
    if len({point.setup for point in points}) > 1:
        points = [point._replace(series=f"{point.series}, {point.setup}") for point in points]
    if len({point.is_predicted for point in points}) > 1:
        points = [p._replace(series=f"{p.series}, {'predicted' if p.is_predicted else 'measured'}") for p in points]
    return points
