"""figures.csv: every value that the page draws, for whoever wants to draw it in their own way."""

import html
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from autotransfer.report.figures.base import BACKDROP, Figure, Trace

COLUMNS = ["figure", "series", "x", "y", "z", "label"]


def drawn_values(figures: Iterable[Figure]) -> pd.DataFrame:
    """A row a point, bar or cell. Boxes and smoothed backdrops follow from the points, and are left out."""
    rows = [
        [figure.title, *map(_as_given, (trace.get("name", ""), *mark))]
        for figure in figures
        for trace in figure.data
        if trace["type"] != "box" and trace.get("meta") != BACKDROP
        for mark in _marks(trace, figure.layout)
    ]
    return pd.DataFrame(rows, columns=COLUMNS, dtype=object)


def _marks(trace: Trace, layout: Mapping[str, Any]) -> Iterator[tuple[Any, Any, Any, str]]:
    """Each mark's x, y, z and label. Where the y axis is a list of names, y is the name."""
    if trace["type"] == "heatmap":
        for y, row in zip(trace["y"], trace["z"], strict=True):
            yield from ((x, y, z, "") for x, z in zip(trace["x"], row, strict=True))
        return
    names, labels = layout["yaxis"].get("ticktext"), trace.get("hovertext") or trace.get("text")
    for index, (x, y) in enumerate(zip(trace["x"], trace["y"], strict=True)):
        yield x, names[round(y)] if names else y, None, labels[index] if labels else ""


def _as_given(value: Any) -> Any:
    """Undo what was done to users' text for Plotly."""
    return html.unescape(value).rstrip("\N{ZERO WIDTH SPACE}") if isinstance(value, str) else value
