"""What predictions and runs return. Fields are named as in the JSON, and can be read as attributes or keys."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from dlalang.report.listings import Tabular
from dlalang.report.results import agreement, comparison_table, result_table
from dlalang.report.tables import Table


class _Record(Mapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        name = "yield_" if name == "yield" else name
        if name not in self.__dataclass_fields__:  # type: ignore[attr-defined]
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self) if getattr(self, field.name) is not None)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return sum(1 for _ in self)


@dataclass(frozen=True)
class Statistics(_Record):
    min: float
    median: float
    max: float
    mean: float
    std: float


@dataclass(frozen=True, repr=False)
class Result(Tabular, _Record):
    """One algorithm on one problem, predicted or measured."""

    algorithm: str
    sizes: dict[str, int]
    """Of the problem, then the algorithm's block sizes."""
    seconds: Statistics
    """On the undisturbed machine."""
    gflops: float
    """The operation's flops over the median time."""
    efficiency: float
    """That rate as a share of the measured peak."""
    rank: int = 1
    """Among the results for the same problem."""
    interval: tuple[float, float] | None = None
    """Of a prediction: where a measured median should fall nine times in ten."""
    tied: bool | None = None
    """Of a prediction: whether it cannot be told from the first in rank."""
    extrapolated: float | None = None
    """Of a prediction: the share of the time that is scaled up from smaller calls."""
    residual: float | None = None
    """Of a run: the error ratio, which must stay below 30."""
    cut_short: bool | None = None
    """Of a run: whether the time limit stopped it. Its times are then lower bounds."""
    disturbed: float | None = None
    """Of a run: the share of its samples that were set aside."""
    doubt: float | None = None
    """The relative deviation that disturbances may have left in its times."""

    def _table(self) -> Table:
        return result_table([self], is_brief=True)._replace(key=())


class Results(Tabular, list[Result]):
    def __getitem__(self, place: Any) -> Any:
        found = super().__getitem__(place)
        return Results(found) if isinstance(place, slice) else found

    def _table(self) -> Table:
        return result_table(self, is_brief=True)


@dataclass(frozen=True, repr=False)
class Comparison(Tabular, _Record):
    """A prediction beside its measurement."""

    algorithm: str
    sizes: dict[str, int]
    predicted: Result
    measured: Result
    error: float
    """Of the median, relative to the measurement."""
    paced_error: float
    """Equal to `error`, since both times are those of the calm machine."""

    def _table(self) -> Table:
        return comparison_table([self])._replace(key=())


@dataclass(frozen=True, repr=False)
class Accuracy(Tabular, _Record):
    results: Sequence[Comparison]
    mean_error: float
    mean_paced_error: float
    rank_agreement: float
    """The share of pairs of candidates for one problem that are predicted in the measured order."""
    yield_: float
    """The best measured time over that of the predicted winner, averaged over the problems."""

    def _table(self) -> Table:
        table = comparison_table(self.results)
        return table._replace(key=(*table.key, agreement(self)))


def plain(value: Any) -> Any:
    """As dictionaries and lists, for JSON."""
    if isinstance(value, Mapping):
        return {str(key).rstrip("_") if isinstance(value, _Record) else key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
