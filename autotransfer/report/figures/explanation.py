"""The channels, frequencies and times that the selected model relies on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure

SHARE = "share of the weight"
COLOUR_SCALE = [[0, "#ffffff"], [0.5, "#88ccee"], [1, base.ACCENT]]
PIXELS, NAMED = 41, 6
LABEL_SIZE = (0.3, 0.12)
HEIGHT = 300


def explanation(found: Mapping[str, Any] | None) -> list[Figure]:
    """`found` is the summary's `explanation`. Weights are noise unless the model has learnt, so none are drawn."""
    if not found or not found["learnt"] or not any(found["channels"].values()):
        return []
    channels, positions, times = found["channels"], found["positions"], found["times"]
    figures = [_scalp(channels, positions)] if positions else []
    if len(positions or ()) < len(channels):
        figures.append(_bars(channels))
    frequencies = _curve("By frequency", found["frequencies"]["hz"], found["frequencies"]["weight"], "Hz")
    origin = "the event" if times["from_event"] else "the trial's start"
    by_time = _curve("By time", times["seconds"], times["weight"], f"seconds after {origin}")
    if times["seconds"][0] < 0:
        by_time.layout["shapes"] = [base.rule("x", 0, "event")]
    return [*figures, frequencies, by_time]


def _scalp(weights: Mapping[str, float], positions: Mapping[str, Sequence[float]]) -> Figure:
    names, places = list(positions), np.array(list(positions.values()))
    values, radius = np.array([weights[name] for name in names]), max(1.0, np.hypot(*places.T).max()) + 0.06
    across = np.linspace(-radius, radius, PIXELS)
    surface: base.Trace = {
        "type": "heatmap",
        "x": across,
        "y": across,
        "z": _smoothed(values, places, across),
        "zsmooth": "best",
    }
    surface |= {"zmin": 0, "zmax": values.max() or 1, "colorscale": COLOUR_SCALE, "hoverinfo": "skip"}
    surface |= {
        "colorbar": {"thickness": 8, "len": 0.7, "tickformat": ".0%", "title": {"text": SHARE, "side": "right"}},
        "meta": base.BACKDROP,
    }
    hover = [f"{name}: {value:.1%}" for name, value in zip(names, values, strict=True)]
    named = _worth_naming(values, places)
    labels = [base.shortened(name, 8) if index in named else "" for index, name in enumerate(names)]
    dots = base.points(places[:, 0], places[:, 1], hover, {"color": base.INK, "size": 3.5})
    sides = np.select([places[:, 0] < -0.85, places[:, 0] > 0.85], ["top right", "top left"], "top center")
    dots |= {"mode": "markers+text", "text": labels, "textposition": sides, "textfont": {"size": 11}}

    angles, edge = np.linspace(0, 2 * np.pi, 73), 1.15 * radius
    head = "M" + "L".join(f"{radius * np.sin(angle):.3f},{radius * np.cos(angle):.3f}" for angle in angles) + "Z"
    frame = f"M{-edge},{-edge}L{edge},{-edge}L{edge},{edge}L{-edge},{edge}Z"
    nose = f"M-0.12,{radius - 0.007}L0,{radius + 0.12}L0.12,{radius - 0.007}"
    shapes = [
        {"type": "path", "path": frame + head, "fillcolor": "white", "line": {"width": 0}},
        {"type": "path", "path": head + nose, "line": {"color": base.GREY, "width": 1.5}},
    ]
    bare = {
        "range": [-edge, edge],
        "showgrid": False,
        "showline": False,
        "showticklabels": False,
        "ticks": "",
        "constrain": "domain",
    }
    layout = {"xaxis": base.axis("seen from above", **bare), "yaxis": bare | {"scaleanchor": "x"}, "shapes": shapes}
    return Figure("On the scalp", [surface, dots], layout | {"height": HEIGHT})


def _worth_naming(values: np.ndarray, places: np.ndarray) -> list[int]:
    """The heaviest channels, without those whose label would run into a heavier one's."""
    named: list[int] = []
    for index in np.argsort(-values)[:NAMED]:
        if values[index] > values.max() / 4 and not (abs(places[named] - places[index]) < LABEL_SIZE).all(1).any():
            named.append(index)
    return named


def _smoothed(values: np.ndarray, places: np.ndarray, across: np.ndarray) -> np.ndarray:
    """(y, x): the mean of the nearby channels' values, which fades to 0 where there is no channel."""
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    width = np.clip(0.45 * np.median(np.sort(apart, axis=1)[:, min(1, len(places) - 1)]), 0.03, 0.16)
    pixels = np.stack(np.meshgrid(across, across), -1)
    nearness = np.exp(-np.square(pixels[:, :, None] - places).sum(-1) / (2 * width**2))
    return (nearness @ values / (nearness.sum(-1) + 0.02)).round(4)


def _bars(weights: Mapping[str, float]) -> Figure:
    """In the channels' own order, which goes round an armband."""
    hover = [base.literal(f"{name}: {value:.1%}") for name, value in weights.items()]
    bars = {"type": "bar", "x": base.categories(weights, 14), "y": list(weights.values()), "showlegend": False}
    bars |= {"marker": {"color": base.ACCENT}, "hovertext": hover, "hoverinfo": "text"}
    layout = {
        "xaxis": base.axis("channel", type="category", showgrid=False, autotickangles=[0, 90]),
        "yaxis": base.axis(SHARE, tickformat=".0%"),
    }
    return Figure("By channel", [bars], layout | {"height": HEIGHT})


def _curve(title: str, x: Sequence[float], weights: Sequence[float], unit: str) -> Figure:
    hover = [f"{place:.3g}: {weight:.1%}" for place, weight in zip(x, weights, strict=True)]
    trace = base.points(x, weights, hover, {"color": base.ACCENT, "size": 5})
    trace |= {"mode": "lines+markers", "fill": "tozeroy", "fillcolor": f"{base.ACCENT}22"}
    layout = {"xaxis": base.axis(unit), "yaxis": base.axis(SHARE, rangemode="tozero", tickformat=".0%")}
    return Figure(title, [trace], layout | {"height": HEIGHT})
