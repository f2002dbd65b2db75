"""Values that show as a short table, at Python's prompt and in notebooks."""

from abc import ABC, abstractmethod
from typing import Any

from dlalang.report.results import experiment_table, usual_metric
from dlalang.report.tables import Table

_MOST_ROWS = 20


class Tabular(ABC):
    @abstractmethod
    def _table(self) -> Table: ...

    def __repr__(self) -> str:
        return self._table().shortened(_MOST_ROWS).text()

    def _repr_html_(self) -> str:
        return self._table().shortened(_MOST_ROWS).html()

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(repr(self))


class Measurements(Tabular, list[dict[str, Any]]):
    """The statistics of an experiment."""

    def _table(self) -> Table:
        return experiment_table(self, usual_metric(self))
