"""What a model of each person's own would reach: the ceiling beside the figure for new people."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.kernel_ridge import KernelRidge

from autotransfer.analysis.adaptation.calibration_trials import overlaps
from autotransfer.analysis.study import Question, Study, questions
from autotransfer.candidates.heads.config import HeadConfig, exact_heads
from autotransfer.candidates.heads.view import latents
from autotransfer.selection.estimate import describe
from autotransfer.trials.sampling import codes_of, rows_of_each
from autotransfer.trials.weights import trial_weights

MOST_PEOPLE, MOST_TRIALS, MOST_HEADS = 100, 500, 3
BLOCKS, FEWEST_OF_A_CLASS, FEWEST_VALUES = 4, 4, 40
# Against a kernel whose mean diagonal is 1.
RIDGE = 0.5


@questions.register("within_person")
class WithinPerson(Question):
    """A ridge on the features of the heaviest heads, fitted to all but one of a person's blocks and scored on that."""

    keys = ("within_person",)

    def measure(self, study: Study) -> dict[str, Any] | None:
        data, results = study.data, study.results
        people = rows_of_each(data.subject)
        people = [
            rows[:: math.ceil(len(rows) / MOST_TRIALS)] for rows in people[:: math.ceil(len(people) / MOST_PEOPLE)]
        ]
        cut = class_blocks if data.task.has_classes else value_blocks
        blocks = [(rows, block) for rows in people if (block := cut(data.target[rows], data.session[rows])) is not None]
        if 2 * len(blocks) <= len(people):
            return None
        scored = np.sort(np.concatenate([rows for rows, _ in blocks]))
        everyone, seed = np.unique(data.subject[scored]).tolist(), results.search.settings.seed
        features = [(latents(data, head, everyone, scored, seed).numpy(), weight) for head, weight in _heads(study)]
        answers = np.zeros((1, len(data.target), data.task.width))
        for rows, block in blocks:
            places = np.searchsorted(scored, rows)
            kernel = np.sum([weight * _kernel(z[places]) for z, weight in features], axis=0)
            answers[0, rows] = own_answers(
                kernel, data.target[rows], block, overlaps(study.trials, rows, rows), data.task.width
            )
        weights = np.zeros(len(data.target))
        weights[scored] = trial_weights(data.target[scored], codes_of(data.subject[scored]))
        scorer = results.scorer
        own, new = (
            describe(scorer.reweighted(each, weights), data.task.bounds, scorer.subject_weights(weights))
            for each in (answers, results.estimated)
        )
        return own | {"zero_shot": new["mean"]}


def class_blocks(label: np.ndarray, session: np.ndarray) -> np.ndarray | None:
    """Each of a person's trials' block, or None if they have too few. No run of one class is cut in two."""
    run = np.concatenate([[0], ((np.diff(label) != 0) | (np.diff(session) != 0)).cumsum()])
    runs = pd.Series(run).groupby(label)
    if runs.ngroups < 2 or runs.nunique().min() < 2 or runs.size().min() < FEWEST_OF_A_CLASS:
        return None
    sessions = pd.crosstab(session, label)
    if len(sessions) > 1 and sessions.all(axis=None):
        return codes_of(session) * min(BLOCKS, len(sessions)) // len(sessions)
    count = min(BLOCKS, runs.nunique().min())
    return np.asarray((runs.rank("dense") - 1) * count // runs.transform("nunique"), int)


def value_blocks(values: np.ndarray, session: np.ndarray) -> np.ndarray | None:
    """Each of a person's trials' block, a stretch of every session, or None if there is too little to learn from."""
    if len(values) < FEWEST_VALUES or not np.ptp(values, axis=0).any():
        return None
    sessions = pd.Series(session).groupby(session)
    return np.asarray(sessions.cumcount() * BLOCKS // sessions.transform("size"))


def own_answers(
    kernel: np.ndarray, target: np.ndarray, block: np.ndarray, overlapping: np.ndarray, width: int
) -> np.ndarray:
    """(trials, width): each block's answers, from the trials that are not in it and do not overlap it."""
    is_class = target.dtype.kind != "f"
    wanted, answers = np.eye(width)[target] if is_class else target, np.zeros((len(target), width))
    for index in np.unique(block):
        test = block == index
        train = ~test & ~overlapping[:, test].any(1)
        if not train.any():
            continue
        weights = 1 / np.bincount(target[train])[target[train]] if is_class else np.ones(train.sum())
        mean = np.average(wanted[train], 0, weights)
        ridge = KernelRidge(RIDGE, kernel="precomputed")
        ridge.fit(kernel[np.ix_(train, train)], wanted[train] - mean, weights / weights.mean())
        answers[test] = mean + ridge.predict(kernel[np.ix_(test, train)])
    return answers


def _heads(study: Study) -> list[tuple[HeadConfig, float]]:
    """The selected model's heaviest heads that read no label, with their shares. Covariances stand in for none."""
    results = study.results
    weights = results.entered[study.selected].weights("adapted") or dict.fromkeys(results.members(study.selected), 1.0)
    voters = {study.recipe(name): weight for name, weight in weights.items() if weight}
    heads = [(head, voters[head]) for head in exact_heads(voters) if not head.uses_labels]
    kept = sorted(heads, key=lambda each: -each[1])[:MOST_HEADS] or [(HeadConfig(), 1.0)]
    return [(head, weight / sum(w for _, w in kept)) for head, weight in kept]


def _kernel(z: np.ndarray) -> np.ndarray:
    z = z - z.mean(0, dtype=float)
    return np.asarray(z @ z.T / (np.square(z).sum(1).mean() + 1e-30))
