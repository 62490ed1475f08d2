"""A reviewer's next questions: reliability, people's classes, the permutation test and the need for more data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.trials.sampling import evenly_spaced

CURVES = {
    "by_subjects": ("Scores against training subjects", "training subjects"),
    "by_trials": ("Scores against trials a subject", "training trials a subject"),
}


def reliability(found: Mapping[str, Any], chance: float) -> Figure:
    """A dot's area follows its share of the trials."""
    said, right, shares = ([one[key] for one in found["bins"]] for key in ("probability", "right", "share"))
    hover = [
        f"{one['probability']:.2f} is right {one['right']:.0%} of {one['trials']:,} times" for one in found["bins"]
    ]
    dots = base.points(said, right, hover, {"color": base.ACCENT, "size": 4 + 24 * np.sqrt(shares)})
    layout = {
        "xaxis": base.axis("probability of the predicted class", range=[chance - 0.03, 1.03]),
        "yaxis": base.axis("share that is right", range=[min(chance, *right) - 0.05, 1.05]),
        "height": 280,
    }
    ideal = base.line([chance, 1], [chance, 1], base.GREY, "as stated", dash="dot", width=1.5)
    return Figure("Reliability of the probabilities", [ideal, dots], layout)


def people(found: Mapping[str, Any], classes: Sequence[Any]) -> Figure:
    """A row a class, and a dot a person."""
    shown = [found["people"][place] for place in evenly_spaced(len(found["people"]), 2 * base.MOST_DOTS)]
    data = []
    for name, right, colour, symbol in (("right", True, base.ACCENT, "circle"), ("wrong", False, base.SPARE[1], "x")):
        own = [person for person in shown if (person["label"] == person["prediction"]) == right]
        rows = [classes.index(person["label"]) for person in own] + np.random.default_rng(0).uniform(
            -0.3, 0.3, len(own)
        )
        hover = [f"{person['subject']}: taken for {person['prediction']}" for person in own]
        marker = {"color": colour, "symbol": symbol, "size": 8}
        data.append(base.points([person["probability"] for person in own], rows, hover, marker, name))
    measure = base.axis("pooled probability of their own class", range=[-0.03, 1.03])
    layout = base.rows_layout([base.shortened(name) for name in classes], measure)
    layout |= {"shapes": [base.rule("x", 1 / len(classes), "chance")], "height": layout["height"] + 60}
    return Figure("Each person's class", data, layout)


def permutations(found: Mapping[str, Any]) -> Figure:
    counts, edges = np.histogram(found["shuffled"], bins="sqrt")
    bars = {"type": "bar", "x": (edges[:-1] + edges[1:]) / 2, "y": counts, "width": edges[1] - edges[0]}
    bars |= {"marker": {"color": base.PALE}, "name": "shuffled labels", "hoverinfo": "x+y"}
    observed = base.line([found["observed"]] * 2, [0, counts.max()], base.ACCENT, "true labels", width=3)
    layout = {"xaxis": base.axis("mean balanced accuracy"), "yaxis": base.axis("shuffles"), "height": 260}
    return Figure("Permutation test", [bars, observed], layout)


def learning_curves(found: Mapping[str, Any], measure: str) -> list[Figure]:
    """Both on one scale."""
    ends = [end for key in CURVES for point in found[key]["points"] for end in point["interval"]]
    figures = []
    for key, (title, unit) in CURVES.items():
        sizes = [point["size"] for point in found[key]["points"]]
        layout = {
            "xaxis": base.axis(unit, type="log", tickvals=sizes, ticktext=[f"{size:.0f}" for size in sizes]),
            "yaxis": base.axis(measure, range=[min(ends) - 0.02, max(ends) + 0.02]),
            "height": 280,
        }
        figures.append(Figure(title, [base.means(sizes, found[key]["points"], base.ACCENT)], layout))
    return figures
