"""Continuous targets: predicted against true, and one person's trace over time."""

import numpy as np
import pandas as pd

from autotransfer.models.decisions.runs import RECORDING, has_onsets, numbered
from autotransfer.report import words
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.trials.sampling import evenly_spaced

SHOWN_OUTPUTS, MOST_POINTS, TRACED_TRIALS = 2, 1500, 400


def against_true(summary: words.Summary, predictions: pd.DataFrame) -> list[Figure]:
    """`predictions` is predictions.csv. With one value a person, a dot is a person."""
    figures = []
    for name, ending in _shown(summary):
        table = predictions[["subject", f"target{ending}", f"prediction{ending}"]]
        if summary["by_person"]:
            table = table.groupby("subject", as_index=False).mean()
        who, true, said = table.iloc[evenly_spaced(len(table), MOST_POINTS)].T.to_numpy()
        marker = {"color": base.ACCENT, "size": 7 if len(who) < base.MOST_DOTS else 3.5, "opacity": 0.5}
        ends = [true.min(), true.max()]
        data = [base.points(true, said, who, marker), base.line(ends, ends, base.INK, "exact", dash="dot", width=1.5)]
        layout = {"xaxis": base.axis(f"true {name}"), "yaxis": base.axis(f"predicted {name}"), "height": 320}
        figures.append(Figure(f"Predicted against true{ending.replace('_', ': ', 1)}", data, layout))
    return figures


def traces(summary: words.Summary, predictions: pd.DataFrame, rows: np.ndarray, subject: str) -> list[Figure]:
    """The start of the longest recording among a subject's `rows`."""
    own = predictions.iloc[rows]
    recording = numbered(own, RECORDING)
    own = own[recording == np.bincount(recording).argmax()]
    timed = has_onsets(own) and own["onset"].is_unique
    own = (own.sort_values("onset") if timed else own)[:TRACED_TRIALS]
    x, figures = own["onset"] if timed else range(1, len(own) + 1), []
    for name, ending in _shown(summary):
        band = {"fill": "tonexty", "fillcolor": f"{base.ACCENT}22"}
        data = [
            base.line(x, own[f"low{ending}"], base.ACCENT, width=0),
            base.line(x, own[f"high{ending}"], base.ACCENT, "90% interval", width=0) | band,
            base.line(x, own[f"prediction{ending}"], base.ACCENT, "predicted", width=1.5),
            base.line(x, own[f"target{ending}"], base.INK, "true", width=1.5),
        ]
        layout = {"xaxis": base.axis("seconds" if timed else "trial"), "yaxis": base.axis(name), "height": 280}
        figures.append(
            Figure(f"Over time{ending.replace('_', ': ', 1)}, in {subject}, the median subject", data, layout)
        )
    return figures


def _shown(summary: words.Summary) -> list[tuple[str, str]]:
    """The first outputs' labels, and the endings of their columns."""
    outputs = summary["outputs"]
    return [(base.shortened(name), f"_{name}" if len(outputs) > 1 else "") for name in outputs[:SHOWN_OUTPUTS]]
