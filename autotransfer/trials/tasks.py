"""What is predicted: a class, or continuous values. A task owns the loss, the score, chance, and how outputs pool.

Three arrays recur. A `target` is class indices (trials,), or values (trials, outputs). `scores` (trials, outputs) are
what a decoder gives and a stack adds up: logits, or values. `answers` are what is stored and shown: probabilities, or
values.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from autotransfer.trials.sampling import codes_of, rows_of_each
from autotransfer.trials.trials import Trials

if TYPE_CHECKING:
    from torch import Tensor

# The smallest probability whose logarithm is taken: about the smallest of single precision.
FLOOR = 1e-37
# A class that no training subject has stays this far below the logits of the others.
ABSENT_LOGIT = -20.0
# As scikit-learn has it for single precision, so that one confident mistake does not outvote a person's other trials.
SMALLEST_VOTE = float(np.finfo(np.float32).eps)

Ends = Sequence[np.ndarray]
"""The low and the high ends of intervals, or nothing."""


@dataclass(frozen=True)
class Task(ABC):
    """`outputs` are the classes, sorted, or the names of the continuous values."""

    outputs: tuple[Any, ...]

    name: ClassVar[str]
    measure: ClassVar[str]
    """What `score` is called in files."""
    has_classes: ClassVar[bool]
    bounds: ClassVar[tuple[float, float]]
    """The lowest and the highest `score`."""

    @property
    def width(self) -> int:
        return len(self.outputs)

    @property
    def class_count(self) -> int:
        """0 for continuous values."""
        return self.width if self.has_classes else 0

    @property
    @abstractmethod
    def chance(self) -> float:
        """The score of a model that has learnt nothing."""

    @abstractmethod
    def encode(self, y: np.ndarray) -> np.ndarray:
        """The target of trials that are labelled `y`."""

    @abstractmethod
    def answers(self, scores: np.ndarray) -> np.ndarray:
        """Turn scores into answers."""

    @abstractmethod
    def scores(self, answers: np.ndarray) -> np.ndarray:
        """Turn answers back into scores."""

    @abstractmethod
    def loss(self, scores: "Tensor", target: "Tensor") -> "Tensor":
        """Each trial's loss, (trials,). Values should come in units of their spread."""

    @abstractmethod
    def score(self, target: np.ndarray, answers: np.ndarray, known: np.ndarray) -> float:
        """How well one person's trials were answered. `known` is the target of the training people."""

    @abstractmethod
    def of_person(self, answers: np.ndarray) -> np.ndarray:
        """One answer, (outputs,), from those for all of a person's trials."""

    @abstractmethod
    def columns(self, answers: np.ndarray, target: np.ndarray | None = None, ends: Ends = ()) -> dict[str, np.ndarray]:
        """The answers as the columns of a table, beside the target and the intervals' `ends` where those are given."""

    def by_subject(
        self, target: np.ndarray, answers: np.ndarray, subject: np.ndarray, known: np.ndarray
    ) -> dict[str, float]:
        """Each subject's `score`, under their name as text."""
        return {name: self.score(target[rows], answers[rows], known) for name, rows in rows_by_name(subject).items()}

    def pool(self, answers: Sequence[np.ndarray], weights: Sequence[float] | None = None) -> np.ndarray:
        """Several members' answers as one: the weighted sum of their scores or, without weights, their mean."""
        if weights is None:
            return np.mean(answers, axis=0)
        return self.answers(np.sum([w * self.scores(each) for w, each in zip(weights, answers, strict=True)], axis=0))


class Classification(Task):
    """Scored by balanced accuracy."""

    name, measure, has_classes, bounds = "classification", "balanced_accuracy", True, (0.0, 1.0)

    @property
    def chance(self) -> float:
        return 1 / self.width

    def encode(self, y: np.ndarray) -> np.ndarray:
        """A class that is not among the outputs gets an index of its own after them."""
        known = {name: index for index, name in enumerate(self.outputs)}
        names, inverse = np.unique(y, return_inverse=True)
        return np.array([known.get(name, self.width + place) for place, name in enumerate(names.tolist())])[inverse]

    def answers(self, scores: np.ndarray) -> np.ndarray:
        odds = np.exp(scores - scores.max(-1, keepdims=True))
        return odds / odds.sum(-1, keepdims=True)

    def scores(self, answers: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(answers, FLOOR, dtype=np.float64))

    def loss(self, scores: "Tensor", target: "Tensor") -> "Tensor":
        return -scores.log_softmax(-1).gather(-1, target[..., None])[..., 0]

    def score(self, target: np.ndarray, answers: np.ndarray, known: np.ndarray) -> float:
        return balanced_accuracy(target, answers.argmax(1))

    def of_person(self, answers: np.ndarray) -> np.ndarray:
        return self.answers(np.log(answers.astype(float).clip(SMALLEST_VOTE)).mean(0))

    def columns(self, answers: np.ndarray, target: np.ndarray | None = None, ends: Ends = ()) -> dict[str, np.ndarray]:
        classes = np.array(self.outputs)
        named = ({} if target is None else {"label": classes[target]}) | {"prediction": classes[answers.argmax(1)]}
        return named | {f"p_{name}": own for name, own in zip(classes, answers.T.round(8), strict=True)}


class Regression(Task):
    """Scored by skill: 1 − the mean absolute error ÷ that of answering the training people's median.

    It is averaged over the outputs. Where a person's target does not vary, their trials are averaged into one answer,
    and the divisor is the training people's own error about their median: that person's may be nothing at all.
    """

    name, measure, has_classes, bounds = "regression", "skill", False, (-np.inf, 1.0)

    @property
    def chance(self) -> float:
        return 0.0

    def encode(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(y, np.float32).reshape(len(y), self.width)

    def answers(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def scores(self, answers: np.ndarray) -> np.ndarray:
        return answers.astype(np.float64)

    def loss(self, scores: "Tensor", target: "Tensor") -> "Tensor":
        return (scores - target).square().mean(-1) / 2

    def score(self, target: np.ndarray, answers: np.ndarray, known: np.ndarray) -> float:
        return skill(target, answers, *median_and_spread(known))

    def by_subject(
        self, target: np.ndarray, answers: np.ndarray, subject: np.ndarray, known: np.ndarray
    ) -> dict[str, float]:
        usual = median_and_spread(known)
        return {name: skill(target[rows], answers[rows], *usual) for name, rows in rows_by_name(subject).items()}

    def of_person(self, answers: np.ndarray) -> np.ndarray:
        return answers.mean(0)

    def columns(self, answers: np.ndarray, target: np.ndarray | None = None, ends: Ends = ()) -> dict[str, np.ndarray]:
        kinds = dict(zip(("target", "prediction", "low", "high"), (target, answers, *ends), strict=False))
        return {
            kind + f"_{name}" * (self.width > 1): values[:, place].astype(np.float32)
            for place, name in enumerate(self.outputs)
            for kind, values in kinds.items()
            if values is not None
        }


TASKS: dict[str, type[Task]] = {kind.name: kind for kind in (Classification, Regression)}


def task_of(trials: Trials) -> Task:
    """The task that labelled trials pose."""
    assert trials.y is not None
    kind = TASKS[trials.task]
    return kind(tuple(np.unique(trials.y).tolist()) if kind.has_classes else trials.output_names)


def balanced_accuracy(label: np.ndarray, prediction: np.ndarray) -> float:
    """The mean recall of the classes that occur in `label`.

    A search asks thousands of times, and scikit-learn's takes over thirty times as long (`benchmarks.libraries`).
    """
    index = codes_of(label)
    return float(np.mean(np.bincount(index, label == prediction) / np.bincount(index)))


def skill(target: np.ndarray, answers: np.ndarray, median: np.ndarray, spread: np.ndarray) -> float:
    """One person's skill, as `Regression` defines it. `median` and `spread` are the training people's, by output."""
    constant = np.ptp(target, axis=0) == 0
    error = np.where(constant, np.abs(answers.mean(0) - target[0]), np.abs(answers - target).mean(0))
    divisor = np.where(constant, spread, np.abs(target - median).mean(0))
    return float(np.mean(1 - error / np.maximum(divisor, np.finfo(np.float32).eps)))


def median_and_spread(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By output: the median of the values, and the mean error of always answering it."""
    median = np.median(known, axis=0)
    return median, np.abs(known - median).mean(0)


def rows_by_name(subject: np.ndarray) -> dict[str, np.ndarray]:
    """Each subject's rows, in order, under their name as text."""
    names, index = np.unique(subject, return_inverse=True)
    return dict(zip(map(str, names), rows_of_each(index), strict=False))


def by_subject(label: np.ndarray, prediction: np.ndarray, subject: np.ndarray) -> dict[str, float]:
    """Balanced accuracy of each subject, under their name as text."""
    return {name: balanced_accuracy(label[rows], prediction[rows]) for name, rows in rows_by_name(subject).items()}
