"""Windows into decisions: the model, its online adaptation, smoothing and the least confidence."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from autotransfer.errors import InputError
from autotransfer.live.health import GOOD
from autotransfer.live.stream import Description, Notify
from autotransfer.live.windows import Window, Windows
from autotransfer.models.checks import check_adaptable
from autotransfer.models.model import Model
from autotransfer.options import Options
from autotransfer.reading.settings import Reading
from autotransfer.trials.chunks import keep_freed_memory
from autotransfer.trials.trials import Trials

LONGEST_STEP = 86_400


@dataclass(frozen=True)
class Decision:
    """What a `LiveDecoder` makes of one window.

    Attributes
    ----------
    onset : float
        The seconds from the stream's first sample to the window's. Samples that were lost count too.
    prediction : class or None
        The likeliest of the model's ``classes_``, or None if it is less likely than ``min_confidence``.
    probabilities : dict
        Each class's probability, after smoothing.
    health : str
        ``"good"``, or what is doubtful about the window, such as ``"flat in C3"``.
    event : str or None
        The event that asked for the window, if one did.

    Examples
    --------
    >>> from autotransfer import Decision
    >>> Decision(0.5, "left", {"left": 0.8, "right": 0.2}).prediction
    'left'
    """

    onset: float
    prediction: Any
    probabilities: dict[Any, float]
    health: str = GOOD
    event: str | None = None


class Rules(Options):
    """How decisions are made, beside the reading flags."""

    on_events: bool = False
    smooth: int = Field(1, ge=1, le=10_000)
    min_confidence: float = Field(0, ge=0, le=1)
    adapt: Literal["online"] | None = None


def check_usable(model: Model, reading: Reading, rules: Rules) -> None:
    """Refuse what cannot work with any stream. `reading` holds only the flags that the user gave."""
    if model.aligned:
        raise InputError(
            "This model is aligned: it needs all of a person's trials at once, so it cannot decode a stream. "
            "Search again without --align; --adapt online then learns the person as the stream goes on."
        )
    if rules.adapt:
        check_adaptable(model.committee, model.aligned)
    if reading.step and reading.step > LONGEST_STEP:
        raise InputError(f"--step {reading.step:g} is longer than a day. It is in seconds.")
    if rules.on_events and reading.step:
        raise InputError("--step slides the windows, and events place them. Give only one of the two.")


class Decider:
    """Decides on each window that `windows` cuts from the pieces pushed into it."""

    def __init__(self, model: Model, stream: Description, reading: Reading, rules: Rules, notify: Notify) -> None:
        self.windows = Windows(stream, model.layout, reading, rules.on_events, notify)
        self.model = model.online() if rules.adapt else model
        self.learnt = 0
        """How many windows the model has learnt from."""
        self._rules = rules
        self._classes = model.classes_.tolist()
        self._recent: deque[np.ndarray] = deque(maxlen=rules.smooth)
        self._faults = 0
        keep_freed_memory()
        self._warm_up()

    def due(self) -> Iterator[tuple[Window, Decision]]:
        """The decision on each window that is complete. The caller may stop early and ask again."""
        for window in self.windows.due():
            # Overlapping windows repeat their samples, and would count as more evidence than they are.
            learns = bool(self._rules.adapt) and window.teaches
            try:
                probabilities = self.model.classify(Trials(window.signal[None]), learn=learns)[0]
            except InputError:
                self.windows.health.broken(window.onset, "values too far from the training data's scale")
                continue
            self.learnt += learns
            yield window, self._decision(window, probabilities)

    def _decision(self, window: Window, probabilities: np.ndarray) -> Decision:
        if self._faults != self.windows.health.faults:
            self._faults = self.windows.health.faults
            self._recent.clear()
        self._recent.append(probabilities)
        smoothed = np.mean(self._recent, axis=0)
        prediction = self._classes[smoothed.argmax()] if smoothed.max() >= self._rules.min_confidence else None
        by_class = dict(zip(self._classes, smoothed.tolist(), strict=True))
        return Decision(window.onset, prediction, by_class, window.health, window.event)

    def _warm_up(self) -> None:
        """A model's first call builds its filters, which would delay the first decision."""
        layout = self.model.layout
        noise = np.random.default_rng(0).normal(0, layout.amplitude or 1, (1, layout.channels, layout.samples))
        self.model.classify(Trials(noise.astype(np.float32)), learn=False)
