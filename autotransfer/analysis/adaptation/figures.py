"""What each way of use was worth on new people, as summary.json has it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.adaptation.attempts import NewPerson
from autotransfer.analysis.adaptation.blends import HARD, Choice, Choices
from autotransfer.analysis.adaptation.calibration_trials import BLOCK_SHARE, LATER_TRIALS, OTHER_SESSION
from autotransfer.analysis.adaptation.streams import SKEWED
from autotransfer.models.adapters.base import CALIBRATED, ONLINE, UNLABELLED
from autotransfer.models.intervals import fit_intervals
from autotransfer.selection.estimate import reach
from autotransfer.trials.tasks import Task

# A person is clearly worse off who loses this much, and over twice the standard error that their trials give.
CLEAR_LOSS = 0.05
SMALLEST_GAIN = 0.01
FLATTERS = (
    "The calibrated figures flatter: calibration trials and scored trials come from one unbroken block of a class, or "
    "from a session or file that holds no other class, so a labelled trial gives away its block and not only its "
    "class. Record each class in several blocks, or a second session, for figures that hold."
)


@dataclass(frozen=True)
class Figures:
    """`choices_for` gives what a person is scored with, and `describe` makes a figure of people's scores."""

    people: Sequence[NewPerson]
    choices_for: Callable[[NewPerson], Choices]
    describe: Callable[[pd.Series], dict[str, Any]]
    task: Task

    def all(self) -> dict[str, Any]:
        curve = [self._point(count) for count in self._counts()]
        hard = {
            stream: {"zero_shot": self._figure(stream), way: self._figure(stream, way)}
            for way, streams in HARD.items()
            for stream in streams
            if self._having(stream)
        }
        worse = {way: self._worse(way) for way in (UNLABELLED, ONLINE)}
        return {
            "zero_shot": self._figure(UNLABELLED),
            UNLABELLED: self._figure(UNLABELLED, UNLABELLED),
            **({SKEWED: self._figure(SKEWED, UNLABELLED)} if self.task.has_classes else {}),
            ONLINE: self._figure(ONLINE, ONLINE),
            CALIBRATED: curve,
            "hard": hard,
            "worse": worse | ({CALIBRATED: max(point["worse"] for point in curve)} if curve else {}),
            "warnings": [FLATTERS] * any(point["same_block"] for point in curve),
        }

    def intervals(self) -> dict[str, Any]:
        """Those of continuous values after each amount of calibration."""
        fitted = {}
        for key in (f"{CALIBRATED}/{count}" for count in self._counts() if not self.task.has_classes):
            people = self._having(key)
            truth = [person.attempts[key].target for person in people]
            values = np.concatenate([self._logits(person, key, key) for person in people])
            subject = np.repeat(np.arange(len(people)), [len(own) for own in truth])
            fitted[key] = fit_intervals(np.concatenate(truth), values, subject)
        return fitted

    def _counts(self) -> list[int]:
        """A point of the curve must stand for most of the people."""
        counts = sorted({count for person in self.people for count in person.splits})
        return [count for count in counts if 2 * len(self._having(f"{CALIBRATED}/{count}")) > len(self.people)]

    def _point(self, count: int) -> dict[str, Any]:
        key = f"{CALIBRATED}/{count}"
        splits = [person.splits[count] for person in self._having(key)]
        before, after = self._figure(key), self._figure(key, key)
        gains = np.array([after["subjects"][name] - score for name, score in before["subjects"].items()])
        in_block = bool(np.mean([split.in_block for split in splits]) > BLOCK_SHARE)
        clear = gains.mean() > max(SMALLEST_GAIN, reach(gains, np.ones(len(gains)), False))
        seconds = [split.seconds for split in splits if split.seconds]
        amount = {"trials": count, "seconds": float(np.median(seconds)) if seconds else None}
        return ({"trials_per_class": count} if self.task.has_classes else amount) | {
            "before": before,
            "after": after,
            "scored_on": OTHER_SESSION if all(split.scored_on == OTHER_SESSION for split in splits) else LATER_TRIALS,
            "same_block": in_block,
            "worse": self._worse(key),
            "worthwhile": bool(clear and not in_block and after["interval"][0] > self.task.chance),
        }

    def _having(self, key: str) -> list[NewPerson]:
        return [person for person in self.people if key in person.attempts]

    def _logits(self, person: NewPerson, key: str, way: str | None) -> np.ndarray:
        attempt = person.attempts[key]
        return attempt.before if way is None else attempt.blended(*self.choices_for(person).get(way, Choice()))

    def _figure(self, key: str, way: str | None = None) -> dict[str, Any]:
        """On the attempts at `key`, with the choice for `way`, or else zero-shot."""
        scores = {one.name: one.attempts[key].score(self._logits(one, key, way)) for one in self._having(key)}
        return self.describe(pd.Series(scores).sort_index())

    def _worse(self, key: str) -> int:
        count = 0
        for person in self._having(key):
            attempt = person.attempts[key]
            changes = attempt.merits(self._logits(person, key, key)) - attempt.merits(attempt.before)
            count += -changes.sum() >= max(CLEAR_LOSS, 2 * changes.std() * np.sqrt(len(changes)))
        return int(count)
