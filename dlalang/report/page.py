"""Sections for the viewer, and one HTML page that holds its data, style and script, and so works offline."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from string import Template
from typing import Any

from dlalang.report.series import TITLES, Point, chart_of
from dlalang.report.tables import csv_text

Section = dict[str, Any]
"""What `viewer` of viewer.js shows."""

_HERE = Path(__file__).parent
SCRIPTS, STYLES = (_HERE / "chart.js", _HERE / "viewer.js"), (_HERE / "viewer.css",)


def section(title: str, points: Sequence[Point], diagrams: Sequence[str] = (), axis: str = "") -> Section:
    """The diagrams are HTML."""
    chart = chart_of(points, axis)
    metrics = dict.fromkeys(name for point in points for name in point.metrics)
    rows = (
        {"series": p.series, "sizes": p.values, **p.metrics, "setup": p.setup, "predicted": p.is_predicted}
        for p in points
    )
    return {
        "title": title,
        "setups": list(dict.fromkeys(point.setup for point in points)),
        "caption": chart.caption,
        "axis": chart.axis,
        "metrics": {name: TITLES.get(name, name) for name in (*TITLES, *metrics) if name in metrics},
        "lines": [line._asdict() for line in chart.lines],
        "csv": csv_text(rows),
        "diagrams": diagrams,
    }


def page(sections: Sequence[Section]) -> str:
    return filled(_HERE / "page.html", sections, SCRIPTS, STYLES)


def filled(template: Path, data: object, scripts: Iterable[Path], styles: Iterable[Path], **more: str) -> str:
    return Template(template.read_text("utf-8")).substitute(
        more,
        data=json.dumps(data).replace("<", "\\u003c"),  # With no < in it, nothing in the data can end the script.
        script="\n".join(path.read_text("utf-8") for path in scripts),
        style="\n".join(path.read_text("utf-8") for path in styles),
    )
