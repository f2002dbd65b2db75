"""One HTML page that holds its data, style and script, and so works offline."""

import json
from collections.abc import Sequence
from pathlib import Path
from string import Template
from typing import NamedTuple

from dlalang.report.series import TITLES, Point, chart_of
from dlalang.report.tables import csv_text

_HERE = Path(__file__).parent


class Section(NamedTuple):
    title: str
    points: Sequence[Point]
    diagrams: Sequence[str]
    """HTML."""


def page(sections: Sequence[Section]) -> str:
    data = [
        {
            "title": title,
            "setups": list(dict.fromkeys(point.setup for point in points)),
            "axis": (chart := chart_of(points)).axis,
            "lines": list(chart.lines.items()),
            "csv": csv_text({"series": p.series, "sizes": p.values, **p.metrics, "setup": p.setup} for p in points),
            "diagrams": diagrams,
        }
        for title, points, diagrams in sections
    ]
    # With no < in it, nothing in the data can end the script.
    embedded = json.dumps({"sections": data, "titles": TITLES}).replace("<", "\\u003c")
    return Template((_HERE / "page.html").read_text("utf-8")).substitute(
        data=embedded, script=(_HERE / "page.js").read_text("utf-8")
    )
