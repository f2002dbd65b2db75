"""An experiment between the page and its .toml file."""

import json
from pathlib import Path
from typing import Any

from dlalang import fence, files
from dlalang.errors import Error
from dlalang.experiments import definition, trials
from dlalang.experiments.definition import Experiment
from dlalang.experiments.routines import routine
from dlalang.experiments.template import usual_call
from dlalang.native import blas_search
from dlalang.native.threads import thread_count
from dlalang.sources.modules import library_names
from dlalang.sources.opening import is_einsum, open_source
from dlalang.sources.operations import OperationSource
from dlalang.sources.options import Options
from dlalang.sources.sweep import Sweep
from dlalang.workbench import call_forms

Settings = dict[str, Any]


def checked(settings: Settings, path: Path) -> Experiment:
    """For the file that holds it, or would."""
    experiment = definition.checked({"name": path.stem} | settings, path.parent)
    if (blas := settings.get("blas", blas_search.DEFAULT)) not in blas_search.NAMES:
        fence.require_inside(Path(blas).expanduser())
    return experiment


def form(settings: Settings, path: Path) -> dict[str, Any]:
    """The fields and error of each series, and the error of the whole. Only the first and last point are tried."""
    series = [_series(one, path.parent) for one in settings.get("series", [])]
    try:
        experiment = checked(settings, path)
        points = list(experiment.points())
        thread_count(points[-1]["threads"])
    except Error as error:
        return {"series": series, "error": str(error)}
    subjects = 0
    for number, (one, shown) in enumerate(zip(experiment.series, series, strict=True)):
        try:
            trials.subjects(number, one, points[0], path.parent)
            subjects += len(trials.subjects(number, one, points[-1], path.parent))
        except Error as error:
            shown["error"] = str(error)
    return {"series": series, "samples": len(points) * subjects * experiment.repetitions}


def _series(series: Settings, folder: Path) -> dict[str, Any]:
    if "target" in series:
        return _target(series["target"], folder)
    calls = list(map(_fields, series.get("calls", [])))
    operands = [
        _operand(field["value"]) for fields in calls for field in fields if field["shape"] or "[" in field["value"]
    ]
    return {"calls": calls, "operands": list(dict.fromkeys(operands))}


def _operand(word: str) -> str:
    return word.partition("[")[0].partition("+")[0]


def _fields(call: str) -> list[dict[str, Any]]:
    """Empty where the call can be edited only as text."""
    try:
        return call_forms.fields(call)
    except Error:
        return []


def _target(name: str, folder: Path) -> dict[str, Any]:
    try:
        source = open_source(trials.located(name, folder), Options())
        algorithms = [] if source.is_nest else [record["algorithm"] for record in source.listing(Sweep({}))]
    except Error as error:
        return {"sizes": [], "algorithms": [], "operands": [], "error": str(error)}
    if isinstance(source, OperationSource) and source.operation.reference:
        algorithms.append("reference")
    sizes = [*source.sizes, "b"] if isinstance(source, OperationSource) else list(source.sizes)
    return {"sizes": list(dict.fromkeys(sizes)), "algorithms": algorithms, "operands": list(source.shapes)}


def new_series(name: str, size: str, folder: Path) -> Settings:
    """For a routine, or for any TARGET."""
    if name not in library_names() and ".dla" not in name and not is_einsum(name):
        return {"calls": [" ".join(usual_call(routine(name, library_names()), size))]}
    source = open_source(trials.located(name, folder), Options())
    return {"target": name, "sizes": dict.fromkeys(source.sizes, size)}


def is_unfinished(output: Path, experiment: Experiment, wanted: int) -> bool:
    """Whether the file holds some of the samples of just this experiment."""
    try:
        first, *lines = files.read_bytes(output).splitlines()
        return bool(json.loads(first)["experiment"] == experiment.settings and len(lines) < wanted)
    except (Error, ValueError, LookupError, TypeError):
        return False
