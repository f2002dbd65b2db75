"""What an experiment file says, checked. docs/lab.md describes the format."""

import math
import tomllib
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from dlalang import files, limits
from dlalang.errors import InputError, suggestion
from dlalang.experiments import formulas
from dlalang.measure import counters

_SETTINGS: dict[str, Any] = {
    "name": str,
    "repetitions": int,
    "threads": int | str | list,
    "blas": str,
    "counters": list,
    "raw": bool,
    "range": dict,
    "series": list,
}
_SHARED: dict[str, Any] = {"label": str, "cold": bool | list}
_OF_CALLS = _SHARED | {"calls": list, "setup": list, "sum": dict, "parallel": bool, "flops": str | int | float}
_OF_TARGETS = _SHARED | {"target": str, "algorithms": list, "sizes": dict, "dtype": str, "order": str}


class Experiment(NamedTuple):
    settings: dict[str, Any]
    """As in the file."""
    folder: Path
    """From which its paths count."""

    @property
    def name(self) -> str:
        return str(self.settings.get("name", "experiment"))

    @property
    def repetitions(self) -> int:
        return int(self.settings.get("repetitions", 10))

    @property
    def series(self) -> list[dict[str, Any]]:
        return list(self.settings["series"])

    def points(self) -> Iterator[dict[str, Any]]:
        """All combinations of the ranges and of the thread counts."""
        axes = {name: formulas.values(given, {}) for name, given in self.settings.get("range", {}).items()}
        axes["threads"] = formulas.values(self.settings.get("threads", 1), {})
        for name, values in axes.items():
            if not values or not all(type(value) in (int, float, str) and value == value for value in values):
                raise InputError(f"the range {name} must have numbers or words, and at least one")
        if (count := math.prod(map(len, axes.values()))) > limits.RANGE:
            raise InputError(f"the ranges make {count:,} points, and the limit is {limits.RANGE:,}")
        return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


def read(path: Path) -> Experiment:
    text = files.plain(files.read_text(path, limits.SOURCE_BYTES))
    try:
        return checked({"name": path.stem} | tomllib.loads(text), path.resolve().parent)
    except (tomllib.TOMLDecodeError, InputError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def checked(settings: Mapping[str, Any], folder: Path) -> Experiment:
    settings = _plain(settings)
    _check_table(settings, _SETTINGS, "an experiment")
    if not settings.get("series"):
        raise InputError("there is nothing to measure: add a [[series]] with 'calls' or a 'target'")
    for number, series in enumerate(settings["series"], 1):
        if not isinstance(series, dict) or ("calls" in series) == ("target" in series):
            raise InputError(f"series {number} needs either 'calls' or a 'target'")
        _check_table(series, _OF_CALLS if "calls" in series else _OF_TARGETS, f"series {number}")
    for name in settings.get("counters", ()):
        counters.require_known(name)
    experiment = Experiment(dict(settings), folder)
    if not 1 <= experiment.repetitions <= limits.REPETITIONS:
        raise InputError(f"repetitions is {experiment.repetitions}: use 1 to {limits.REPETITIONS:,}")
    next(experiment.points())
    return experiment


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value[: limits.RANGE + 1]))
    if not isinstance(value, str | int | float):
        raise InputError(f"{value!r} is neither a number nor text")
    return files.plain(value) if isinstance(value, str) and not value.endswith(".dla") else value


def _check_table(table: Mapping[str, Any], kinds: Mapping[str, Any], owner: str) -> None:
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"'{key}' is not a setting of {owner}: {suggestion(key, kinds)}")
        of_text = isinstance(value, list) and key not in ("series", "threads")
        if not isinstance(value, kinds[key]) or (
            of_text and not all(isinstance(item, str) and item.strip() for item in value)
        ):
            wanted = getattr(kinds[key], "__name__", str(kinds[key])).replace("dict", "table").replace("str", "text")
            raise InputError(f"'{key}' of {owner} must be {wanted}{' of text' * of_text}, not {str(value)[:40]}")
