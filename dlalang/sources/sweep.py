"""Sweeps: the sizes and block sizes that a question is about."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dlalang import limits
from dlalang.dtypes import Ints
from dlalang.errors import DataTypeError, InputError, suggestion
from dlalang.models.catalogue import distinct

_HINTS = {
    "stack": "only predict and run take a stack, and dlac spells it --stack",
    "tile": "only an algorithm in tasks(...) has tiles",
    "cores": "simulate them with dlac's option --cores",
}


class Sweep(NamedTuple):
    """A table with a column for each name and a row for each combination of values."""

    columns: dict[str, Ints]
    length: int = 1

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Sweep":
        """All combinations. A key such as `a=b=c` gives several names the same value."""
        axes = {key: _values(key, given) for key, given in values.items()}
        if (length := math.prod(map(len, axes.values()))) > limits.RANGE:
            raise InputError(f"these values make {length:,} combinations, and the limit is {limits.RANGE:,}")
        columns: dict[str, Ints] = {}
        for key, grid in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True):
            for name in key.split("="):
                if name in columns:
                    raise InputError(f"{name} is set twice")
                columns[name] = grid.ravel()
        return cls(columns, length)

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, int]]) -> "Sweep":
        return cls({name: np.array([row[name] for row in rows], np.int64) for name in rows[0]}, len(rows))

    def check(self, target: str, sizes: Collection[str], blocks: Collection[str] = ()) -> None:
        for name, column in self.columns.items():
            if name not in sizes and name not in blocks:
                hint = _HINTS.get(name) or suggestion(name, [*sizes, *blocks])
                raise InputError(f"{target} has no size '{name}': {hint}")
            if name not in sizes and column.min() < 1:
                raise InputError(f"the block size {name} is {column.min()}: it must be at least 1")
        if missing := [name for name in sizes if name not in self.columns]:
            raise InputError(f"{target} needs a value for {', '.join(missing)}: add {'='.join(missing)}=100, say")

    def distinct(self, names: Iterable[str]) -> "Sweep":
        """Only these columns, and each row once, in the order in which they first appear."""
        chosen = list(names)
        if not chosen:
            return Sweep({})
        table = np.array([self.columns[name] for name in chosen])
        first = np.sort(np.unique(distinct(table)[1], return_index=True)[1]) if self.length > 1 else [0]
        return Sweep(dict(zip(chosen, table[:, first], strict=True)), len(first))

    def rows(self) -> Iterator[dict[str, int]]:
        values = zip(*(column.tolist() for column in self.columns.values()), strict=True) if self.columns else [()]
        return (dict(zip(self.columns, row, strict=True)) for row in values)

    def only(self, command: str) -> dict[str, int]:
        if self.length > 1:
            raise InputError(f"{command} takes one value for each size, not a list or range")
        return next(self.rows())


def _values(name: str, given: Any) -> Ints:
    many = isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0
    values = []
    for value in given if many else [given]:
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            raise DataTypeError(f"{name} is {value!r}: a size is a whole number")
        if not 0 <= value <= limits.SIZE:
            cause = "sizes cannot be negative" if value < 0 else f"BLAS takes sizes up to {limits.SIZE:,}"
            raise InputError(f"{name} is {value}: {cause}")
        values.append(int(value))
        if len(values) > limits.RANGE:
            raise InputError(f"{name} has more than the limit of {limits.RANGE:,} values")
    if not values:
        raise InputError(f"{name} has no values: the range is empty")
    return np.array(list(dict.fromkeys(values)), np.int64)
