"""Results with all that they hold for, as the JSON object that commands print and reports read."""

from typing import Any

from dlalang.engine.results import plain
from dlalang.sources.source import Source


def content_of(source: Source, results: object) -> dict[str, Any]:
    options = source.options
    content = {"setup": options.setup._asdict(), **source.about(), "results": plain(results)}
    if options.cores:
        content["simulation"] = {"cores": options.cores, "costs": options.task_costs._asdict()}
    return content
