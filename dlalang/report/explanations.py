"""Explanations and traces as tables, and dependency graphs as DOT."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from dlalang.report import schedules
from dlalang.report.tables import Table, amount, assignments, duration

Record = Mapping[str, Any]


def explanation(record: Record) -> Iterator[Table | str]:
    total = sum(kernel["seconds"] for kernel in record["kernels"]) or 1
    yield f"\n{record['algorithm']}, {assignments(record['sizes'])}: predicted {duration(record['seconds'])}"
    if "benchmarks" in record:
        yield from _benchmarks(record["benchmarks"], total)
        return
    rows = [
        [
            k["kernel"],
            f"{k['calls']:,}",
            duration(k["seconds"]),
            f"{k['seconds'] / total:.0%}",
            f"{k['flops'] / k['seconds'] / 1e9:.1f}",
        ]
        for k in record["kernels"]
    ]
    yield Table(["kernel", ">calls", ">time", ">share", ">GFLOP/s"], rows)
    if "schedule" in record:
        yield from schedules.chart(record["schedule"])
        return
    path, edges = record["critical_path"], sum(len(call["after"]) for call in record["calls"])
    yield (
        f"\ncritical path: {len(path):,} of {len(record['calls']):,} calls ({edges:,} dependencies), "
        f"{duration(record['critical_seconds'])}, or {record['critical_seconds'] / total:.0%} of the time\n"
    )
    yield _distances(record["calls"])


def _distances(calls: Sequence[Record]) -> Table:
    """One row for each operand of each update, over all its calls."""
    groups: dict[tuple[str, str, str], list[Record]] = {}
    for call in calls:
        for operand in call["operands"]:
            groups.setdefault((call["update"], call["kernel"], operand["name"]), []).append(operand)
    rows = []
    for (update, kernel, name), operands in groups.items():
        distances, size = sorted(o["distance"] for o in operands), sum(o["bytes"] for o in operands) or 1
        weights = (f"{sum(o[key] * o['bytes'] for o in operands) / size:.2f}" for key in ("inner_weight", "weight"))
        spread = (amount(distances[place]) for place in (0, len(distances) // 2, -1))
        rows.append([update, kernel, name, *spread, *weights])
    headers = ["update", "kernel", "operand", ">distance: least", ">median", ">most", ">weight: inner", ">last cache"]
    return Table(headers, rows)


def legend(records: Sequence[Record]) -> Iterator[str]:
    """For all explanations of one command."""
    if any("benchmarks" in record for record in records):
        yield (
            "\nEach line is a micro-benchmark: the measured time of one call, times the calls that it stands for.\n"
            "weight: their share of all calls\n"
            "access distance: the elements that were touched since the operand's last use\n"
            "set-up: what the benchmark touches first, to leave the caches as the algorithm would"
        )
    elif any("schedule" not in record for record in records):
        yield (
            "\ncritical path: the longest chain of calls that wait for each other\n"
            "distance: the memory that was touched since the operand's last use\n"
            "weight: from 1 if that leaves it in the inner or the last cache, to 0 if it does not"
        )


def _benchmarks(benchmarks: Sequence[Record], total: float) -> Iterator[str]:
    for part in benchmarks:
        yield (
            f"  {part['kernel']}, {part['situation']}: {duration(part['each'])} x {part['count']:,.6g} "
            f"(weight {part['weight']:.3f}, {part['seconds'] / total:.0%} of the time)"
        )
        if part["distances"]:
            yield "    access distances: " + ", ".join(f"{name} {far:,}" for name, far in part["distances"].items())
        yield "    set-up: " + ("; ".join(part["setup"]) or "none")


def dot_text(records: Sequence[Record]) -> str:
    """The critical path is red."""

    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    lines = []
    for record in records:
        path = record["critical_path"]
        critical = set(pairwise(path))
        lines += [f"digraph {quoted(record['algorithm'])} {{", "  node [shape=box];"]
        for call in record["calls"]:
            here, label = (
                call["position"],
                f"{call['kernel']} {assignments(call['sizes'])}\n{duration(call['seconds'])}",
            )
            lines.append(f"  {here} [label={quoted(label)}{', color=red' * (here in path)}];")
            lines += [
                f"  {before} -> {here}{' [color=red]' * ((before, here) in critical)};" for before in call["after"]
            ]
        lines.append("}")
    return "\n".join(lines) + "\n"


def trace_tables(records: Sequence[Record]) -> Iterator[Table]:
    for record in records:
        title = f"\n{record['algorithm']}, {assignments(record['sizes'])}"
        if "estimators" in record:
            rows = [
                [name, f"{e['per_call']:.1%}", f"{e['weighted']:.1%}", f"{e['total']:+.1%}"]
                for name, e in record["estimators"].items()
            ]
            yield Table(
                ["estimator", ">error per call", ">weighted by time", ">of the sum"],
                rows,
                f"{title}: predicted against measured, for {len(record['calls'])} of its calls",
            )
        else:
            rows = [
                [str(c["position"]), c["kernel"], assignments(c["sizes"]), duration(c["seconds"])]
                for c in record["calls"]
            ]
            yield Table([">call", "kernel", "sizes", ">median"], rows, f"{title}: measured in a run")
