"""The people whom the model serves worst, with what sets them apart."""

import math
from collections.abc import Mapping
from typing import Any

from autotransfer.selection.rule import QUARTILE

MOST = 5
TRAITS = ("flat_channels", "wild_channels", "wild_trials", "scale", "distance")


def worst_served(
    estimate: Mapping[str, Any], traits: Mapping[str, Any] | None, adaptation: Mapping[str, Any] | None
) -> list[dict[str, Any]]:
    """The lowest quarter of the subjects, worst first. What the search did not measure is None."""
    scores = estimate["subjects"]
    names = sorted(scores, key=scores.get)[: min(MOST, math.ceil(QUARTILE * len(scores)))]
    return [
        {"subject": name, "balanced_accuracy": scores[name]}
        | (traits[name] if traits else dict.fromkeys(TRAITS))
        | {"unlabelled": adaptation["unlabelled"]["subjects"].get(name) if adaptation else None}
        for name in names
    ]
