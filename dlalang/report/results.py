"""Tables of predicted and measured results. They are read in their JSON form."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

from dlalang.blocked.residual import THRESHOLD
from dlalang.measure.evidence import TRUSTED
from dlalang.report.series import TITLES, fails
from dlalang.report.tables import Table, assignments, duration

Record = Mapping[str, Any]
_Columns = dict[str, Callable[[Record], str]]

_STATISTICS = ("median", "min", "max", "mean", "std")
PREDICTED, MEASURED = "Predicted", "Measured"
LIBRARY = "reference"
_BOUND = f"it must stay below {THRESHOLD:g}"
_KEYS = {
    "rank": "= in the rank: cannot be told from the first, within the uncertainty of both",
    ">90%": "90%: a measured median should lie within this factor, up or down, nine times in ten",
    ">gain": "gain: how many times as fast as the library's own routine, 'reference'",
    ">behind": "behind: how much longer it takes than the winner",
    ">set aside": "set aside: the share of the samples that were dropped as disturbed (none with --raw)",
    ">doubt": "doubt: how far disturbances may have moved the time",
    ">residual": f"residual: the scaled error of the result, which must stay below {THRESHOLD:g}",
    ">ranks": "error: of the predicted median; ranks: predicted / measured; GFLOP/s: measured",
}


def _table(records: Sequence[Record], columns: _Columns, title: str) -> Table:
    leading: _Columns = {"blas": lambda r: r["blas"]} if any("blas" in record for record in records) else {}
    leading |= {"algorithm": lambda r: r["algorithm"], "sizes": lambda r: assignments(r["sizes"])}
    columns = leading | columns
    if any(map(fails, records)):
        columns["verification"] = lambda r: "FAILS" if fails(r) else ""
    key = [_KEYS["rank"]] if ">rank" in columns and any(record.get("tied") for record in records) else []
    key += [_KEYS[header] for header in columns if header in _KEYS]
    return Table(list(columns), [[cell(record) for cell in columns.values()] for record in records], title, key)


def _statistic(name: str) -> Callable[[Record], str]:
    return lambda r: "> " * bool(r.get("cut_short") and name != "std") + duration(r["seconds"][name])


def _width(record: Record) -> str:
    median = record["seconds"]["median"]
    return f"±{record['interval'][1] / median - 1 if median else 0:.0%}"


def result_table(records: Sequence[Record], is_brief: bool = False) -> Table:
    columns: _Columns = {">rank": lambda r: f"={r['rank']}" if r.get("tied") else str(r["rank"])}
    columns |= {f">{name}": _statistic(name) for name in (("median",) if is_brief else _STATISTICS)}
    columns |= {">GFLOP/s": lambda r: f"{r['gflops']:.1f}", ">of peak": lambda r: f"{r['efficiency']:.0%}"}
    if is_predicted := any(record.get("interval") for record in records):
        columns[">90%"] = _width
    if any(record.get("disturbed") is not None for record in records):
        columns[">set aside"] = lambda r: f"{r.get('disturbed', 0):.0%}"
        if any((record.get("doubt") or 0) > TRUSTED for record in records):
            columns[">doubt"] = lambda r: f"{r.get('doubt') or 0:.0%}"
    if any(record.get("residual") is not None for record in records):
        columns[">residual"] = lambda r: f"{r['residual']:.3g}" if r.get("residual") is not None else "-"
    return _table(records, columns, PREDICTED if is_predicted else MEASURED)


def tuning_table(winners: Sequence[Record], rivals: Sequence[Record]) -> Table:
    """Each winner, and below it the rivals that name it as their `problem`."""
    rows: list[Record] = []
    for number, winner in enumerate(winners):
        group = [winner, *(rival for rival in rivals if rival["problem"] == number)]
        library = next((record for record in group if record["algorithm"] == LIBRARY), None)
        for record in group:
            seconds = record["seconds"]["median"] or math.nan
            role = "winner" if record is winner else "library" if record is library else "runner-up"
            behind = "" if record is winner else f"{seconds / (winner['seconds']['median'] or math.nan) - 1:+.0%}"
            gain = f"{library['seconds']['median'] / seconds:.2f}" if library else ""
            rows.append({**record, "role": role, "behind": behind, "gain": gain})
    columns: _Columns = {"is": lambda r: r["role"], ">median": _statistic("median"), ">90%": _width}
    columns |= {">GFLOP/s": lambda r: f"{r['gflops']:.1f}", ">of peak": lambda r: f"{r['efficiency']:.0%}"}
    columns |= {f">{name}": itemgetter(name) for name in ("behind", "gain") if any(row[name] for row in rows)}
    return _table(rows, columns, PREDICTED)


def comparison_table(records: Sequence[Record]) -> Table:
    return _table(
        records,
        {
            ">predicted": lambda r: duration(r["predicted"]["seconds"]["median"]),
            ">90%": lambda r: _width(r["predicted"]),
            ">measured": lambda r: duration(r["measured"]["seconds"]["median"]),
            ">error": lambda r: f"{r['error']:+.1%}",
            ">ranks": lambda r: f"{r['predicted']['rank']} / {r['measured']['rank']}",
            ">GFLOP/s": lambda r: f"{r['measured']['gflops']:.1f}",
        },
        "Predicted beside measured",
    )


def agreement(accuracy: Record) -> str:
    return (
        f"mean error {accuracy['mean_error']:.1%}, "
        f"rank agreement {accuracy['rank_agreement']:.0%}, yield {accuracy['yield']:.1%}\n"
        "rank agreement: pairs in the same order; yield: the fastest run's time over the predicted winner's"
    )


def failures(records: Sequence[Record]) -> Iterator[str]:
    for record in filter(fails, records):
        residual = record.get("measured", record)["residual"]
        size = "not finite" if residual > 1e300 else f"{residual:.3g}"
        what = f"{record['algorithm']} at {assignments(record['sizes'])}"
        yield f"error: {what} fails verification: its residual, here or on a small problem, is {size}; {_BOUND}"


def usual_metric(records: Sequence[Record]) -> str:
    """Of an experiment."""
    return "gflops" if any(record["metrics"].get("gflops", {}).get("max") for record in records) else "seconds"


def experiment_table(records: Sequence[Record], metric: str) -> Table:
    shown = [record for record in records if metric in record["metrics"]]
    columns: _Columns = {"series": lambda r: r["series"], "point": lambda r: assignments(r["values"])}
    columns |= {f">{name}": partial(_metric, metric, name) for name in _STATISTICS}
    columns[">set aside"] = lambda r: f"{r['disturbed']:.0%}"
    if any(record["doubt"] > TRUSTED for record in shown):
        columns[">doubt"] = lambda r: f"{r['doubt']:.0%}"
    if len({(record["setup"]["cpu"], record["setup"]["blas"]) for record in records}) > 1:
        columns["on"] = lambda r: r["setup"]["cpu"]
    rows = [[cell(record) for cell in columns.values()] for record in shown]
    return Table(
        list(columns), rows, f"{MEASURED}: {TITLES.get(metric, metric)}", [_KEYS[h] for h in columns if h in _KEYS]
    )


def _metric(metric: str, statistic: str, record: Record) -> str:
    value = record["metrics"][metric][statistic]
    return duration(value) if metric == "seconds" else f"{value:.4g}"
