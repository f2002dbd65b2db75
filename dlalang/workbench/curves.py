"""Predicted and measured curves of a .dla text, over its sizes and over the block size."""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

from dlalang.dtypes import DType
from dlalang.engine.predicting import predict
from dlalang.engine.records import content_of
from dlalang.engine.running import run
from dlalang.experiments import formulas
from dlalang.native.threads import thread_count
from dlalang.notices import log
from dlalang.report.page import Section, section
from dlalang.report.results import LIBRARY, failures
from dlalang.report.series import Point, result_points
from dlalang.sources.opening import open_text
from dlalang.sources.operations import OperationSource
from dlalang.sources.options import Options
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep

_OVER_BLOCKS = "over block size"
_MOST_SHOWN = 8


def curves(asked: Mapping[str, Any], measures: bool) -> list[Section]:
    options = Options(DType.of(asked["dtype"]), thread_count(formulas.whole(asked["threads"], {})))
    source = open_text(asked["text"], asked["subject"], options, Path(asked["path"]))
    sweeps, sections = list(_sweeps(source, asked)), []
    _, _, over_size = sweeps[0]
    source = source.choosing(_shown(source, over_size))
    for title, axis, sweep in sweeps:
        content = content_of(source, [*predict(source, sweep), *(run(source, sweep, {}) if measures else ())])
        for failure in failures(content["results"]):
            log.warning("%s", failure)
        points = sorted(result_points(content), key=lambda point: (point.series == LIBRARY, point.series))
        if title == _OVER_BLOCKS:
            points = list(_over_b(source, points, sweep))
        sections.append(section(f"{source.name} {title}", points, axis=axis) | {"is_axis_free": title == _OVER_BLOCKS})
    return sections


def _shown(source: Source, sweep: Sweep) -> list[str]:
    """The algorithms that rank best at any size, and the library's routine."""
    names = list(dict.fromkeys(result.algorithm for result in sorted(predict(source, sweep), key=attrgetter("rank"))))
    if len(names) > _MOST_SHOWN:
        log.warning("these are the %d of %d algorithms that are predicted to be fastest", _MOST_SHOWN, len(names))
    has_reference = isinstance(source, OperationSource) and source.operation.reference
    return [*names[:_MOST_SHOWN], LIBRARY] if has_reference else names[:_MOST_SHOWN]


def _sweeps(source: Source, asked: Mapping[str, Any]) -> Iterator[tuple[str, str, Sweep]]:
    """Sizes with the same range grow together. The curve over block sizes is at the largest."""
    groups: dict[str, list[str]] = {}
    for size in source.sizes:
        groups.setdefault(asked["sizes"][size], []).append(size)
    sizes = {"=".join(names): formulas.values(text, {}) for text, names in groups.items()}
    is_blocked = isinstance(source, OperationSource) and "b" not in source.sizes
    is_blocked = is_blocked and any(program.blocks for program in source.programs(Sweep({})))
    block = {"b": formulas.whole(asked["block"], {})} if is_blocked else {}
    longest = max(sizes, key=lambda names: len(sizes[names]), default="")
    axis = longest.partition("=")[0] if len(sizes.get(longest, ())) > 1 else ""
    yield "over size", axis, Sweep.of(sizes | block)
    if is_blocked:
        largest = {names: max(values) for names, values in sizes.items()}
        yield _OVER_BLOCKS, "b", Sweep.of(largest | {"b": formulas.values(asked["blocks"], {})})


def _over_b(source: Source, points: list[Point], sweep: Sweep) -> Iterator[Point]:
    """Every block size of an algorithm is b here. An algorithm without any is a level line."""
    for point in points:
        sizes = {name: point.values[name] for name in (*source.sizes, "threads")}
        own = [value for name, value in point.values.items() if name not in sizes]
        for block in own[:1] or sweep.columns["b"].tolist():
            yield point._replace(values=sizes | {"b": block})
