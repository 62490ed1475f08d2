"""Windows into decisions: the model, its online adaptation, and its decisions over time."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from autotransfer.errors import InputError
from autotransfer.export.probes import probe_trials
from autotransfer.export.serving import Served
from autotransfer.live.health import GOOD
from autotransfer.live.stream import Description, Notify
from autotransfer.live.windows import Window, Windows
from autotransfer.models.checks import check_adaptable
from autotransfer.models.decisions.choices import Choice, stimulus_name
from autotransfer.models.model import Model
from autotransfer.options import Options
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.chunks import keep_freed_memory
from autotransfer.trials.trials import Trials
from autotransfer.wording import listed

LONGEST_STEP = 86_400


@dataclass(frozen=True)
class Decision:
    """What a `LiveDecoder` makes of one window.

    Attributes
    ----------
    onset : float
        The seconds from the stream's first sample to the window's. Samples that were lost count too.
    prediction : class, float, dict or None
        One of the model's ``classes_``, or None if it is unsure. A model of continuous values gives its value, or a
        value for each output's name.
    probabilities : dict
        Each class's probability, after smoothing. It is empty for continuous values.
    health : str
        ``"good"``, or what is doubtful about the window, such as ``"flat in C3"``.
    event : str or None
        The event that asked for the window, if one did.
    low, high : float, dict or None
        The 90% interval of continuous values, in the form of ``prediction``.
    choice : tuple or None
        With ``choose``, where a selection ends: its ``prediction``, ``probability``, ``flashes``, and whether it is
        ``sure``. A selection that a pause ends has a decision of its own, without probabilities.

    Examples
    --------
    >>> from autotransfer import Decision
    >>> Decision(0.5, "left", {"left": 0.8, "right": 0.2}).prediction
    'left'
    """

    onset: float
    prediction: Any
    probabilities: dict[Any, float] = field(default_factory=dict)
    health: str = GOOD
    event: str | None = None
    low: Any = None
    high: Any = None
    choice: Choice | None = None


class Rules(Options):
    """How decisions are made, beside the reading flags."""

    on_events: bool = False
    smooth: int = Field(1, ge=1, le=10_000)
    min_confidence: float = Field(0, ge=0, le=1)
    dwell: float = Field(0, ge=0, le=LONGEST_STEP)
    rest: Any = None
    false_activations: float | None = Field(None, ge=0)
    context: Literal["past"] | None = None
    choose: bool = False
    error_rate: float | None = Field(None, gt=0, lt=1)
    adapt: Literal["online"] | None = None


def check_usable(model: Model, reading: ReadingOptions, rules: Rules) -> None:
    """Refuse what cannot work with any stream. `reading` holds only the flags that the user gave."""
    if model.aligned:
        raise InputError(
            "This model is aligned: it needs all of a person's trials at once, so it cannot decode a stream. "
            "Search again without --align; --adapt online then learns the person as the stream goes on."
        )
    if rules.adapt:
        check_adaptable(model)
    if reading.step and reading.step > LONGEST_STEP:
        raise InputError(f"--step {reading.step:g} is longer than a day. It is in seconds.")
    if rules.on_events and reading.step:
        raise InputError("--step slides the windows, and events place them. Give only one of the two.")
    if rules.error_rate and not rules.choose:
        raise InputError("--error-rate says when --choose may stop. Add that flag, or leave --error-rate out.")
    if rules.choose and (rules.smooth > 1 or rules.context):
        raise InputError("--smooth and --context would mix the flashes that --choose tells apart. Leave them out.")
    if rules.choose:
        model.decisions.chooser(rules.error_rate, lambda _: None)


def with_stimuli(reading: ReadingOptions, model: Model, rules: Rules) -> ReadingOptions:
    """The reading flags with, for `choose`, each stimulus among the events that count."""
    choices = model.decisions.choices
    if not (rules.choose and choices):
        return reading
    return reading.model_copy(update={"events": {name: name for name in choices.stimuli} | (reading.events or {})})


class Decider:
    """Decides on each window that `windows` cuts from the pieces pushed into it."""

    def __init__(
        self, model: Model, stream: Description, reading: ReadingOptions, rules: Rules, notify: Notify
    ) -> None:
        self.model = copy.copy(model)
        self.model.committee = Served(model.committee, model.layout, model.personal or bool(rules.adapt))
        if rules.adapt:
            self.model = self.model.online()
        self.windows = Windows(stream, model.layout, reading, rules.on_events, self.model.watch(), notify)
        settings = rules.model_dump(include={"smooth", "min_confidence", "dwell", "rest", "false_activations"})
        self._outputs = list(model.task.outputs)
        self._over_time = model.decisions.stream(
            self._outputs if model.task.has_classes else None,
            self.windows.step,
            context=bool(rules.context),
            notify=notify,
            **settings,
        )
        self._selections = Selections(model, rules, notify) if rules.choose else None
        self.learnt = 0
        """How many windows the model has learnt from."""
        self._adapts, self._faults = bool(rules.adapt), 0
        keep_freed_memory()
        # A model's first call builds its filters, which would delay the first decision.
        self.model.classify(Trials(probe_trials(model.layout, 1)), learn=False)

    def due(self) -> Iterator[tuple[int, Decision]]:
        """Each decision that can be made, with the index of its last sample. The caller may stop and ask again."""
        for window in self.windows.due():
            # Overlapping windows repeat their samples, and would count as more evidence than they are.
            learns = self._adapts and window.teaches
            try:
                answer = self.model.classify(Trials(window.signal[None]), learn=learns)[0]
            except InputError:
                self.windows.health.broken(window.onset, "values too far from the training data's scale")
                continue
            self.learnt += learns
            decisions = [self._decision(window, answer)]
            if self._selections:
                decisions = self._selections.flashed(window, answer, decisions[0])
            yield from ((window.last, decision) for decision in decisions)
        if self._selections and self._selections.has_paused(self.windows.latest_onset):
            yield from self.finish()

    def finish(self) -> Iterator[tuple[int, Decision]]:
        """The choice of the selection that is under way, if there is one."""
        for decision in self._selections.ended() if self._selections else ():
            yield self.windows.received - 1, decision

    def _decision(self, window: Window, answer: np.ndarray) -> Decision:
        if self._faults != self.windows.health.faults:
            self._faults = self.windows.health.faults
            self._over_time.restart()
        index, smoothed = self._over_time.push(answer)
        if self.model.task.has_classes:
            by_class = dict(zip(self._outputs, smoothed.tolist(), strict=True))
            prediction = None if index is None else self._outputs[index]
            return Decision(window.onset, prediction, by_class, window.health, window.event)
        low = high = None
        if "intervals" in self.model.findings:
            low, high = (self._named(end[0]) for end in self.model.interval(smoothed[None]))
        return Decision(window.onset, self._named(smoothed), {}, window.health, window.event, low, high)

    def _named(self, values: np.ndarray) -> Any:
        return float(values[0]) if len(values) == 1 else dict(zip(self._outputs, values.tolist(), strict=True))


class Selections:
    """Adds the flashes of each selection up to a choice."""

    def __init__(self, model: Model, rules: Rules, notify: Notify) -> None:
        self._chooser, choices = model.decisions.chooser(rules.error_rate, notify), model.decisions.choices
        assert choices is not None
        self._stimuli, self._pause, self._notify = choices.stimuli, choices.pause, notify
        self._last: Decision | None = None
        self._unknown: set[str | None] = set()

    def flashed(self, window: Window, probabilities: np.ndarray, decision: Decision) -> list[Decision]:
        """The flash's `decision`, with a choice if that is now sure, after any choice that a pause has ended."""
        names = [window.item] if window.item else [str(window.event), *str(window.event).split("/")]
        stimulus = next((name for name in map(stimulus_name, names) if window.item or name in self._stimuli), None)
        if stimulus is None:
            if window.event not in self._unknown:
                self._notify(
                    f"The event {window.event!r} is none of the stimuli {listed(self._stimuli)}: it chooses nothing."
                )
            self._unknown.add(window.event)
            return [decision]
        ended = self.ended() if self.has_paused(window.onset) else []
        self._last = decision
        return [*ended, replace(decision, choice=self._chooser.push(stimulus, probabilities, window.onset))]

    def has_paused(self, onset: float) -> bool:
        return bool(self._pause and self._last and onset - self._last.onset > self._pause)

    def ended(self) -> list[Decision]:
        last, choice, self._last = self._last, self._chooser.finish(), None
        return [Decision(last.onset, None, health=last.health, choice=choice)] if last and choice else []
