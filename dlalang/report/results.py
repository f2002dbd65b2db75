"""Tables of predicted and measured results. They are read in their JSON form."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from dlalang.measure.evidence import TRUSTED
from dlalang.report.series import TITLES
from dlalang.report.tables import Table, assignments, duration

Record = Mapping[str, Any]
_Columns = dict[str, Callable[[Record], str]]


def _table(records: Sequence[Record], columns: _Columns) -> Table:
    leading: _Columns = {"blas": lambda r: r["blas"]} if any("blas" in record for record in records) else {}
    leading |= {"algorithm": lambda r: r["algorithm"], "sizes": lambda r: assignments(r["sizes"])}
    columns = leading | columns
    return Table(list(columns), [[cell(record) for cell in columns.values()] for record in records])


def _statistic(name: str) -> Callable[[Record], str]:
    return lambda r: "> " * bool(r.get("cut_short") and name != "std") + duration(r["seconds"][name])


def result_table(records: Sequence[Record]) -> Table:
    columns: _Columns = {">rank": lambda r: "=" * bool(r.get("tied")) + str(r["rank"])}
    columns |= {f">{name}": _statistic(name) for name in ("median", "min", "max", "mean", "std")}
    columns |= {">GFLOP/s": lambda r: f"{r['gflops']:.1f}", ">of peak": lambda r: f"{r['efficiency']:.0%}"}
    if any("interval" in record for record in records):
        columns[">90%"] = lambda r: (
            f"±{r['interval'][1] / r['seconds']['median'] - 1 if r['seconds']['median'] else 0:.0%}"
        )
    if any("disturbed" in record for record in records):
        columns[">set aside"] = lambda r: f"{r.get('disturbed', 0):.0%}"
    if any("residual" in record for record in records):
        columns[">residual"] = lambda r: f"{r['residual']:.3g}" if r.get("residual") is not None else "-"
    return _table(records, columns)


def comparison_table(records: Sequence[Record]) -> Table:
    return _table(
        records,
        {
            ">predicted": lambda r: duration(r["predicted"]["seconds"]["median"]),
            ">measured": lambda r: duration(r["measured"]["seconds"]["median"]),
            ">error": lambda r: f"{r['error']:+.1%}",
            ">ranks": lambda r: f"{r['predicted']['rank']} / {r['measured']['rank']}",
            ">GFLOP/s": lambda r: f"{r['measured']['gflops']:.1f}",
        },
    )


def experiment_table(records: Sequence[Record], metric: str) -> Table:
    names = ("median", "min", "max", "mean", "std")
    shown = [record for record in records if metric in record["metrics"]]
    columns: _Columns = {"series": lambda r: r["series"], "point": lambda r: assignments(r["values"])}
    columns |= {f">{name}": partial(_metric, metric, name) for name in names}
    columns[">set aside"] = lambda r: f"{r['disturbed']:.0%}"
    if any(record["doubt"] > TRUSTED for record in shown):
        columns[">doubt"] = lambda r: f"{r['doubt']:.0%}"
    if len({(record["setup"]["cpu"], record["setup"]["blas"]) for record in records}) > 1:
        columns["on"] = lambda r: r["setup"]["cpu"]
    rows = [[cell(record) for cell in columns.values()] for record in shown]
    return Table(list(columns), rows, TITLES.get(metric, metric))


def _metric(metric: str, statistic: str, record: Record) -> str:
    value = record["metrics"][metric][statistic]
    return duration(value) if metric == "seconds" else f"{value:.4g}"
