"""What `dlac tune` has found for the operations under dlalang.linalg. Reading it needs no compiler."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.native import code_cache, cpu, runtime

_NEAR = 1.5
"""The factor in each size within which a result serves."""


class Entry(NamedTuple):
    shape: list[int]
    library: str
    """The name of its code in the store."""
    symbol: str
    parameters: list[str]
    blocks: dict[str, int]
    outside: Sequence[tuple[str, str]]
    """The names and origins of the routines that it calls."""


def shape_of(sizes: Mapping[str, int]) -> list[int]:
    return [max(sizes.get("m", sizes["n"]), 1), max(sizes["n"], 1)]


def _key(dtype: DType, operation: str, threads: int) -> str:
    return f"{dtype.letter}{operation} {threads} {cpu.vector_isa().name} {runtime.identity()}"


def _entries(key: str) -> list[Entry]:
    return [Entry(*fields) for fields in json.loads(code_cache.find(".tuned", key) or "[]")]


def add(dtype: DType, operation: str, threads: int, entry: Entry) -> None:
    key = _key(dtype, operation, threads)
    others = [other for other in _entries(key) if other.shape != entry.shape]
    code_cache.store(".tuned", key, json.dumps([*others, entry]).encode())


def nearest(dtype: DType, operation: str, threads: int, sizes: Mapping[str, int]) -> Entry | None:
    def distance(entry: Entry) -> float:
        return max(abs(math.log(one / other)) for one, other in zip(entry.shape, shape_of(sizes), strict=True))

    entry = min(_entries(_key(dtype, operation, threads)), key=distance, default=None)
    return entry if entry and distance(entry) <= math.log(_NEAR) else None
