"""Scores subject by subject: Figure 2 of the AutoTransfer paper, and the divergence paper's generalisation ratio."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.report import words
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.selection.rule import NO_CENSOR
from autotransfer.trials.sampling import evenly_spaced

SEARCH = "the search's choice"
CROWD, NAMED, MOST_GROUPS = 40, 60, 30


def by_method(summary: words.Summary, colours: Mapping[str, str]) -> Figure:
    methods = sorted(summary["methods"].items(), key=lambda item: -item[1]["mean"])
    rows = [(base.method_label(name), colours[name], figure) for name, figure in methods]
    strips = [(label, colour, pd.Series(own["subjects"]), own["mean"]) for label, colour, own in rows]
    chance = base.rule("x", summary["chance"], "chance")
    return _strips("Test scores by method", strips, words.measure(summary), chance)


def by_subject(summary: words.Summary) -> Figure:
    adaptation, others = summary["adaptation"] or {}, []
    if summary["textbook"]:
        others.append(("best textbook baseline", summary["textbook"], base.GREY, "x"))
    if adaptation and "unlabelled" not in adaptation.get("left_alone", ()):
        others.append(("unlabelled", adaptation["unlabelled"], base.COLOURS[1], "diamond-open"))
    series = [(SEARCH, summary["estimate"], base.ACCENT, "circle"), *others]
    figure = _sorted_dots("Test scores by subject", series, words.measure(summary))
    figure.layout["shapes"] = [base.rule("y", summary["chance"], "chance")]
    return figure


def errors(summary: words.Summary) -> Figure:
    figure = _sorted_dots(
        "Errors by subject", [("", summary["metrics"]["mae"], base.ACCENT, "circle")], "mean absolute error"
    )
    figure.layout["yaxis"]["rangemode"] = "tozero"
    return figure


def subgroups(summary: words.Summary) -> Figure:
    """A group that lacks a class is scored on the others, so it is grey."""
    every = len(summary["outputs"])
    rows = [
        (f"{column}: {value}", own) for column, groups in summary["subgroups"].items() for value, own in groups.items()
    ]
    shown, data = rows[:MOST_GROUPS], []
    for whole, colour, name in ((True, base.ACCENT, ""), (False, base.GREY, "lacks a class")):
        if places := [place for place, (_, own) in enumerate(shown) if (own.get("classes", every) == every) == whole]:
            data.append(base.row_means(places, [shown[place][1] for place in places], colour, name))
    everyone = base.rule("x", summary["estimate"]["mean"], "everyone")
    labels = [base.shortened(label, 30) for label, _ in shown]
    title = "Scores by subgroup" + (f", {len(shown)} of {len(rows)}" if len(shown) < len(rows) else "")
    return Figure(title, data, base.rows_layout(labels, base.axis(words.measure(summary)), shapes=[everyone]))


def generalisation(compared: Comparisons, colours: Mapping[str, str]) -> Figure | None:
    """One uncensored config, and each censor's best on that very config."""
    ratios = compared.at_best_strength(compared.ratios)
    if NO_CENSOR not in ratios or len(ratios) < 2:
        return None
    strips = [
        ("their twin, no censor" if name == NO_CENSOR else name, colours[name], values, values.mean())
        for name, values in sorted(ratios.items(), key=lambda item: (item[0] != NO_CENSOR, -item[1].mean()))
    ]
    return _strips(
        "Generalisation ratio", strips, "test / training accuracy", base.rule("x", 1, "test equals training")
    )


def _sorted_dots(title: str, series: list[tuple[str, Mapping[str, Any], str, str]], measure: str) -> Figure:
    """Each of `series` is a name, a figure, a colour and a symbol. The first sets the subjects' order."""
    everyone = pd.Series(series[0][1]["subjects"]).sort_values(kind="stable").index
    ranks = evenly_spaced(len(everyone), base.MOST_DOTS)
    order, named = everyone[ranks], len(everyone) <= NAMED
    places, data = base.categories(order, 14) if named else (ranks + 1).tolist(), []
    for name, figure, colour, symbol in reversed(series):
        scores = pd.Series(figure["subjects"]).reindex(order)
        marker = {"color": colour, "symbol": symbol, "size": 4 if len(order) > CROWD else 7}
        data.append(base.points(places, scores, [f"{who}: {score:.3f}" for who, score in scores.items()], marker, name))
    along = "subject, in order" + (f" ({len(order)} of {len(everyone):,} drawn)" if len(order) < len(everyone) else "")
    layout = {
        "xaxis": base.axis(along, type="category" if named else "linear", showgrid=False, autotickangles=[0, 90]),
        "yaxis": base.axis(measure),
        "legend": {"itemsizing": "constant", "traceorder": "reversed"},
        "height": 320,
    }
    return Figure(title, data, layout)


def _strips(
    title: str, strips: list[tuple[str, str, pd.Series, float]], measure: str, reference: dict[str, Any]
) -> Figure:
    """A row each: a dot a subject, a box of the quartiles, and a cross at the mean."""
    data = []
    for row, (_, colour, values, _) in enumerate(strips):
        # Plotly's own quartiles interpolate differently from the selection rule's.
        quartiles = dict(zip(("q1", "median", "q3"), np.quantile(values, [[0.25], [0.5], [0.75]]), strict=True))
        box = {"type": "box", "orientation": "h", "y": [row], "width": 0.7, "whiskerwidth": 0, "hoverinfo": "skip"}
        style = {"line": {"color": colour, "width": 1.5}, "fillcolor": f"{colour}22", "showlegend": False}
        data.append(box | quartiles | style)
        values = values.sort_values().iloc[evenly_spaced(len(values), base.MOST_DOTS)]
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(values))
        hover = [f"{subject}: {value:.3f}" for subject, value in values.items()]
        marker = {"color": colour, "size": 3.5 if len(values) > CROWD else 5, "opacity": 0.7}
        data.append(base.points(values, row + jitter, hover, marker))
    means = [mean for *_, mean in strips]
    cross = {"symbol": "x", "size": 11, "color": base.INK, "line": {"color": "white", "width": 1}}
    data.append(base.points(means, range(len(means)), [f"mean {mean:.3f}" for mean in means], cross, "mean"))
    labels = [base.shortened(label) for label, *_ in strips]
    return Figure(title, data, base.rows_layout(labels, base.axis(measure), shapes=[reference]))
