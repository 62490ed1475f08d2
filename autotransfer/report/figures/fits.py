"""How the networks learnt, and which classes the chosen one confuses."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.store.results import Results

CURVES = {"train_loss": ("training", "solid", "circle"), "validation_loss": ("validation", "dash", "square-open")}
NUMBERED_CLASSES = 8
MARKED_EPOCHS = 30


def learning_curves(results: Results, configs: Sequence[str], colours: Mapping[str, str]) -> list[Figure]:
    """Each config's losses, averaged over the folds that reached the epoch."""
    figures = []
    for config in configs:
        data, colour = [], colours[results.method(config)]
        for key, (name, dash, symbol) in CURVES.items():
            mean = pd.DataFrame([record.curves.get(key, []) for record in results.complete[config]]).mean()
            trace = base.line(range(1, len(mean) + 1), mean, colour, name, dash=dash) | {"hoverinfo": "x+y"}
            marks = {"mode": "lines+markers", "marker": {"symbol": symbol, "size": 5}}
            data.append(trace | (marks if len(mean) <= MARKED_EPOCHS else {}))
        epochs = base.axis("epoch", **({"dtick": 1} if len(data[0]["x"]) < 8 else {}))
        layout = {"xaxis": epochs, "yaxis": base.axis("task loss", rangemode="tozero"), "height": 260}
        figures.append(Figure(f"Learning curve: {base.config_label(config)}", data, layout))
    return figures


def confusion(matrix: Sequence[Sequence[int]], names: Sequence[object]) -> Figure:
    """The summary's `confusion`, as shares of each true class."""
    counts = np.array(matrix)
    labels = base.categories(names, 16)
    heatmap = {
        "type": "heatmap",
        "x": labels,
        "y": labels,
        "z": counts / counts.sum(1, keepdims=True),
        "customdata": counts,
        "zmin": 0,
        "zmax": 1,
        "colorscale": [[0, "#ffffff"], [1, base.ACCENT]],
        "showscale": len(names) > NUMBERED_CLASSES,
        "colorbar": {"thickness": 10},
        "texttemplate": "%{z:.2f}" if len(names) <= NUMBERED_CLASSES else "",
        "hovertemplate": "%{y} taken for %{x}: %{z:.3f} (%{customdata} trials)<extra></extra>",
    }
    layout = {
        "xaxis": base.axis("predicted class", type="category", showgrid=False),
        "yaxis": base.axis("true class", type="category", showgrid=False, autorange="reversed"),
        "height": min(560, 220 + 30 * len(names)),
    }
    return Figure("Confusion matrix of the chosen candidate", [heatmap], layout)
