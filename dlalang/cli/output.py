"""Results on standard output, in the format that was asked for."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dlalang.cli.command import Arguments
from dlalang.native.setup import Setup
from dlalang.report.tables import Table, csv_text, duration, print_table


def heading(content: Mapping[str, Any]) -> Iterator[str]:
    """What the figures hold for."""
    setup = Setup(**content["setup"])
    if "simulation" in content:
        cores, costs = content["simulation"]["cores"], content["simulation"]["costs"]
        yield f"{setup.cpu}, {setup.blas}: a simulation of {cores:,} core{'s' * (cores != 1)}"
        yield "It assumes that each core is like one of these, at its clock rate, and that memory keeps up with all."
        neighbours = f", and busy neighbours slow it by {costs['contention'] - 1:.1%}" if costs["threads"] > 1 else ""
        yield f"As measured here, a task costs {duration(costs['creation'] + costs['dispatch'])}{neighbours}."
        return
    layout = {"C": ", row-major", "F": ", column-major", None: ""}[content.get("layout")]
    yield f"{setup}{layout}" + (f", a stack of {content['stack']:,}" if "stack" in content else "")


def show(arguments: Arguments, content: Mapping[str, Any], parts: Iterable[Table | str], rows: str = "results") -> None:
    """`content` is the JSON object, and its entry `rows` the CSV. `parts` are for people."""
    if arguments.json:
        print(json.dumps(content))
    elif arguments.csv:
        print(csv_text(content[rows]), end="")
    else:
        for part in parts:
            if isinstance(part, Table):
                print_table(part)
            else:
                print(part)
