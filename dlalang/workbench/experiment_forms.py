"""An experiment between the page and its .toml file."""

from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT

from dlalang import fence, files, limits
from dlalang.errors import Error
from dlalang.experiments import definition, trials
from dlalang.experiments.definition import Experiment
from dlalang.experiments.routines import routine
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
    """None where the call can be edited only as text."""
    try:
        return call_forms.fields(call)
    except Error:
        return []


def _target(name: str, folder: Path) -> dict[str, Any]:
    try:
        source = open_source(str(folder / name) if ".dla" in name else name, Options())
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
        return {"calls": [call_forms.new_call(routine(name, library_names()).name, size)]}
    source = open_source(str(folder / name) if ".dla" in name else name, Options())
    return {"target": name, "sizes": dict.fromkeys(source.sizes, size)}


def toml_text(settings: Settings, path: Path) -> str:
    """The comments and the order of the file stay."""
    checked(settings, path)
    try:
        document = tomlkit.parse(files.read_text(path, limits.SOURCE_BYTES))
    except (Error, TOMLKitError):
        document = tomlkit.document()
    _update(document, settings)
    return tomlkit.dumps(document)


def _update(table: MutableMapping[str, Any], wanted: Mapping[str, Any], is_series: bool = False) -> None:
    for key in [key for key in table if key not in wanted]:
        del table[key]
    for key, value in wanted.items():
        old = table.get(key)
        if old == value:
            continue
        if key == "series" and not is_series:
            table[key] = _all_series(old, value)
        elif isinstance(value, Mapping) and isinstance(old, MutableMapping):
            _update(old, value)
        elif isinstance(value, Mapping) and is_series:
            _update(table.setdefault(key, tomlkit.inline_table()), value)
        else:
            table[key] = value


def _all_series(old: Any, wanted: list[Settings]) -> AoT:
    """Series that have not changed keep their tables, and the others take the remaining ones in order."""
    spare = list(old) if isinstance(old, AoT) else []
    kept = [spare.pop(spare.index(series)) if series in spare else None for series in wanted]
    tables = tomlkit.aot()
    for series, table in zip(wanted, kept, strict=True):
        if table is None:
            table = spare.pop(0) if spare else tomlkit.table()
            _update(table, series, is_series=True)
        tables.append(table)
    return tables
