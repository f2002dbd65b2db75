"""A simulated schedule as text."""

from collections.abc import Iterator, Mapping
from string import ascii_lowercase
from typing import Any

import numpy as np

from dlalang.report.tables import Table, duration

_WIDTH = 72
_MOST_ROWS = 32


def updates_by_time(schedule: Mapping[str, Any]) -> dict[str, list[float]]:
    """The seconds of each update's tasks."""
    found: dict[str, list[float]] = {}
    for task in schedule["tasks"]:
        found.setdefault(task["update"], []).append(task["seconds"])
    return dict(sorted(found.items(), key=lambda pair: -sum(pair[1])))


def summary(schedule: Mapping[str, Any]) -> str:
    seconds, cores = schedule["seconds"] or 1, schedule["cores"]
    return (
        f"simulated schedule of {len(schedule['tasks']):,} tasks on {cores} core{'s' * (cores != 1)}: "
        f"idle {schedule['idle_seconds'] / (cores * seconds):.0%}, critical path "
        f"{duration(schedule['critical_seconds'])} or {schedule['critical_seconds'] / seconds:.0%} of the time"
    )


def chart(schedule: Mapping[str, Any]) -> Iterator[Table | str]:
    """Each character is what a core does in the middle of its share of the time."""
    updates = updates_by_time(schedule)
    letters = {update: ascii_lowercase[min(number, 25)] for number, update in enumerate(updates)}
    rows = [["."] * _WIDTH for _ in range(min(schedule["cores"], _MOST_ROWS))]
    moments = (np.arange(_WIDTH) + 0.5) * schedule["seconds"] / _WIDTH
    for task in (task for task in schedule["tasks"] if task["core"] < _MOST_ROWS):
        first, end = np.searchsorted(moments, [task["begin"], task["begin"] + task["seconds"]]).tolist()
        letter = letters[task["update"]]
        rows[task["core"]][first:end] = (letter.upper() if task["critical"] else letter) * (end - first)
    yield f"\n{summary(schedule)}\n"
    yield "\n".join(f"core {core:<3}{''.join(row)}" for core, row in enumerate(rows))
    yield " " * 8 + "0".ljust(_WIDTH - len(end_text := duration(schedule["seconds"]))) + end_text
    if schedule["cores"] > _MOST_ROWS:
        yield f"These are the first {_MOST_ROWS} cores."
    yield "Capitals are on the critical path, and dots are idle time.\n"
    legend = [[letters[update], update, f"{len(some):,}", duration(sum(some))] for update, some in updates.items()]
    yield Table(["", "update", ">tasks", ">time"], legend)
