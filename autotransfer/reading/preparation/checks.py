"""What makes trials unfit for training, and what their owner should know before trusting a result."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.preparation.copies import copies, sketch
from autotransfer.reading.preparation.targets import looks_measured, with_known_target
from autotransfer.trials.channel_names import are_sensors, is_auxiliary
from autotransfer.trials.folds import label_of_each_person
from autotransfer.trials.lazy import per_trial
from autotransfer.trials.sampling import rows_of_each
from autotransfer.trials.trials import TARGET, Trials
from autotransfer.trials.wild import is_wild, wild_warning
from autotransfer.wording import counted, listed

FEW_TRIALS = 10
IMBALANCE = 5
ODD_AMPLITUDE = 30
# One channel in another unit is 1000 times too large or too small, give or take what people differ by.
ODD_CHANNEL = 200
LEAKING_COPIES = 3
# Of the largest eigenvalue of the channels' correlation. Rounding to 16 bits leaves an empty direction below this.
EMPTY_DIRECTION = 1e-7


class IncompleteError(InputError):
    """The trials are sound, and a model could classify them, but there is nothing to learn from."""


def measure(X: np.ndarray) -> dict[str, np.ndarray]:
    """All that the checks need of the signal, with a row a trial. A trial store keeps it."""
    variance = X.var(axis=-1, dtype=np.float64)
    moves = (X.max(axis=2) > X.min(axis=2)) & (variance > 0)
    return {
        "amplitude": np.median(np.sqrt(variance), axis=1),
        "power": variance.mean(axis=1),
        "sketch": sketch(X),
        # The logarithm of each channel's standard deviation, and NaN where it is flat.
        "size": np.where(moves, np.log(np.where(moves, variance, 1)) / 2, np.nan).astype(np.float16),
    }


def _mean_sizes(size: np.ndarray, group_of: np.ndarray) -> np.ndarray:
    """(groups, channels): the mean of `size` over each group's trials, and NaN for a channel that is flat in all."""
    groups = [size[rows] for rows in rows_of_each(group_of)]
    counts = np.array([np.isfinite(own).sum(axis=0) for own in groups])
    sums = np.array([np.nansum(own, axis=0, dtype=np.float64) for own in groups])
    return np.where(counts > 0, sums / counts.clip(1), np.nan)


def check_for_training(trials: Trials) -> Trials:
    """Refuse trials that are unfit for training, or return them with warnings added and amplitudes noted.

    The signal is read once, in pieces, so it may be a lazy array.
    """
    y, subject = trials.y, trials.subject
    if y is None:
        raise IncompleteError(f"{trials.source} has no labels: 'y' is missing. Give one class a trial as y.")
    if subject is None:
        raise IncompleteError(
            f"{trials.source} does not say whose each trial is: 'subject' is missing. "
            "Give one name a trial, as subject in a file or as groups in Python."
        )
    if trials.X.shape[2] == 1:
        raise IncompleteError(
            f"{trials.source} has trials of one sample, and a search needs at least two. If the channels are a list of "
            "features, make them the last axis: X.transpose(0, 2, 1), or --axes trials,samples,channels."
        )
    if trials.task == "regression" and np.isnan(y).any():
        return check_for_training(with_known_target(trials))
    people, person_of = np.unique(subject, return_inverse=True)
    places, place_of = (people, person_of) if trials.file is None else np.unique(trials.file, return_inverse=True)
    found = per_trial(measure, trials.X)
    is_flat = np.isnan(found["size"]).all(axis=1)
    repeats = [*_check_copies(trials, subject, found["sketch"]), *_check_overlaps(trials)]
    of_target = [*(_check_values if trials.task == "regression" else _check_classes)(trials, people, person_of)]
    if is_flat.all():
        raise InputError(f"{trials.source}: every channel of every trial is constant. Check how it was exported.")
    wild = is_wild(found["power"])
    names = np.array(trials.ch_names or [f"channel {index}" for index in range(trials.X.shape[1])])
    warnings = (
        *trials.warnings,
        *repeats,
        *wild_warning(trials, wild),
        *_lookalikes(people, "subjects"),
        *(
            said
            for name, column in trials.columns.items()
            if column.dtype.kind == "U"
            for said in islice(_lookalikes(np.unique(column), f"values of {name}"), 1)
        ),
        *of_target,
        *_channel_warnings(trials, names, np.isfinite(_mean_sizes(found["size"], person_of)), is_flat, wild, people),
        *_amplitude_warnings(found["amplitude"], people, person_of),
        *_odd_channels(_mean_sizes(found["size"], place_of), names, places),
    )
    return replace(trials, amplitude=found["amplitude"], warnings=tuple(dict.fromkeys(warnings)))


def _check_classes(trials: Trials, people: np.ndarray, person_of: np.ndarray) -> Iterator[str]:
    assert trials.y is not None
    classes, class_of = np.unique(trials.y, return_inverse=True)
    if len(classes) < 2:
        raise IncompleteError(
            f"{trials.source} has only one class, '{classes[0]}': its target is constant. "
            "A classifier needs at least two."
        )
    if len(classes) > max(20, len(trials) / 2):
        raise InputError(
            f"{trials.source} has {len(classes)} different labels in {len(trials)} trials. "
            "y must hold classes, not trial numbers. For measurements, pass --task regression."
        )
    if not trials.recipe.get("task") and (doubt := looks_measured(trials)):
        yield doubt
    counts = np.zeros((len(people), len(classes)), int)
    np.add.at(counts, (person_of, class_of), 1)
    yield from _lookalikes(classes, "classes")
    yield from _class_warnings(counts, people, classes)


def _check_values(trials: Trials, people: np.ndarray, person_of: np.ndarray) -> Iterator[str]:
    assert trials.y is not None
    y = trials.y.reshape(len(trials), -1)
    for name, values in zip(trials.output_names, y.T, strict=True):
        what = "the target" if name == TARGET else f"the target {name}"
        if np.isinf(values).any():
            raise InputError(f"{trials.source}: {what} is infinite in trial {np.isinf(values).argmax()}. Correct it.")
        if values.min() == values.max():
            raise InputError(
                f"{trials.source}: {what} is constant, {values[0]:g} in every trial, so there is nothing to predict. "
                "Name one that varies with --target."
            )
    if len(people) > 1 and label_of_each_person(y, person_of) is not None:
        yield f"Each subject has one value, so the sample is {len(people)} people, not their trials."
    else:
        yield from _few_trials(np.bincount(person_of), people)


def _few_trials(counts: np.ndarray, people: np.ndarray) -> Iterator[str]:
    if few := [f"{person} ({n})" for person, n in zip(people, counts, strict=True) if n < FEW_TRIALS]:
        yield f"Some subjects have very few trials, so their scores are noisy: {listed(few)}."


def _check_copies(trials: Trials, subject: np.ndarray, sketches: np.ndarray) -> Iterator[str]:
    pairs = copies(trials.X, sketches)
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
    files = set(trials.file.tolist()) if trials.shared_signal and trials.file is not None else None
    for (first, second), (one, other), seconds in trials.shared_signal:
        if files is not None and not {first, second} <= files:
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
    yield from _few_trials(counts.sum(axis=1), people)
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
    trials: Trials, names: np.ndarray, varies: np.ndarray, is_flat: np.ndarray, wild: np.ndarray, people: np.ndarray
) -> Iterator[str]:
    """varies: (people, channels), whether a channel is ever other than constant. is_flat: (trials,)."""
    auxiliary = [name for name in names if is_auxiliary(name)]
    if auxiliary and not trials.recipe.get("channels") and not are_sensors(names.tolist()):
        yield (
            f"Among the inputs are {listed(auxiliary)}, which by name carry no brain or muscle signal and may give "
            "the class away. Leave them out with --drop-channels."
        )
    dead = ~varies.any(axis=0)
    if dead.any():
        yield f"Flat in every trial: {listed(names[dead])}. Leave flat channels out with --drop-channels."
    flat = ~varies & ~dead
    partly = [f"{people[row]} ({listed(names[flat[row]], 3)})" for row in np.flatnonzero(flat.any(axis=1))]
    if partly and trials.file is None:  # the readers of recordings name the file
        yield f"Some subjects have flat channels: {listed(partly)}."
    if is_flat.any():
        yield f"No signal at all in {counted(is_flat.sum(), 'trial')}: every channel is constant."
    live = int((~dead).sum()) - ([name.casefold() for name in trials.recipe.get("reference", ())] == ["average"])
    rank = _rank(trials.X[np.flatnonzero(~wild)[:: max(1, math.prod(trials.X.shape) // 2**19)]][:, ~dead])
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
    levels = np.array([np.median(amplitude[rows]) for rows in rows_of_each(person_of)])
    usual = np.sort(levels)[(len(levels) - 1) // 2]
    odd = [
        f"{person} ({level / usual:.2g} times)"
        for person, level in zip(people, levels, strict=True)
        if level and usual and not 1 / ODD_AMPLITUDE < level / usual < ODD_AMPLITUDE
    ]
    if odd:
        yield f"Some subjects' amplitude is far from the others': {listed(odd)}. Check their units (V, mV or µV)."


def _odd_channels(sizes: np.ndarray, names: np.ndarray, places: np.ndarray) -> Iterator[str]:
    """Name the channels that are in another unit in some files or people. sizes: (places, channels), as logarithms."""
    ranked, known = np.sort(sizes, axis=0), np.isfinite(sizes).sum(axis=0)
    ratios = np.exp(sizes - ranked[(known - 1).clip(0) // 2, np.arange(len(names))])
    odd = (ratios > ODD_CHANNEL) | ((ratios < 1 / ODD_CHANNEL) & (ratios > ODD_CHANNEL / 1e6))
    odd &= odd.sum(axis=1, keepdims=True) <= len(names) / 2
    found = [f"{names[at]} in {places[row]} ({ratios[row, at]:.4g} times)" for row, at in np.argwhere(odd)]
    if found:
        yield (
            f"Some channels are far from their size in the others, as if in another unit: {listed(found)}. Correct "
            "the export, or leave them out with --drop-channels."
        )
