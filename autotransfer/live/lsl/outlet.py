"""Decisions as a stream of their own, and choices as a stream of markers."""

import socket
from collections.abc import Sequence
from typing import Any

from autotransfer.live.decisions import Decision
from autotransfer.live.lines import answer_fields
from autotransfer.live.lsl.library import pylsl
from autotransfer.trials.tasks import Task

DECISIONS = "Decisions"
UNKNOWN = -1


class Outlet:
    """Sends a sample a decision: a class's index or `UNKNOWN` and the probabilities, or values and their intervals."""

    def __init__(self, name: str, task: Task, chooses: bool) -> None:
        self._classes = list(task.outputs) if task.has_classes else None
        endings = [f"_{output}" for output in task.outputs] if task.width > 1 else [""]
        self._labels = [f"{key}{ending}" for ending in endings for key in ("prediction", "low", "high")]
        if task.has_classes:
            self._labels = ["prediction", *(f"p_{label}" for label in task.outputs)]
        self._outlet = _outlet(name, self._labels, pylsl.cf_float32)
        self._choices = _outlet(f"{name}-choices", ["choice"], pylsl.cf_string) if chooses else None

    def send(self, decision: Decision, delay: float | None) -> None:
        """The sample is stamped with the time of the window's last sample."""
        fields, stamp = answer_fields(decision), pylsl.local_clock() - (delay or 0)
        if decision.choice and self._choices:
            self._choices.push_sample([decision.choice.prediction], stamp)
        if self._classes is not None:
            if not decision.probabilities:
                return
            fields["prediction"] = UNKNOWN if decision.prediction is None else self._classes.index(decision.prediction)
        self._outlet.push_sample([fields.get(label, float("nan")) for label in self._labels], stamp)


def _outlet(name: str, labels: Sequence[str], form: int) -> Any:
    source = f"autotransfer {name} on {socket.gethostname()}"  # by which readers find it again after a restart
    info = pylsl.StreamInfo(name, DECISIONS, len(labels), pylsl.IRREGULAR_RATE, form, source)
    channels = info.desc().append_child("channels")
    for label in labels:
        channels.append_child("channel").append_child_value("label", label)
    return pylsl.StreamOutlet(info)
