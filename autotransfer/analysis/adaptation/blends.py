"""Choose how to adapt in each way of use: the adapters' weights, and how much evidence they need before they count."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from autotransfer.analysis.adaptation.attempts import LEAST_EVIDENCE, Attempt, NewPerson
from autotransfer.analysis.adaptation.streams import BLOCKS, LONG_REST, MISSING_CLASSES, MOSTLY_REST, ONE_CLASS
from autotransfer.models.adapters.base import CALIBRATED, COMBINED, ONLINE, UNLABELLED
from autotransfer.models.evidence import USUAL_LEAST, trust
from autotransfer.models.person import LEFT_ALONE, ZERO_SHOT, Blend
from autotransfer.selection.stacking import member_weights

FITTED_TRIALS = 2000
# The people are split into this many groups of folds, and each group is scored with the others' choice.
GROUPS = 4
HARD = {UNLABELLED: (ONE_CLASS, MISSING_CLASSES, MOSTLY_REST), ONLINE: (BLOCKS, LONG_REST)}
# On no hard stream may adapting lose more than this, less half the loss's standard error.
HARM = 0.025
# Among a dozen people that loss may be small by luck, so the mean trust in recordings of one class is limited too.
MOST_MISPLACED_TRUST = 0.15
# Of what is allowed, the most careful choice is taken that comes this near to the best.
NEAR_THE_BEST = 0.003
CLEARLY_BETTER = 0.015


class Choice(NamedTuple):
    blend: Blend = LEFT_ALONE
    least: float = USUAL_LEAST

    def score(self, attempt: Attempt) -> float:
        return attempt.score(attempt.blended(*self))


Choices = dict[str, Choice]


def fit_blend(attempts: Sequence[Attempt]) -> Blend:
    """The adapters' weights that predict best over these attempts, where they have some evidence."""
    names = [name for name in attempts[0].logits if all(name in attempt.logits for attempt in attempts)]
    if names == [ZERO_SHOT]:
        return LEFT_ALONE
    rng, most = np.random.default_rng(0), max(1, FITTED_TRIALS // len(attempts))
    enough = min(USUAL_LEAST, np.median([attempt.evidence.max() for attempt in attempts]))
    drawn = [(one, rng.permutation(np.flatnonzero(one.evidence >= enough))[:most]) for one in attempts]
    logits = np.stack([np.concatenate([attempt.logits[name][own] for attempt, own in drawn]) for name in names])
    target = np.concatenate([attempt.target[own] for attempt, own in drawn])
    usable = np.isfinite(logits).all((1, 2))
    if not usable[0]:
        return LEFT_ALONE
    weights = member_weights(logits[usable], target)
    names = [name for name, kept in zip(names, usable, strict=True) if kept]
    return {name: float(f"{weight:.6g}") for name, weight in zip(names, weights, strict=True) if weight}


def choose(people: Sequence[NewPerson], key: str) -> Choice:
    """What gains most on ordinary recordings while it does no harm on the hard ones, or else to leave the model alone.

    A gain must exceed its standard error, as a small gain on these people is often a loss on others.
    """
    ordinary = attempts_at(people, key)
    if not ordinary or (blend := fit_blend(ordinary)).keys() == {ZERO_SHOT}:
        return Choice()
    # Online, a stream of one class ends in the state that those trials give all at once.
    streams = (*HARD[UNLABELLED], *HARD[ONLINE]) if key == ONLINE else HARD.get(key, ())
    hard = [attempts for stream in streams if (attempts := attempts_at(people, stream))]
    leasts = np.array(LEAST_EVIDENCE if streams else [USUAL_LEAST])
    if streams and (lone := attempts_at(people, ONE_CLASS)):
        misplaced = [np.mean([trust(one.evidence, least).mean() for one in lone]) for least in leasts]
        if not len(leasts := leasts[np.array(misplaced) <= MOST_MISPLACED_TRUST]):
            return Choice()
    scale = sum(blend.values())
    best, gain, forgone = _without_harm(blend, ordinary, hard, leasts)
    # An adapter that allows for other class shares may need less evidence alone than in the blend.
    for name in sorted(ordinary[0].logits.keys() - {ZERO_SHOT}) if forgone > CLEARLY_BETTER and streams else ():
        alone, own, _ = _without_harm({name: 0.8 * scale, ZERO_SHOT: 0.2 * scale}, ordinary, hard, leasts)
        if own > gain + CLEARLY_BETTER:
            best, gain = alone, own
    return best


def _without_harm(
    blend: Blend, ordinary: list[Attempt], hard: list[list[Attempt]], leasts: np.ndarray
) -> tuple[Choice, float, float]:
    """The blend with its best least evidence, what that gains, and what more it would gain if harm were allowed."""
    gain, error = _gains(ordinary, blend, leasts)
    allowed = gain > error
    for attempts in hard:
        change, doubt = _gains(attempts, blend, leasts)
        allowed &= change - doubt / 2 > -HARM
    if not allowed.any():
        return Choice(), 0.0, gain.max()
    index = np.flatnonzero(allowed & (gain >= gain[allowed].max() - NEAR_THE_BEST))[-1]
    return Choice(blend, float(leasts[index])), gain[index], gain.max() - gain[index]


def _gains(attempts: Sequence[Attempt], blend: Blend, leasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each least evidence, the mean gain over leaving the model alone, and its standard error."""
    whole = Attempt.joined(attempts)
    alone, step = whole.logits[ZERO_SHOT], whole.blended(blend) - whole.logits[ZERO_SHOT]
    merits = np.stack([whole.merits(alone + trust(whole.evidence, least)[:, None] * step) for least in leasts])
    starts = np.cumsum([0, *(len(attempt.target) for attempt in attempts[:-1])])
    gains = len(attempts) * np.add.reduceat(merits - whole.merits(alone), starts, axis=1)
    return gains.mean(1), gains.std(1) / np.sqrt(max(1, len(attempts) - 1))


def choose_all(
    people: Sequence[NewPerson], ways: Sequence[str] = (UNLABELLED, ONLINE, CALIBRATED, COMBINED)
) -> Choices:
    """A choice for each way of use and number of labelled trials."""
    keys = dict.fromkeys(key for person in people for key in person.attempts if key.partition("/")[0] in ways)
    return {key: choose(people, key) for key in keys}


def attempts_at(people: Sequence[NewPerson], key: str) -> list[Attempt]:
    return [person.attempts[key] for person in people if key in person.attempts]


def choices_without_each(people: Sequence[NewPerson], saved: Choices) -> Callable[[NewPerson], Choices]:
    """For each person, what was chosen without anyone of their fold. If the `saved` model learns nothing, nothing."""
    keys = [key for key, choice in saved.items() if choice.blend != LEFT_ALONE and not key.startswith(COMBINED)]
    chosen = {}
    for group in {person.fold % GROUPS for person in people}:
        others = [person for person in people if person.fold % GROUPS != group]
        chosen[group] = {key: choose(others, key) for key in keys}
    return lambda person: chosen[person.fold % GROUPS]
