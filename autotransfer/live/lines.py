"""A decision as a line of JSON."""

import json
import math

from autotransfer.live.decisions import Decision


def json_line(decision: Decision, delay: float | None) -> str:
    """The keys that `predict` has too come first. `delay` is left out where a replay does not run in real time."""
    fields = {"onset": decision.onset, "prediction": decision.prediction}
    fields |= {f"p_{name}": round(share, 8) for name, share in decision.probabilities.items()}
    if decision.event is not None:
        fields["event"] = decision.event
    fields["health"] = decision.health
    if delay is not None and math.isfinite(delay):
        fields["delay"] = round(delay, 4)
    return json.dumps(fields)
