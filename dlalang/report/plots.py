"""Pictures, through matplotlib."""

import math
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from dlalang import files
from dlalang.errors import InputError, ToolError
from dlalang.report import schedules
from dlalang.report.series import TITLES, Chart, Point, chart_of, result_points
from dlalang.report.tables import assignments

_FORMATS = (".png", ".svg", ".pdf")
_MOST_LABELS = 24
_MOST_SCHEDULES = 4
_STYLES = ("-", "--", ":", "-.")


def require_format(path: Path) -> None:
    """Before the work is done."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw {path}: its name must end in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot draw {path}: its folder is missing")
    if not find_spec("matplotlib"):
        raise ToolError("pictures need matplotlib: install it, or dlalang with the extra [plot]")


def save(figure: Any, path: Path) -> None:
    require_format(path)
    with files.replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)


def _figure(title: str, width: float = 8, height: float = 4.6) -> Any:
    import matplotlib
    from matplotlib.figure import Figure

    style: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
    matplotlib.rcParams.update(
        style | {"axes.grid": True, "grid.alpha": 0.25, "axes.axisbelow": True, "legend.frameon": False}
    )
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(title, fontsize=9)
    return figure


def _legend(axes: Any, labels: Sequence[str], handles: Sequence[Any]) -> None:
    title = f"the first {_MOST_LABELS} of {len(labels)}" if len(labels) > _MOST_LABELS else None
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    axes.legend(handles[:_MOST_LABELS], labels[:_MOST_LABELS], title=title, fontsize=8, **place)


def _logarithmic(axes: Any) -> None:
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())


def results_figure(content: Mapping[str, Any]) -> Any:
    points = result_points(content)
    title = f"{content.get('target', '')} on {points[0].setup}" if points else ""
    if not any("predicted" in record for record in content["results"]):
        return chart_figure(chart_of(points), "gflops", title)
    figure = _figure(
        f"{title}\nEach dot is one size, {extent(points)}. On the grey line, prediction and measurement agree."
    )
    axes = figure.subplots()
    pairs: dict[str, list[tuple[float, ...]]] = {}
    for record in content["results"]:
        guess = record["predicted"]
        pairs.setdefault(record["algorithm"], []).append(
            (record["measured"]["seconds"]["median"], guess["seconds"]["median"], *guess["interval"])
        )
    handles = [
        axes.errorbar(x, y, (y - low, high - y), fmt="o", markersize=4, linewidth=0.8)
        for x, y, low, high in (1e3 * np.array(p).T for p in pairs.values())
    ]
    _logarithmic(axes)
    ends = np.array([axes.get_xlim(), axes.get_ylim()])
    axes.plot(*[(ends.min(), ends.max())] * 2, color="grey", linewidth=0.8)
    axes.set(xlabel="measured median (ms)", ylabel="predicted median and 90% interval (ms)")
    _legend(axes, list(pairs), handles)
    return figure


def extent(points: Sequence[Point]) -> str:
    values: dict[str, list[int]] = {}
    for point in points:
        for name, value in point.values.items():
            values.setdefault(name, []).append(value)
    return assignments({name: "..".join(map(str, sorted({min(some), max(some)}))) for name, some in values.items()})


def chart_figure(chart: Chart, metric: str, title: str) -> Any:
    lines = {
        line.name: [(x, *(m[metric][s] for s in ("low", "median", "high"))) for x, m in line.points if metric in m]
        for line in chart.lines
    }
    columns = {name: np.array(line, float).T for name, line in lines.items() if line}
    figure = _figure(f"{title}\n{chart.caption}", height=4.6 if chart.axis else 1.4 + 0.24 * len(columns))
    axes, label = figure.subplots(), f"{TITLES.get(metric, metric)}, median"
    if not chart.axis:
        _, low, median, high = np.hstack([np.zeros((4, 0)), *columns.values()])
        axes.barh(list(columns), median, xerr=(median - low, high - median), error_kw={"linewidth": 0.8})
        axes.set(xlabel=label, ylim=(len(columns) - 0.4, -0.6))
        return figure
    handles = []
    for number, (x, low, median, high) in enumerate(columns.values()):
        handles += axes.plot(x, median, _STYLES[number // 10 % 4], marker="o" if len(x) < 30 else "", markersize=3)
        axes.fill_between(x, low, high, color=handles[-1].get_color(), alpha=0.15, linewidth=0)
    axes.set(xlabel=chart.axis, ylabel=label, ylim=(0, None))
    _legend(axes, list(columns), handles)
    return figure


def kernel_figure(records: Sequence[Mapping[str, Any]]) -> Any:
    figure = _figure(
        f"Predicted time by kernel, at {assignments(records[0]['sizes'])}", height=max(1.6 + 0.3 * len(records), 3)
    )
    axes, names = figure.subplots(), [record["algorithm"] for record in records]
    times = [{kernel["kernel"]: kernel["seconds"] * 1e3 for kernel in record["kernels"]} for record in records]
    kernels, left, handles = (
        list(dict.fromkeys(name for found in times for name in found)),
        np.zeros(len(records)),
        [],
    )
    for number, kernel in enumerate(kernels):
        widths = np.array([found.get(kernel, 0) for found in times])
        handles.append(axes.barh(names, widths, left=left, hatch="//" * (number // 10)))
        left = left + widths
    axes.set(xlabel="ms", xlim=(0, 1.03 * left.max() or 1), ylim=(len(records) - 0.4, -0.6))
    _legend(axes, kernels, handles)
    return figure


def schedule_figure(records: Sequence[Mapping[str, Any]]) -> Any:
    """A row for each core. Gaps are idle time."""
    from matplotlib.patches import Patch

    records = records[:_MOST_SCHEDULES]
    height = sum(1.2 + min(0.35 * max(record["schedule"]["cores"], 4), 5) for record in records)
    figure = _figure("Simulated schedules. Gaps are idle time.", 11, height)
    for axes, record in zip(figure.subplots(len(records), squeeze=False)[:, 0], records, strict=True):
        schedule = record["schedule"]
        colours = {update: f"C{number}" for number, update in enumerate(schedules.updates_by_time(schedule))}
        for core in range(schedule["cores"]):
            own = [task for task in schedule["tasks"] if task["core"] == core]
            bars = [(1e3 * task["begin"], 1e3 * task["seconds"]) for task in own]
            faces = [colours[task["update"]] for task in own]
            axes.broken_barh(bars, (core - 0.4, 0.65), facecolors=faces, edgecolor="white", linewidth=0.2)
            critical = [bar for bar, task in zip(bars, own, strict=True) if task["critical"]]
            axes.broken_barh(critical, (core + 0.28, 0.12), facecolors="black")
        axes.set_title(f"{record['algorithm']}, {assignments(record['sizes'])}\n{schedules.summary(schedule)}", size=8)
        axes.set(xlabel="predicted ms", ylabel="core", ylim=(schedule["cores"] - 0.5, -0.5), xlim=(0, None))
        axes.yaxis.get_major_locator().set_params(integer=True)
        _legend(axes, [*colours, "critical path"], [Patch(color=colour) for colour in (*colours.values(), "black")])
    return figure


def roofline_figure(
    points: Mapping[str, Sequence[tuple[float, float]]], peak: float, bandwidth: float, title: str
) -> Any:
    """Points are flops per byte and GFLOP/s."""
    figure = _figure(
        f"{title}\nThe roof is measured: {peak:.0f} GFLOP/s, and {bandwidth:.0f} GB/s from memory to one core"
    )
    axes = figure.subplots()
    handles = [
        axes.plot(*zip(*some, strict=True), "osv^"[n // 10 % 4], markersize=4)[0]
        for n, some in enumerate(points.values())
    ]
    intensities = [peak / bandwidth, *(x for some in points.values() for x, _ in some)]
    xs = np.array([min(intensities) / 3, peak / bandwidth, max(intensities) * 2])
    axes.plot(xs, np.minimum(peak, xs * bandwidth), color="black")
    _logarithmic(axes)
    axes.set(xlabel=TITLES["intensity"], ylabel=TITLES["gflops"])
    _legend(axes, list(points), handles)
    return figure


def refinement_figure(models: Sequence[Mapping[str, Any]]) -> Any:
    """The pieces of each model over its two widest sizes, coloured by their error."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    models = [model for model in models if model["sizes"]][:12]
    across = min(len(models), 3) or 1
    figure = _figure(
        "Pieces of the models, and how far each misses its measured samples",
        1.5 + 3.6 * across,
        0.4 + 3 * max(math.ceil(len(models) / across), 1),
    )
    colours = ScalarMappable(Normalize(0, 5), "YlOrRd")
    for number, model in enumerate(models, 1):
        axes = figure.add_subplot(math.ceil(len(models) / across), across, number)
        lower, upper = (np.array([[*piece[end], 0] for piece in model["domains"]]) for end in ("lower", "upper"))
        x, y = np.argsort(lower.min(axis=0) - upper.max(axis=0), kind="stable")[:2]
        for piece, low, high in zip(model["domains"], lower, upper, strict=True):
            colour = colours.to_rgba(100 * piece["error"])
            corners = [low[x], high[x], high[x], low[x], low[x]], [low[y], low[y], high[y], high[y], low[y]]
            axes.fill(*corners, facecolor=colour, edgecolor="black", linewidth=0.5)
            if low[x] == high[x] or low[y] == high[y]:
                axes.plot(*corners, color=colour, linewidth=3, marker="o", markersize=3, markeredgecolor="black")
        sizes = [*model["sizes"], ""]
        axes.set(xlabel=sizes[x], ylabel=sizes[y])
        axes.set_title(model["case"], fontsize=8)
    if models:
        figure.colorbar(colours, ax=figure.axes, label="fit error (%)")
    return figure
