"""A decision as named numbers, and as a line of JSON."""

import json
import math
from typing import Any

from autotransfer.live.decisions import Decision


def answer_fields(decision: Decision) -> dict[str, Any]:
    """The prediction with its probabilities or its interval, under the names of `predict`'s columns."""
    values = {"prediction": decision.prediction}
    if decision.low is not None:
        values |= {"low": decision.low, "high": decision.high}
    if isinstance(decision.prediction, dict):
        return {f"{key}_{name}": values[key][name] for name in decision.prediction for key in values}
    return values | {f"p_{name}": round(share, 8) for name, share in decision.probabilities.items()}


def json_line(decision: Decision, delay: float | None) -> str:
    """The keys that `predict` has too come first. `delay` is left out where a replay does not run in real time."""
    fields = {"onset": decision.onset} | answer_fields(decision)
    if decision.event is not None:
        fields["event"] = decision.event
    if choice := decision.choice:
        fields |= {"choice": choice.prediction, "p_choice": round(float(choice.probability), 8)}
        fields |= {"flashes": int(choice.flashes), "sure": bool(choice.sure)}
    fields["health"] = decision.health
    if delay is not None and math.isfinite(delay):
        fields["delay"] = round(delay, 4)
    return json.dumps(fields)
