"""Scores subject by subject: Figure 2 of the AutoTransfer paper, and the divergence paper's generalisation ratio."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure

SEARCH, BASELINE = "the search's choice", "uncensored baseline"
CROWD = 40


def by_method(summary: Mapping[str, Any], colours: Mapping[str, str]) -> Figure:
    overall = [
        ("held-out subjects", base.ACCENT, summary["holdout"]),
        (SEARCH, base.ACCENT, summary["estimate"]),
        (BASELINE, base.INK, summary["baseline"]),
    ]
    methods = sorted(summary["methods"].items(), key=lambda item: -item[1]["mean"])
    rows = [
        *overall,
        *((base.method_label(name, base.has_stacks(summary)), colours[name], figure) for name, figure in methods),
    ]
    strips = [(label, colour, pd.Series(figure["subjects"])) for label, colour, figure in rows if figure]
    return _strips("Test scores by method", strips, base.ACCURACY, base.rule("x", summary["chance"], "chance"))


def by_subject(summary: Mapping[str, Any], colours: Mapping[str, str]) -> Figure:
    order = pd.Series((summary["baseline"] or summary["estimate"])["subjects"]).sort_values(kind="stable").index
    labels = base.categories(order, 14)
    size = 4 if len(order) > CROWD else 7

    def trace(name: str, figure: Mapping[str, Any], marker: dict[str, Any]) -> base.Trace:
        scores = [figure["subjects"][subject] for subject in order]
        hover = [f"{subject}, {name}: {score:.3f}" for subject, score in zip(order, scores, strict=True)]
        return base.points(labels, scores, hover, marker, name)

    data = [
        trace(base.method_label(name, base.has_stacks(summary)), figure, base.method_marker(name, colours, size))
        for name, figure in summary["methods"].items()
    ]
    ring = {"color": base.ACCENT, "symbol": "circle-open", "size": size + 5}
    data.append(trace(SEARCH, summary["estimate"], ring))
    if summary["baseline"]:
        data.append(base.line(labels, [summary["baseline"]["subjects"][name] for name in order], base.INK, BASELINE))
    title = f"subject, sorted by {BASELINE if summary['baseline'] else SEARCH}"
    layout = {
        "xaxis": base.axis(title, type="category", showgrid=False, autotickangles=[0, 90]),
        "yaxis": base.axis(base.ACCURACY),
        "shapes": [base.rule("y", summary["chance"], "chance")],
        "legend": {"itemsizing": "constant"},
        "height": 380,
    }
    return Figure("Test scores by subject", data, layout)


def generalisation(compared: Comparisons, colours: Mapping[str, str]) -> Figure | None:
    ratios = sorted(compared.at_best_strength(compared.ratios).items(), key=lambda item: -item[1].mean())
    strips = [(base.method_label(name), colours[name], values) for name, values in ratios]
    reference = base.rule("x", 1, "test equals training")
    return _strips("Generalisation ratio", strips, "test / training accuracy", reference) if strips else None


def _strips(title: str, strips: list[tuple[str, str, pd.Series]], measure: str, reference: dict[str, Any]) -> Figure:
    """A row each: a dot a subject, a box of the quartiles, and a cross at the mean."""
    data = []
    for row, (_, colour, values) in enumerate(strips):
        # Plotly's own quartiles interpolate differently from the selection rule's.
        quartiles = dict(zip(("q1", "median", "q3"), np.quantile(values, [[0.25], [0.5], [0.75]]), strict=True))
        box = {"type": "box", "orientation": "h", "y": [row], "width": 0.7, "whiskerwidth": 0, "hoverinfo": "skip"}
        style = {"line": {"color": colour, "width": 1.5}, "fillcolor": f"{colour}22", "showlegend": False}
        data.append(box | quartiles | style)
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(values))
        hover = [f"{subject}: {value:.3f}" for subject, value in values.items()]
        marker = {"color": colour, "size": 3.5 if len(values) > CROWD else 5, "opacity": 0.7}
        data.append(base.points(values, row + jitter, hover, marker))
    means = [values.mean() for *_, values in strips]
    cross = {"symbol": "x", "size": 11, "color": base.INK, "line": {"color": "white", "width": 1}}
    data.append(base.points(means, range(len(means)), [f"mean {mean:.3f}" for mean in means], cross, "mean"))
    labels = [base.shortened(label) for label, *_ in strips]
    return Figure(title, data, base.rows_layout(labels, base.axis(measure), shapes=[reference]))
