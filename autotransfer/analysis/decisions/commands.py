"""Measure what smoothing, a least confidence and a dwell time trade: false activations, misses and delay."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from autotransfer.analysis.decisions.answers import Answers
from autotransfer.models.decisions.commands import MISS_SECONDS, Commands, Rule, Setting, held, smoothed
from autotransfer.models.decisions.runs import Runs

REST = re.compile(r"rest(ing)?|relax(ed)?|idle|neutral|none|null|(hand.?)?at.?rest|no.?(motion|movement|gesture)", re.I)
SMOOTH_SECONDS, DWELL_SECONDS = (0, 0.1, 0.2, 0.3, 0.5, 1), (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1)
CONFIDENCES = (0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
RATES = (30, 20, 10, 5, 2, 1, 0.5, 0.2, 0.1)
LONGEST_STEP, MOST_WINDOWS = 1.0, 40_000


class Counts(NamedTuple):
    """What each rule gave each subject, as (rules, subjects)."""

    false: np.ndarray
    missed: np.ndarray
    delay: np.ndarray
    """Summed over the gestures that were found, in seconds."""
    minutes: np.ndarray
    """(subjects,): of rest."""
    gestures: np.ndarray
    """(subjects,)"""


def rest_class(classes: list[Any], label: np.ndarray, power: np.ndarray) -> int | None:
    """The class that is named as rest, or else one whose signal has under a quarter of every other's power."""
    if named := [index for index, name in enumerate(classes) if REST.fullmatch(str(name))]:
        return named[0]
    usual = pd.Series(power).groupby(label).median().sort_values()
    return int(usual.index[0]) if usual.iloc[0] < usual.iloc[1] / 4 else None


def learn_commands(answers: Answers, runs: Runs, step: float, rest: int) -> tuple[Commands, dict[str, Any]] | None:
    """The settings to save, and the summary's `commands`. None unless short windows follow each other in gestures."""
    label = answers.label[runs.rows]
    if step > LONGEST_STEP or (runs.starts | (label != np.roll(label, 1))).mean() > 0.4:
        return None
    smooths, dwells = (sorted({round(own / step) for own in each}) for each in (SMOOTH_SECONDS, DWELL_SECONDS))
    rules = [Rule(1 + more, least, dwell) for more, least, dwell in itertools.product(smooths, CONFIDENCES, dwells)]
    sample = answers.at_most(MOST_WINDOWS)
    counts = _count(answers.where(sample), runs.where(sample), step, rest, rules)
    if not counts.minutes.any() or not counts.gestures.any():
        return None
    everyone, people = np.ones(len(answers.subjects), bool), np.arange(len(answers.subjects))
    commands = Commands(rest, step, _frontier(counts, rules, everyone))
    others = [(part, Commands(rest, step, _frontier(counts, rules, ~part))) for part in answers.parts()]
    plain, curve = _outcome(counts, np.zeros(len(people), int)), []
    for rate in RATES:
        if rate >= plain["false_activations"] or rate < commands.settings[-1].false_activations:
            continue
        chosen = np.empty(len(people), int)
        for part, own in others:
            setting = own.setting_for(max(rate, own.settings[-1].false_activations))
            chosen[part] = rules.index(Rule(*setting[:3]))
        smooth, least, dwell = commands.setting_for(rate)[:3]
        rule = {"smooth": smooth, "min_confidence": least, "dwell": dwell * step}
        curve.append({"asked": rate} | rule | _outcome(counts, chosen))
    found = {"rest": answers.classes[rest], "step": step, "onsets": runs.step is not None}
    return commands, found | {"rest_minutes": float(counts.minutes.sum()), "plain": plain, "settings": curve}


def _count(answers: Answers, runs: Runs, step: float, rest: int, rules: list[Rule]) -> Counts:
    """Run each rule over the runs."""
    rows, starts, scored = _led_in(answers, runs, rest, max(rule.smooth + rule.dwell for rule in rules))
    label, who, people = answers.label[rows], answers.subject[rows], len(answers.subjects)
    resting, moving = scored & (label == rest), np.flatnonzero(scored & (label != rest))
    begins = (starts | (label != np.roll(label, 1)))[moving]
    first, mover = np.flatnonzero(begins), who[moving][begins]
    waited = np.arange(len(moving)) - first[np.cumsum(begins) - 1]
    false, missed, delay = np.zeros((3, len(rules), people))
    means = {windows: smoothed(answers.probabilities[rows], starts, windows) for windows in {r.smooth for r in rules}}
    best = {windows: (mean.argmax(axis=1), mean.max(axis=1)) for windows, mean in means.items()}
    for index, rule in enumerate(rules if len(moving) else ()):
        likeliest, confidence = best[rule.smooth]
        command = held(np.where(confidence >= rule.min_confidence, likeliest, rest), starts, rule.dwell, rest)
        fires = resting & (command != rest) & (starts | (command != np.roll(command, 1)))
        late = np.minimum.reduceat(np.where(command[moving] == label[moving], waited, np.inf), first)
        false[index] = np.bincount(who[fires], minlength=people)
        missed[index] = np.bincount(mover, np.isinf(late), people)
        delay[index] = np.bincount(mover, np.where(np.isinf(late), 0, late * step), people)
    minutes = np.bincount(who[resting], minlength=people) * step / 60
    return Counts(false, missed, delay, minutes, np.bincount(mover, minlength=people))


def _led_in(answers: Answers, runs: Runs, rest: int, windows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runs' rows, starts and which are scored, with some of the person's rest before each run that lacks it.

    A gesture that began with an empty memory would show none of the delay that smoothing brings.
    """
    resting = runs.rows[answers.label[runs.rows] == rest]
    rest_of = {person: rows.to_numpy() for person, rows in pd.Series(resting).groupby(answers.subject[resting])}
    pieces: list[tuple[np.ndarray, ...]] = []
    for run in np.split(runs.rows, np.flatnonzero(runs.starts)[1:]):
        own = rest_of.get(answers.subject[run[0]]) if answers.label[run[0]] != rest else None
        lead = run[:0] if own is None else own[(len(pieces) * windows + np.arange(windows)) % len(own)]
        position = np.arange(len(lead) + len(run))
        pieces.append((np.concatenate([lead, run]), position == 0, position >= len(lead)))
    rows, starts, scored = map(np.concatenate, zip(*pieces, strict=True))
    return rows, starts, scored


def _frontier(counts: Counts, rules: list[Rule], people: np.ndarray) -> list[Setting]:
    """From the cheapest setting on, each one that has fewer false activations than all the cheaper ones."""
    false, missed, delay = (values[:, people].sum(axis=1) for values in counts[:3])
    minutes, gestures = max(counts.minutes[people].sum(), 1e-9), max(counts.gestures[people].sum(), 1)
    # A standard error more, as the best of many rules was also lucky.
    rate, share = (false + np.sqrt(false + 1)) / minutes, missed / gestures
    late = delay / np.maximum(gestures - missed, 1)
    most = (1 + share.min()) / 2  # to miss half of what could be found is no control
    settings: list[Setting] = []
    for index in np.lexsort((rate, late + MISS_SECONDS * share)):
        if not settings or (rate[index] < settings[-1].false_activations and share[index] < most):
            settings.append(Setting._make([*rules[index], *(float(own[index]) for own in (rate, share, late))]))
    return settings


def _outcome(counts: Counts, chosen: np.ndarray) -> dict[str, float]:
    """What the subjects got together, each under the rule that `chosen` gives them."""
    false, missed, delay = (values[chosen, np.arange(len(chosen))].sum() for values in counts[:3])
    gestures = counts.gestures.sum()
    return {
        "false_activations": float(false / counts.minutes.sum()),
        "missed": float(missed / gestures),
        "delay": float(delay / max(gestures - missed, 1)),
    }
