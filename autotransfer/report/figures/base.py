"""What the figures share: colours, axes, reference lines, and text that Plotly shows as it is."""

import html
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, ClassVar

from autotransfer.selection.rule import CENSORED_ENSEMBLE, ENSEMBLE, NO_CENSOR

Trace = dict[str, Any]

INK, GREY, PALE, ACCENT = "#111111", "#777777", "#cccccc", "#0072b2"
# Paul Tol's muted scheme, which stays distinct under the common colour blindnesses.
COLOURS = ("#332288", "#cc6677", "#117733", "#88ccee", "#882255", "#ddcc77", "#44aa99", "#aa4499", "#999933")
BUILT_IN = ("mmd", "adversarial", "coral", "density_ratio", "wasserstein", "began", "pairwise_mmd", "mige")
SPARE = ("#ee7733", "#cc3311", "#33bbee", "#ee3377")
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "triangle-down", "star", "x")
LABELS = {NO_CENSOR: "no censor", ENSEMBLE: "stack, no censor", CENSORED_ENSEMBLE: "censored stack"}
ROW_PIXELS, AXIS_PIXELS = 30, 80
MOST_DOTS = 300
BACKDROP = "backdrop"
"""The `meta` of a trace that only smooths the values of another."""


@dataclass(frozen=True)
class Figure:
    """`title` is plain text. Users' text in `data` and `layout` must have passed through `literal`."""

    title: str
    data: list[Trace]
    layout: dict[str, Any]
    kind: ClassVar[str] = "figure"


def method_colours(methods: Iterable[str]) -> dict[str, str]:
    """A built-in method has the same colour in every report."""
    known = {NO_CENSOR: GREY, ENSEMBLE: "#aaaaaa", **dict(zip((*BUILT_IN, CENSORED_ENSEMBLE), COLOURS, strict=True))}
    return known | dict(zip(sorted(set(methods) - set(known)), cycle(SPARE)))


def method_label(method: str) -> str:
    return LABELS.get(method, method)


def method_marker(method: str, colours: Mapping[str, str], size: float) -> dict[str, Any]:
    """The symbol tells methods apart in a grey print."""
    return {"color": colours[method], "symbol": SYMBOLS[list(colours).index(method) % len(SYMBOLS)], "size": size}


def config_label(config: str) -> str:
    """`covariance-mmd-9190e7eb` as `mmd 9190`, and without a censor as `covariance 9190`."""
    *names, digest = config.removeprefix("exact-").split("-")
    return f"{[name for name in names if name != NO_CENSOR][-1]} {digest[:4]}"


def flat(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A config with dotted keys. What is not a number becomes text, so only a missing key gives a missing value."""
    keys: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            keys |= flat(value, f"{prefix}{key}.")
        else:
            keys[prefix + key] = value if type(value) in (int, float, str) else json.dumps(value)
    return keys


def literal(text: object) -> str:
    """Plotly reads tags and entities in every label."""
    return html.escape(str(text), quote=False)


def shortened(text: object, most: int = 22) -> str:
    """A label that leaves room for the plot. Names tend to differ at their ends, so the middle goes."""
    whole = str(text)
    return literal(whole if len(whole) <= most else f"{whole[: most // 2]}…{whole[1 - most // 2 :]}")


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **more}


def categories(names: Iterable[object], most: int = 22) -> list[str]:
    """Labels for a category axis. Plotly would merge two that were shortened alike, so an unseen mark parts them."""
    labels: list[str] = []
    for name in names:
        label = shortened(name, most)
        while label in labels:
            label += "\N{ZERO WIDTH SPACE}"
        labels.append(label)
    return labels


def rows_layout(labels: Sequence[str], xaxis: dict[str, Any], **more: Any) -> dict[str, Any]:
    """Labelled rows at y = 0, 1, ... from the top, which stay readable on a narrow screen."""
    yaxis = {"tickvals": list(range(len(labels))), "ticktext": labels, "range": [len(labels) - 0.4, -0.6]}
    height = AXIS_PIXELS + ROW_PIXELS * max(len(labels), 2)
    return {"xaxis": xaxis, "yaxis": yaxis | {"showgrid": False}, "height": height, **more}


def points(x: Iterable[Any], y: Iterable[Any], hover: Iterable[str], marker: dict[str, Any], name: str = "") -> Trace:
    """`hover` and `name` are plain text. A named trace is in the legend."""
    trace = {"type": "scatter", "mode": "markers", "x": list(x), "y": list(y), "marker": marker}
    told = {"hovertext": [literal(text) for text in hover], "hoverinfo": "text"}
    return trace | told | {"name": shortened(name, 30), "showlegend": bool(name)}


def line(x: Iterable[Any], y: Iterable[Any], colour: str, name: str = "", **style: Any) -> Trace:
    trace = {"type": "scatter", "mode": "lines", "x": list(x), "y": list(y), "line": {"color": colour, **style}}
    return trace | {"hoverinfo": "skip", "name": shortened(name, 30), "showlegend": bool(name)}


def means(x: Sequence[float], figures: Sequence[Mapping[str, Any]], colour: str, name: str = "") -> Trace:
    """A line through the means of the summary's figures, with their intervals as whiskers."""
    hover = ["{:.3f} ({:.3f} to {:.3f})".format(figure["mean"], *figure["interval"]) for figure in figures]
    below, above = ([abs(figure["interval"][end] - figure["mean"]) for figure in figures] for end in (0, 1))
    trace = points(x, [figure["mean"] for figure in figures], hover, {"color": colour, "size": 8}, name)
    whiskers = {"array": above, "arrayminus": below, "color": colour, "width": 3, "thickness": 1}
    return trace | {"mode": "lines+markers", "error_y": whiskers}


def row_means(rows: Sequence[int], figures: Sequence[Mapping[str, Any]], colour: str, name: str = "") -> Trace:
    """`means` for `rows_layout`, and not joined."""
    trace = means(rows, figures, colour, name)
    whiskers = trace.pop("error_y")
    return trace | {"mode": "markers", "x": trace["y"], "y": trace["x"], "error_x": whiskers}


def bars(values: Sequence[float], texts: Iterable[str], colours: str | list[str]) -> Trace:
    """For `rows_layout`, on an axis from 0 to 1."""
    trace = {"type": "bar", "orientation": "h", "x": list(values), "y": list(range(len(values))), "width": 0.6}
    places = ["inside" if value > 0.5 else "outside" for value in values]
    told = {"text": [literal(text) for text in texts], "textposition": places, "textangle": 0, "hoverinfo": "skip"}
    return trace | told | {"marker": {"color": colours}, "showlegend": False}


def rule(along: str, value: float, name: str = "", dash: str = "dot") -> dict[str, Any]:
    """A reference line across the plot, at `value` on the axis `along`. A named one is in the legend."""
    across = "y" if along == "x" else "x"
    ends = {f"{along}0": value, f"{along}1": value, f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1}
    style = {"color": GREY, "dash": dash, "width": 1.5}
    return {"type": "line", **ends, "line": style, "layer": "below", "name": name, "showlegend": bool(name)}
