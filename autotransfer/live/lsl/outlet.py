"""Decisions as a stream of their own."""

import socket
from collections.abc import Sequence
from typing import Any

from autotransfer.live.decisions import Decision
from autotransfer.live.lsl.library import pylsl

DECISIONS = "Decisions"
UNKNOWN = -1


class Outlet:
    """Sends a sample a decision: the index of its class or `UNKNOWN`, then each class's probability."""

    def __init__(self, name: str, classes: Sequence[Any]) -> None:
        self._classes = list(classes)
        labels = ["prediction", *(f"p_{label}" for label in classes)]
        source = f"autotransfer {name} on {socket.gethostname()}"  # by which readers find it again after a restart
        info = pylsl.StreamInfo(name, DECISIONS, len(labels), pylsl.IRREGULAR_RATE, pylsl.cf_float32, source)
        channels = info.desc().append_child("channels")
        for label in labels:
            channels.append_child("channel").append_child_value("label", label)
        self._outlet = pylsl.StreamOutlet(info)

    def send(self, decision: Decision, delay: float | None) -> None:
        """The sample is stamped with the time of the window's last sample."""
        index = UNKNOWN if decision.prediction is None else self._classes.index(decision.prediction)
        self._outlet.push_sample([index, *decision.probabilities.values()], pylsl.local_clock() - (delay or 0))
