"""Raw samples on disk, a JSON object to a line, and their statistics. docs/formats.md describes the file."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dlalang import files
from dlalang.errors import FileError
from dlalang.measure.evidence import TRUSTED
from dlalang.measure.timing import STATISTICS, statistics
from dlalang.models import records
from dlalang.models.records import DamagedError
from dlalang.native.setup import Setup

FORMAT = "dlalang-samples"
Sample = dict[str, Any]
_FIELDS = {
    "series": int,
    "label": str,
    "values": dict,
    "repetition": int,
    "seconds": float,
    "cycles": int,
    "setup": dict,
    "counters": dict,
}


def key(sample: Mapping[str, Any]) -> str:
    """What tells a measurement from all others of its experiment."""
    return json.dumps([sample["series"], sample["label"], sample["values"], sample["repetition"]], sort_keys=True)


def start(path: Path, settings: Mapping[str, Any]) -> None:
    files.write_text(path, json.dumps(records.document(FORMAT, None, experiment=settings)) + "\n")


def append(path: Path, samples: Iterable[Sample]) -> None:
    """After a line that was cut off, the next starts on a line of its own."""
    try:
        with path.open("ab+") as file:
            file.seek(max(file.tell() - 1, 0))
            fresh_line = b"\n" * (file.read(1) not in (b"\n", b""))
            file.write(fresh_line + "".join(json.dumps(sample) + "\n" for sample in samples).encode())
    except OSError as error:
        raise FileError(f"cannot write {path}: {os.strerror(error.errno or 0)}") from None


def read(path: Path) -> tuple[dict[str, Any], list[Sample]]:
    """The experiment's settings, and the samples. Lines that were cut off are passed over."""
    first, *lines = files.read_text(path).split("\n")
    settings = records.parse(first.encode(), FORMAT, str(path)).get("experiment")
    if not isinstance(settings, dict):
        raise DamagedError(f"{path} is damaged: it names no experiment")
    found: dict[tuple[str, Setup], Sample] = {}
    for line in lines:
        try:
            sample = json.loads(line)
            if all(isinstance(sample[name], kind) for name, kind in _FIELDS.items()) and _is_in_range(sample):
                found.setdefault((key(sample), records.read_setup(sample, "")), sample)
        except (ValueError, KeyError, TypeError):
            continue
    return settings, list(found.values())


def _is_in_range(sample: Sample) -> bool:
    return bool(sample["seconds"] > 0 and 0 <= sample.get("disturbed", 0) < 1 and sample.get("doubt", 0) >= 0)


def _calmest(group: list[Sample]) -> list[Sample]:
    """Times from calm and from disturbed spells are not mixed."""
    least = min(sample.get("doubt", 0) for sample in group)
    return [sample for sample in group if sample.get("doubt", 0) <= least + TRUSTED]


def summarise(samples: Iterable[Sample]) -> list[dict[str, Any]]:
    """A record for each series, point and set-up, with five statistics of each metric."""
    groups: dict[tuple[str, Setup], list[Sample]] = {}
    for sample in samples:
        groups.setdefault((key(sample | {"repetition": 0}), Setup(**sample["setup"])), []).append(sample)
    results = []
    for taken in sorted(groups.values(), key=_order):
        group = _calmest(taken)
        first, seconds = group[0], np.array([sample["seconds"] for sample in group])
        flops, volume, peak = first.get("flops"), first.get("bytes"), first.get("peak")
        metrics = {"seconds": seconds, "cycles": np.array([sample["cycles"] for sample in group])}
        if flops is not None:
            metrics |= {"gflops": flops / seconds / 1e9} | (
                {"efficiency": flops / seconds / 1e9 / peak} if peak else {}
            )
        if volume:
            metrics |= {"bandwidth": volume / seconds / 1e9, "intensity": np.full(len(group), (flops or 0) / volume)}
        for name in dict.fromkeys(name for sample in group for name in sample["counters"]):
            metrics[name] = np.array([sample["counters"][name] for sample in group if name in sample["counters"]])
        summary = {
            name: dict(zip(STATISTICS, statistics(values * 1.0).tolist(), strict=True))
            for name, values in metrics.items()
        }
        about = {
            "series": first["label"],
            "values": first["values"],
            "setup": first["setup"],
            "repetitions": len(taken),
            "disturbed": 1 - len(group) / sum(1 / (1 - sample.get("disturbed", 0)) for sample in taken),
            "doubt": max(sample.get("doubt", 0.0) for sample in group),
        }
        results.append(about | {"metrics": summary})
    return results


def _order(group: list[Sample]) -> tuple[Any, ...]:
    first = group[0]
    return (first["series"], first["label"], [(isinstance(value, str), value) for value in first["values"].values()])
