"""A trial's class in the light of its neighbours: a Markov chain, and the neighbours' scores as features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from autotransfer.models.decisions.runs import Runs

WAYS = ("past", "both")
# The neighbours' probabilities are averaged with weights that fade by these factors a trial.
FADING = np.array([0.0, 0.7, 0.95])
SMALLEST = 1e-4


@dataclass(frozen=True)
class Chain:
    """How the training people's classes followed each other."""

    transitions: list[list[float]]
    """(classes, classes): the probability of each next class."""
    shares: list[float]

    def backwards(self) -> "Chain":
        joint = (np.array(self.shares)[:, None] * self.transitions).T
        return Chain((joint / joint.sum(axis=1, keepdims=True)).tolist(), self.shares)

    @cached_property
    def _transitions(self) -> np.ndarray:
        return np.array(self.transitions)

    def blank(self) -> np.ndarray:
        """(1 + fadings, classes): the memory at a run's start. Its first row is the belief in the next class."""
        return np.vstack([self.shares, np.zeros((len(FADING), len(self.shares)))])

    def remember(self, memory: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """The memories (runs, 1 + fadings, classes) after one more trial of each run."""
        belief = memory[:, 0] * np.maximum(probabilities, SMALLEST)
        following = np.empty_like(memory)
        following[:, 0] = belief / belief.sum(axis=1, keepdims=True) @ self._transitions
        centred = probabilities[:, None] - 1 / len(self.shares)
        following[:, 1:] = FADING[:, None] * memory[:, 1:] + (1 - FADING[:, None]) * centred
        return following

    def evidence(self, memory: np.ndarray) -> np.ndarray:
        """Memories as features. Dividing by the class shares keeps rare classes from vanishing."""
        return np.concatenate([np.log(memory[:, :1] / self.shares), memory[:, 1:]], axis=1)

    def along(self, probabilities: np.ndarray, runs: Runs) -> np.ndarray:
        """(trials, 1 + fadings, classes): what the earlier trials of its run say of each trial."""
        before = np.tile(self.blank(), (len(probabilities), 1, 1))
        memory = before[: runs.starts.sum()].copy()
        for rows in runs.by_position():
            before[rows] = memory = memory[: len(rows)]
            memory = self.remember(memory, probabilities[rows])
        return self.evidence(before)


@dataclass(frozen=True)
class Context:
    """What a search learnt of neighbouring trials."""

    chain: Chain
    weights: dict[str, list[list[float]] | None]
    """For each way, (features, classes), or None where context was no help and changes nothing."""
    step: float | None
    protocol: str | None = None
    """The warning, if the training data followed a fixed protocol."""

    def whole(self, probabilities: np.ndarray, runs: Runs, way: str) -> np.ndarray:
        weights = self.weights[way]
        if weights is None:
            return probabilities
        return softmax(features(probabilities, sides(self.chain, probabilities, runs, way)) @ weights, axis=1)

    def push(self, memory: np.ndarray | None, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`whole` with the past, a trial at a time: the next memory, and the trial's probabilities."""
        memory = self.chain.blank()[None] if memory is None else memory
        weights, own = self.weights["past"], probabilities[None]
        answer = own if weights is None else softmax(features(own, [self.chain.evidence(memory)]) @ weights, axis=1)
        return self.chain.remember(memory, own), answer[0]


def sides(chain: Chain, probabilities: np.ndarray, runs: Runs, way: str) -> list[np.ndarray]:
    """The evidence of the earlier trials and, for `both`, of the later ones."""
    later = [chain.backwards().along(probabilities, runs.backwards())] if way == "both" else []
    return [chain.along(probabilities, runs), *later]


def features(probabilities: np.ndarray, evidence: list[np.ndarray]) -> np.ndarray:
    """(trials, features): a one, the trial's own log probabilities, and each side's evidence."""
    own = np.log(np.maximum(probabilities, SMALLEST))
    flat = [side.reshape(len(own), -1) for side in evidence]
    return np.hstack([np.ones((len(own), 1)), own - own.mean(axis=1, keepdims=True), *flat])


def chain_weights(classes: int, way: str) -> np.ndarray:
    """The weights that make `features` the hidden Markov model's posterior, and ignore the neighbours' scores."""
    side = [np.eye(classes), np.zeros((len(FADING) * classes, classes))]
    return np.vstack([np.zeros((1, classes)), np.eye(classes), *side * (1 + WAYS.index(way))])
