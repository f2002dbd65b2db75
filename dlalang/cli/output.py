"""Results on standard output, in the format that was asked for."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from dlalang.cli.command import Arguments
from dlalang.engine.results import plain
from dlalang.report.tables import Table, csv_text, print_table
from dlalang.sources.source import Source


def content_of(source: Source, results: object) -> dict[str, Any]:
    return {"setup": source.options.setup._asdict(), **source.about(), "results": plain(results)}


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
