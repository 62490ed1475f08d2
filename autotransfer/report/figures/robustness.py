"""The saved model under faults and attacks."""

from collections.abc import Mapping
from typing import Any

from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure


def robustness(measured: Mapping[str, Any], measure: str) -> list[Figure]:
    """`measured` is robustness.json. The attacks ran on a sample, which has a clean score of its own."""
    parts = {
        "Faults of the recording, mean over severities": {"clean": measured["clean"], **measured["corruptions"]},
    }
    if measured["attacks"]:
        parts["Attacks"] = {"clean": measured["attacked"]["clean"], **measured["attacks"]}
    figures = []
    for title, scores in parts.items():
        colours = [base.GREY] + [base.ACCENT] * (len(scores) - 1)
        data = [base.bars(list(scores.values()), [f"{score:.3f}" for score in scores.values()], colours)]
        chance = base.rule("x", float(measured["chance"]), "chance")
        labels = [base.shortened(name) for name in scores]
        layout = base.rows_layout(labels, base.axis(measure, range=[min(0, *scores.values()), 1]), shapes=[chance])
        figures.append(Figure(title, data, layout))
    return figures
