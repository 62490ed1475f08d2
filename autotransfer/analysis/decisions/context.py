"""Learn how classes follow each other, measure what that adds, and notice where it is only the protocol."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from autotransfer.analysis.decisions.answers import Answers
from autotransfer.models.decisions import context as model
from autotransfer.models.decisions.context import WAYS, Chain, Context
from autotransfer.models.decisions.runs import RECORDING, Runs, numbered
from autotransfer.trials.sampling import cells_of, evenly_spaced

# Weights are fitted to this many trials at most, and held towards the plain chain's by this penalty.
FITTED_TRIALS, PENALTY, ITERATIONS = 6000, 30.0, 30
# Context has to add this much to be used. The neighbours' scores have weights for each pair of
# classes, so many classes get the chain alone.
SMALLEST_GAIN, MOST_CLASSES = 0.003, 12
# A new person's classes follow each other in their own way, so this share of the transitions is left to chance.
UNFORESEEN = 0.1
DRAWN_TRIALS = 3000
# A protocol shows in this share of the trials, changes or people.
MOSTLY = 0.8
PROTOCOL = (
    "Context (--context) would learn the protocol and not the person: {}. Its figures hold only where that protocol "
    "is repeated. Without --context the order of trials is not used."
)


def learn_context(answers: Answers, runs: Runs) -> tuple[Context, dict[str, Any]] | None:
    """The context to save, and the summary's `context` with an `example`. None unless trials follow each other."""
    if not runs.consecutive or (pd.Series(answers.label).groupby(answers.subject).nunique() == 1).all():
        return None
    everyone = np.ones(len(answers.label), bool)
    pairs, fixed = _pairs(answers, runs, everyone), fixed_protocol(answers, runs)
    lasting = np.trace(pairs) > pairs.sum(axis=0) @ pairs.sum(axis=1) / pairs.sum()
    dependent = stats.chi2_contingency(pairs + 0.5).pvalue < 0.01
    if runs.step is None and (fixed or not (lasting and dependent)):
        return None  # nothing shows that the rows are in the order of time
    alone = answers.accuracies(answers.probabilities.argmax(axis=1))
    scores, weights, said = dict.fromkeys(WAYS, alone), dict.fromkeys(WAYS), None
    if dependent:
        scores, weights, said = _tuned(answers, runs, lasting)
    if not fixed and not lasting and any(weights.values()):
        fixed = "the classes take turns more regularly than chance would have them"
    warning = fixed and PROTOCOL.format(fixed)
    found: dict[str, Any] = {way: answers.figure(scores[way]) for way in WAYS}
    found |= {"without": answers.figure(alone), "used": [way for way in WAYS if weights[way]], "protocol": warning}
    example = _example(answers, runs, alone, said) if said is not None and lasting and not fixed else None
    return Context(_chain(pairs), weights, runs.step, warning), found | {"step": runs.step, "example": example}


def _example(answers: Answers, runs: Runs, alone: np.ndarray, said: np.ndarray) -> dict[str, Any]:
    """The median subject's longest recording, for the report to draw. `said` are the classes given both sides."""
    median = np.argsort(alone, kind="stable")[len(alone) // 2]
    rows = runs.rows[answers.subject[runs.rows] == median]
    recording = numbered(answers.table.iloc[rows], RECORDING)
    rows = rows[recording == np.bincount(recording).argmax()][:DRAWN_TRIALS]
    timed = runs.step is not None and answers.table["onset"].iloc[rows].is_monotonic_increasing
    times = answers.table["onset"].to_numpy(float)[rows] if timed else np.arange(len(rows))
    drawn = {"seconds": times - times[0], "label": answers.label[rows], "both": said[rows]}
    drawn["alone"] = answers.probabilities[rows].argmax(axis=1)
    return {"subject": answers.subjects[median], "timed": timed} | {key: own.tolist() for key, own in drawn.items()}


def fixed_protocol(answers: Answers, runs: Runs) -> str | None:
    """What shows that an experimenter set the order of the classes, if anything does."""
    label, recording = answers.label[runs.rows], numbered(answers.table, RECORDING)[runs.rows]
    changes = label != np.roll(label, 1)
    first = np.flatnonzero(changes | (np.diff(recording, prepend=-1) != 0))
    blocks = pd.DataFrame({"label": label[first], "recording": recording[first]})
    blocks["length"] = np.diff(first, append=len(label))
    if len(blocks) <= (recording.max() + 1) / MOSTLY:
        return "each recording holds one class"
    orders = Counter(blocks.groupby("recording")["label"].agg(tuple))
    varied = len(answers.classes) > 2 or len(max(orders, key=len)) < 4 or changes.mean() > MOSTLY
    if varied and (orders.most_common(1)[0][1] >= max(2, MOSTLY * orders.total()) or _is_cyclic(blocks)):
        return "the classes come in a fixed order"
    length = pd.Series(np.repeat(blocks["length"].to_numpy(), blocks["length"]))
    usual = length.groupby(label).transform("median")
    if ((usual > 1) & ((length - usual).abs() <= usual / 4)).groupby(label).mean().median() >= MOSTLY:
        return "the classes come in blocks of a fixed length"
    return None


def _is_cyclic(blocks: pd.DataFrame) -> bool:
    """Whether the last two blocks' classes nearly always tell the next one's."""
    earlier = blocks.groupby("recording")["label"]
    triples = pd.DataFrame({"first": earlier.shift(2), "second": earlier.shift(1), "next": blocks["label"]}).dropna()
    counts = triples.value_counts().groupby(["first", "second"])
    # The first sight of a pair foretells nothing.
    return len(triples) >= 10 and bool((counts.max() - 1).sum() >= 0.9 * max((counts.sum() - 1).sum(), 10))


def _tuned(answers: Answers, runs: Runs, lasting: bool) -> tuple[dict[str, Any], dict[str, Any], np.ndarray]:
    """By way, the subjects' scores and the weights to save. Then each trial's class, given both sides.

    A subject is scored with what the other parts fitted and chose: no context, the plain chain, or fitted weights.
    """
    said = np.tile(answers.probabilities.argmax(axis=1), (len(WAYS), 3, 1))
    sample, people = answers.at_most(4 * FITTED_TRIALS), len(answers.subjects)
    for part in answers.parts():
        scored = part[answers.subject]
        used = scored | sample
        own = answers.where(used)
        evidence = model.sides(_chain(_pairs(answers, runs, ~scored)), own.probabilities, runs.where(used), "both")
        for place, way in enumerate(WAYS):
            features = model.features(own.probabilities, evidence[: place + 1])
            for row, kind in enumerate((_plain, _fitted), 1):
                said[place, row, scored] = (features[scored[used]] @ kind(own, features, ~scored[used], way)).argmax(
                    axis=1
                )
    own, scores, chosen = answers.where(sample), {}, {}
    evidence = model.sides(
        _chain(_pairs(answers, runs, np.ones_like(sample))), own.probabilities, runs.where(sample), "both"
    )
    for place, way in enumerate(WAYS):
        tried, option = np.array([answers.accuracies(each) for each in said[place]]), np.empty(people, int)
        for part in answers.parts():
            option[part] = _best(tried[:, ~part], lasting)
        scores[way], best = tried[option, np.arange(people)], (None, _plain, _fitted)[_best(tried, lasting)]
        features = model.features(own.probabilities, evidence[: place + 1])
        chosen[way] = None if best is None else best(own, features, np.ones(len(features), bool), way).tolist()
    return scores, chosen, said[-1, option[answers.subject], np.arange(len(answers.label))]


def _best(scores: np.ndarray, lasting: bool) -> int:
    """The row of (options, subjects) to use.

    Where classes last, any gain admits the chain. Fitted weights must win by two standard errors.
    """
    best = 0
    for row, errors in ((1, 0 if lasting else 1), (2, 2)):
        gains = scores[row] - scores[best]
        doubt = errors * stats.sem(gains) if len(gains) > 1 else 0
        best = row if gains.mean() - doubt > SMALLEST_GAIN else best
    return best


def _pairs(answers: Answers, runs: Runs, kept: np.ndarray) -> np.ndarray:
    """(classes, classes): how often each class was followed by each."""
    label, count = answers.label[runs.rows], len(answers.classes)
    follows = ~runs.starts & kept[runs.rows]
    return np.bincount((np.roll(label, 1) * count + label)[follows], minlength=count**2).reshape(count, count)


def _chain(pairs: np.ndarray) -> Chain:
    counts = pairs + 0.5
    shares, transitions = counts.sum(axis=1) / counts.sum(), counts / counts.sum(axis=1, keepdims=True)
    return Chain(((1 - UNFORESEEN) * transitions + UNFORESEEN * shares).tolist(), shares.tolist())


def _plain(answers: Answers, features: np.ndarray, kept: np.ndarray, way: str) -> np.ndarray:
    return model.chain_weights(len(answers.classes), way)


def _fitted(answers: Answers, features: np.ndarray, kept: np.ndarray, way: str) -> np.ndarray:
    """A logistic regression in which each person's classes weigh about the same, as it does in the score."""
    start, rows = _plain(answers, features, kept, way), np.flatnonzero(kept)
    if len(answers.classes) > MOST_CLASSES or not len(rows):
        return start
    rows = rows[evenly_spaced(len(rows), FITTED_TRIALS)]
    x, wanted = np.ascontiguousarray(features[rows].T), np.eye(len(answers.classes))[:, answers.label[rows]]
    cell = cells_of(answers.label[rows], answers.subject[rows])
    weight = 1 / (np.bincount(cell)[cell] + 5)
    weight /= weight.mean()
    # Steps are taken in whitened features, where a few dozen are enough.
    whiten = np.linalg.inv(np.linalg.cholesky(0.1 * x @ x.T + PENALTY * np.eye(len(x))))

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        change = whiten.T @ flat.reshape(start.shape)
        logits = (start + change).T @ x
        logits -= logits.max(axis=0)
        raised = np.exp(logits)
        total = raised.sum(axis=0)
        value = np.sum(weight * (np.log(total) - (logits * wanted).sum(axis=0))) + PENALTY / 2 * np.sum(change**2)
        return value, (whiten @ (x @ ((raised / total - wanted) * weight).T + PENALTY * change)).ravel()

    options = {"maxiter": ITERATIONS, "ftol": 1e-5}
    found = optimize.minimize(loss, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
    return start + whiten.T @ found.x.reshape(start.shape)
