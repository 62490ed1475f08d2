"""The saved model in use: what a new person's own data are worth, and what faults and attacks cost."""

from collections.abc import Mapping
from typing import Any

from autotransfer.report import words
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure

WAYS = {
    "zero_shot": ("zero-shot", base.INK, "solid"),
    "online": ("online", base.COLOURS[2], "dash"),
    "unlabelled": ("unlabelled", base.COLOURS[1], "dashdot"),
}


def calibration(adaptation: Mapping[str, Any], measure: str) -> Figure:
    """The score against labelled trials. The ways that need no label are lines across it."""
    curve = adaptation["calibrated"]
    counts = [words.amount(point) for point in curve]
    ends = [0.85 * min(counts, default=1), 1.15 * max(counts, default=2)]
    data = [
        base.line(ends, [adaptation[way]["mean"]] * 2, colour, name, dash=dash) | {"hoverinfo": "name+y"}
        for way, (name, colour, dash) in WAYS.items()
        if way not in adaptation.get("left_alone", ())
    ]
    if curve:
        before = [point["before"]["mean"] for point in curve]
        hover = [f"zero-shot on the same trials: {mean:.3f}" for mean in before]
        marker = {"color": base.GREY, "symbol": "circle-open", "size": 8}
        data.append(base.points(counts, before, hover, marker, "zero-shot, on the same trials"))
        data.append(base.means(counts, [point["after"] for point in curve], base.ACCENT, "calibrated"))
    layout = {
        "xaxis": base.axis(
            "labelled trials" + " a class" * any("trials_per_class" in point for point in curve),
            type="log",
            tickvals=counts,
        ),
        "yaxis": base.axis(measure),
        "height": 320,
    }
    return Figure("Scores against labelled trials", data, layout)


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
