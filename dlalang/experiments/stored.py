"""Files of results as points to show: samples of an experiment, or the JSON of a command."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from dlalang import files
from dlalang.errors import InputError
from dlalang.experiments import samples
from dlalang.report.series import Point, experiment_points, result_points


class Stored(NamedTuple):
    title: str
    points: list[Point]
    targets: list[tuple[str, list[str]]]
    """Each with the names of its algorithms."""


def read(path: Path) -> Stored:
    text = files.read_text(path)
    if samples.FORMAT in text[:100]:
        settings, found = samples.read(path)
        targets = [(s["target"], s.get("algorithms", [])) for s in settings.get("series", []) if "target" in s]
        return Stored(str(settings.get("name", path.stem)), experiment_points(samples.summarise(found)), targets)
    try:
        return of_content(path.stem, json.loads(text))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} holds neither samples nor the --json output of predict, run, tune or accuracy"
        ) from None


def of_content(title: str, content: dict[str, Any]) -> Stored:
    names = list(dict.fromkeys(record["algorithm"] for record in content["results"]))
    return Stored(title, result_points(content), [(content.get("source", ""), names)])
