"""What makes trials unfit for training, and what their owner should know before trusting a result."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.preparation.duplicates import copies
from autotransfer.trials.channel_names import is_auxiliary
from autotransfer.trials.trials import Trials
from autotransfer.trials.units import amplitudes
from autotransfer.trials.wild import is_wild, trial_power, wild_warning
from autotransfer.wording import counted, listed

FEW_TRIALS = 10
IMBALANCE = 5
ODD_AMPLITUDE = 30
LEAKING_COPIES = 3
# Of the largest eigenvalue of the channels' correlation. Rounding to 16 bits leaves an empty direction below this.
EMPTY_DIRECTION = 1e-7


class IncompleteError(InputError):
    """The trials are sound, and a model could classify them, but there is nothing to learn from."""


def check_for_training(trials: Trials) -> Trials:
    """Refuse trials that are unfit for training, or return them with warnings added and amplitudes noted."""
    y, subject = trials.y, trials.subject
    if y is None:
        raise IncompleteError(f"{trials.source} has no labels: 'y' is missing. Give one class a trial as y.")
    if subject is None:
        raise IncompleteError(
            f"{trials.source} does not say whose each trial is: 'subject' is missing. "
            "Give one name a trial, as subject in a file or as groups in Python."
        )
    repeats = [*_check_copies(trials, subject), *_check_overlaps(trials)]
    classes, class_of = np.unique(y, return_inverse=True)
    people, person_of = np.unique(subject, return_inverse=True)
    if len(classes) < 2:
        raise IncompleteError(f"{trials.source} has only one class, '{classes[0]}'. A classifier needs at least two.")
    if len(classes) > max(20, len(y) / 2):
        raise InputError(
            f"{trials.source} has {len(classes)} different labels in {len(y)} trials. "
            "y must hold classes, not measurements or trial numbers."
        )
    flat = trials.X.max(axis=2) == trials.X.min(axis=2)
    if flat.all() and trials.X.shape[2] > 1:
        raise InputError(f"{trials.source}: every channel of every trial is constant. Check how it was exported.")
    counts = np.zeros((len(people), len(classes)), int)
    np.add.at(counts, (person_of, class_of), 1)
    amplitude, wild = amplitudes(trials.X), is_wild(trial_power(trials.X))
    warnings = (
        *trials.warnings,
        *repeats,
        *wild_warning(trials, wild),
        *_lookalikes(classes, "classes"),
        *_lookalikes(people, "subjects"),
        *_class_warnings(counts, people, classes),
        *_channel_warnings(trials, flat, wild, people, person_of),
        *_amplitude_warnings(amplitude, people, person_of),
    )
    return replace(trials, amplitude=amplitude, warnings=tuple(dict.fromkeys(warnings)))


def _check_copies(trials: Trials, subject: np.ndarray) -> Iterator[str]:
    pairs = copies(trials.X)
    across = subject[pairs[:, 0]] != subject[pairs[:, 1]]
    owners = [tuple(sorted(pair)) for pair in subject[pairs[across]].tolist()]
    for (one, other), count in Counter(owners).most_common(3):
        rows = pairs[across][owners.index((one, other))]
        first, second = (f"trial {row}" if trials.file is None else trials.file[row] for row in rows)
        found = f"subjects {one} and {other} share {counted(count, 'identical trial')} ({first} and {second})"
        if count >= min(LEAKING_COPIES, (subject == one).sum(), (subject == other).sum()):
            raise InputError(
                f"{trials.source}: {found}. The same recording under two subjects leaks from training into test "
                "folds. Remove the duplicate, or give both one subject name."
            )
        yield f"The {found}. Remove the duplicate unless it is a coincidence."
    within = np.unique(pairs[~across, 1])
    if len(within):
        where = subject[within] if trials.file is None else trials.file[within]
        yield (
            f"Duplicates within a subject: {counted(len(within), 'trial')} ({listed(np.unique(where))}). "
            "They count twice in that subject's score."
        )


def _check_overlaps(trials: Trials) -> Iterator[str]:
    for (first, second), (one, other), seconds in trials.shared_signal:
        if trials.file is not None and not np.isin([first, second], trials.file).all():
            continue  # one of the two has been taken out since they were read
        found = f"{first} and {second} hold the same {seconds:.4g} s of signal"
        if one != other:
            raise InputError(
                f"{trials.source}: subjects {one} and {other} share a recording: {found}. One is a copy of the other, "
                "perhaps shifted or cropped, and leaks from training into test folds. Remove it, or give both one "
                "subject name."
            )
        yield f"The files {found}, which may count twice in the score of subject {one}."


def _lookalikes(names: np.ndarray, kind: str) -> Iterator[str]:
    spelt: dict[str, str] = {}
    for name in map(str, names):
        other = spelt.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(" ."), name)
        if other != name:
            yield f"'{other}' and '{name}' count as two {kind}. If they are one, spell them alike."


def _class_warnings(counts: np.ndarray, people: np.ndarray, classes: np.ndarray) -> Iterator[str]:
    """counts: (subjects, classes)."""
    lacking = [
        f"{person} (no {listed(classes[row == 0], 3)})"
        for person, row in zip(people, counts, strict=True)
        if not row.all()
    ]
    if ((counts > 0).sum(axis=1) == 1).all() and len(people) > 1:
        sizes = (f"{size} '{name}'" for name, size in zip(classes, (counts > 0).sum(axis=0), strict=True))
        yield f"Each subject has one class ({listed(sizes)}), so the sample is {len(people)} people, not their trials."
    elif lacking:
        yield f"Some subjects lack a class and are scored on those they have: {listed(lacking)}."
    few = [f"{person} ({n})" for person, n in zip(people, counts.sum(axis=1), strict=True) if n < FEW_TRIALS]
    if few:
        yield f"Some subjects have very few trials, so their scores are noisy: {listed(few)}."
    for column in np.flatnonzero(((counts > 0).sum(axis=0) == 1) & (len(people) > 1))[:5]:
        yield (
            f"Only subject {people[counts[:, column].argmax()]} has the class '{classes[column]}', so it cannot be "
            "both learnt and tested on a new person. Leave it out, or record it from more people."
        )
    totals = counts.sum(axis=0)
    if totals.max() >= IMBALANCE * totals.min():
        yield (
            f"The classes are heavily imbalanced: '{classes[totals.argmax()]}' has {totals.max()} trials and "
            f"'{classes[totals.argmin()]}' {totals.min()}. Training and scores weigh classes equally, "
            "but figures for the rare class are noisy."
        )


def _channel_warnings(
    trials: Trials, flat: np.ndarray, wild: np.ndarray, people: np.ndarray, person_of: np.ndarray
) -> Iterator[str]:
    """flat: (trials, channels)."""
    X = trials.X
    names = np.array(trials.ch_names or [f"channel {index}" for index in range(X.shape[1])])
    auxiliary = [name for name in names if is_auxiliary(name)]
    if auxiliary and not trials.recipe.get("channels"):
        yield (
            f"Among the inputs are {listed(auxiliary)}, which by name carry no brain or muscle signal and may give "
            "the class away. Leave them out with --drop-channels."
        )
    dead = flat.all(axis=0)
    if dead.any():
        yield f"Flat in every trial: {listed(names[dead])}. Leave flat channels out with --drop-channels."
    partly = [(person, flat[person_of == index].all(axis=0) & ~dead) for index, person in enumerate(people)]
    found = [f"{person} ({listed(names[channels], 3)})" for person, channels in partly if channels.any()]
    if found and trials.file is None:  # the readers of recordings name the file
        yield f"Some subjects have flat channels: {listed(found)}."
    if flat.all(axis=1).any():
        yield f"No signal at all in {counted(flat.all(axis=1).sum(), 'trial')}: every channel is constant."
    live = int((~dead).sum())
    rank = _rank(X[np.flatnonzero(~wild)[:: max(1, X.size // 2**19)]][:, ~dead])
    if rank < live:
        yield (
            f"The channels are rank-deficient: {live} channels span {rank} dimensions. An average reference, removed "
            "ICA components or a copied channel does that. Training and alignment allow for it."
        )


def _rank(X: np.ndarray) -> int:
    centred = (X - X.mean(axis=2, keepdims=True, dtype=np.float64)).transpose(1, 0, 2).reshape(X.shape[1], -1)
    if not len(centred) or centred.shape[1] < 4 * len(centred):
        return len(centred)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-300)
    values = np.linalg.eigvalsh(centred @ centred.T)
    return int((values > EMPTY_DIRECTION * values[-1]).sum())


def _amplitude_warnings(amplitude: np.ndarray, people: np.ndarray, person_of: np.ndarray) -> Iterator[str]:
    levels = np.array([np.median(amplitude[person_of == index]) for index in range(len(people))])
    usual = np.sort(levels)[(len(levels) - 1) // 2]
    odd = [
        f"{person} ({level / usual:.2g} times)"
        for person, level in zip(people, levels, strict=True)
        if level and usual and not 1 / ODD_AMPLITUDE < level / usual < ODD_AMPLITUDE
    ]
    if odd:
        yield f"Some subjects' amplitude is far from the others': {listed(odd)}. Check their units (V, mV or µV)."
