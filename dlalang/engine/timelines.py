"""The simulated schedule of a program with tasks, as plain data."""

from collections.abc import Sequence
from typing import Any

from dlalang.dtypes import Floats
from dlalang.predict.schedules import Schedule
from dlalang.program.expand import Trace
from dlalang.program.ir import Mode

IN_SEQUENCE = "calls outside the tasks"
BUILDING = "building the graph"


def timeline(trace: Trace, seconds: Floats, graphs: Sequence[Schedule], cores: int) -> dict[str, Any]:
    """`seconds` are the calls'. What runs between the graphs, and building each, counts as a task of the first core."""
    updates, clock, done = _updates(trace), 0.0, 0
    tasks: list[dict[str, Any]] = []

    def add(update: str, position: int, core: int, begin: float, duration: float, is_critical: bool) -> None:
        found = {"update": update, "position": position, "core": core, "begin": begin, "seconds": duration}
        tasks.append(found | {"critical": is_critical})

    for graph in (*graphs, None):
        if between := float(seconds[done : graph.first[0] if graph else None].sum()):
            add(IN_SEQUENCE, done, 0, clock, between, True)
            clock += between
        if graph:
            add(BUILDING, int(graph.first[0]), 0, clock, float(graph.begins.min()), True)
            path = set(graph.critical_path())
            columns = (graph.first, graph.cores, graph.begins + clock, graph.durations)
            for number, (first, *rest) in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
                add(updates[first], first, rest[0], rest[1], rest[2], number in path)
            clock, done = clock + graph.seconds, int(graph.end[-1])
    return {
        "cores": cores,
        "seconds": clock,
        "idle_seconds": max(cores * clock - sum(task["seconds"] for task in tasks), 0),
        "critical_seconds": sum(task["seconds"] for task in tasks if task["critical"]),
        "tasks": tasks,
    }


def _updates(trace: Trace) -> dict[int, str]:
    """For the first position of each task."""
    found = {position: batch.call.source for batch in trace.batches for position in batch.position.tolist()}
    for span in trace.spans:
        if span.caller is Mode.TASKS:
            found |= dict.fromkeys(span.position[span.calls > 0].tolist(), span.source)
    return found
