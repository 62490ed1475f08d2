"""Choose how to adapt in each way of use, and measure that choice on people who had no part in it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.adaptation.attempts import SKEWED, Attempt, NewPerson
from autotransfer.analysis.adaptation.calibration_trials import BLOCK_SHARE, COUNTS, LATER_TRIALS, OTHER_SESSION
from autotransfer.models.adapters.base import CALIBRATED, COMBINED, ONLINE, UNLABELLED
from autotransfer.models.person import ZERO_SHOT, Blend
from autotransfer.selection.estimate import describe
from autotransfer.selection.stacking import stack_weights

LEFT_ALONE: Blend = {ZERO_SHOT: 1.0}
FITTED_TRIALS = 2000
# The people are split into this many groups of folds, and each group is scored with the others' choice.
GROUPS = 6
FLATTERS = (
    "The calibrated figures flatter: calibration trials and scored trials come from one unbroken block of a class, so "
    "a labelled trial gives away its block and not only its class. Record each class in several blocks, or a second "
    "session, for figures that hold."
)

Blends = dict[str, Blend]


def choose_blend(attempts: Sequence[Attempt]) -> Blend:
    """The adapters' weights that predict best over these attempts, or none unless they classify better than without.

    Better means by more than the gain's standard error, as a small gain on these people is often a loss on others.
    """
    if not attempts:
        return LEFT_ALONE
    names = [name for name in attempts[0].logits if all(name in attempt.logits for attempt in attempts)]
    rng, most = np.random.default_rng(0), max(1, FITTED_TRIALS // len(attempts))
    rows = [rng.permutation(len(attempt.label))[:most] for attempt in attempts]
    drawn = list(zip(attempts, rows, strict=True))
    logits = np.stack([np.concatenate([attempt.logits[name][own] for attempt, own in drawn]) for name in names])
    usable = np.isfinite(logits).all((1, 2))
    weights = stack_weights(logits[usable], np.concatenate([attempt.label[own] for attempt, own in drawn]))
    names = [name for name, kept in zip(names, usable, strict=True) if kept]
    blend = {name: float(f"{weight:.4g}") for name, weight in zip(names, weights, strict=True) if weight}
    gains = np.array([attempt.score(blend) - attempt.score(LEFT_ALONE) for attempt in attempts])
    return blend if gains.mean() > gains.std() / np.sqrt(max(1, len(gains) - 1)) else LEFT_ALONE


def choose_blends(
    people: Sequence[NewPerson], ways: Sequence[str] = (UNLABELLED, ONLINE, CALIBRATED, COMBINED)
) -> Blends:
    """A blend for each way of use and number of labelled trials. `unlabelled` must also serve skewed recordings."""
    keys = dict.fromkeys(key for person in people for key in person.attempts if key.partition("/")[0] in ways)
    return {key: choose_blend(attempts_at(people, key)) for key in keys}


def attempts_at(people: Sequence[NewPerson], key: str) -> list[Attempt]:
    keys = (UNLABELLED, SKEWED) if key == UNLABELLED else (key,)
    return [person.attempts[each] for person in people for each in keys if each in person.attempts]


def blends_without_each(people: Sequence[NewPerson]) -> Callable[[NewPerson], Blends]:
    """For each person, the blends that were chosen without anyone of their fold."""
    ways = (UNLABELLED, ONLINE, CALIBRATED)
    groups = {person.fold % GROUPS for person in people}
    chosen = {group: choose_blends([one for one in people if one.fold % GROUPS != group], ways) for group in groups}
    return lambda person: chosen[person.fold % GROUPS]


def figures(people: Sequence[NewPerson], blends_for: Callable[[NewPerson], Blends]) -> dict[str, Any]:
    """The `adaptation` of summary.json."""

    def figure(among: Sequence[NewPerson], key: str, blend_key: str | None) -> dict[str, Any]:
        scores = {
            person.name: person.attempts[key].score(blends_for(person).get(blend_key or "", LEFT_ALONE))
            for person in among
        }
        return describe(pd.Series(scores).sort_index())

    calibrated, flatters = [], False
    for count in COUNTS:
        able, key = [person for person in people if count in person.splits], f"{CALIBRATED}/{count}"
        # A point of the curve must stand for most of the people.
        if 2 * len(able) > len(people):
            splits = [person.splits[count] for person in able]
            in_block = bool(np.mean([split.in_block for split in splits]) > BLOCK_SHARE)
            flatters |= in_block
            calibrated.append(
                {
                    "trials_per_class": count,
                    "before": figure(able, key, None),
                    "after": figure(able, key, key),
                    "scored_on": OTHER_SESSION if all(s.scored_on == OTHER_SESSION for s in splits) else LATER_TRIALS,
                    "same_block": in_block,
                }
            )
    return {
        "zero_shot": figure(people, UNLABELLED, None),
        "unlabelled": figure(people, UNLABELLED, UNLABELLED),
        "skewed": figure(people, SKEWED, UNLABELLED),
        "online": figure(people, ONLINE, ONLINE),
        "calibrated": calibrated,
        "warnings": [FLATTERS] if flatters else [],
    }
