"""Trials that came already cut, given the same choice of classes, channels, window, band and rate as recordings."""

from collections import Counter
from dataclasses import replace

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import spellings, wanted_name
from autotransfer.reading.limits import check_memory
from autotransfer.reading.preparation.channel_map import fill_trials, flat_channels, map_for
from autotransfer.reading.preparation.steps import notched
from autotransfer.reading.preparation.table import EVENT, NAMING, asked_for, origin, without_class
from autotransfer.reading.recording import Block, Part
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.channel_names import tidy_names
from autotransfer.trials.filters import condition, rate_ratio
from autotransfer.trials.trials import Layout, Trials
from autotransfer.wording import Notes, listed


def prepare(block: Block, reading: ReadingOptions, layout: Layout | None, notes: Notes) -> Part | None:
    """The block's trials in the wanted form, or None if none is left. A model gets every trial."""
    if layout is None and any(block.dropped_for):
        for reason, count in Counter(filter(None, block.dropped_for)).items():
            notes.count(f"Dropped {{trials}} for {reason}", block.trials.source, count)
        block = replace(block, trials=block.trials.take(np.array(block.dropped_for) == ""))
        if not len(block.trials):
            return None
    if reading.step and layout is None:
        notes.add("--step has no effect on trials that are already cut", block.trials.source)
    trials, source = block.trials, block.trials.source
    if EVENT in reading.columns and trials.y is not None and trials.y.ndim == 1:
        own = np.array([without_class(str(name), reading) for name in trials.y.tolist()], object)
        block = replace(block, trials=(trials := replace(trials, columns={EVENT: own} | trials.columns)))
    if reading.events and trials.y is not None:
        if trials.y.ndim > 1 or (trials.y.dtype.kind == "f" and reading.task != "classification" and not layout):
            raise InputError(
                f"--events chooses among classes, and the y of {source} is continuous. Leave it out, or pass "
                "--task classification."
            )
        trials = _relabel(block, reading.events, keep_all=layout is not None, notes=notes)
        if not len(trials):
            return None
    names = trials.ch_names or _assumed_names(trials, reading, layout)
    mapping = map_for(names, block.kinds, reading, layout, source, notes, block.declared)
    picks = mapping.picks
    X = mapping.derive(trials.X if mapping.sources == list(range(len(names))) else trials.X[:, mapping.sources])
    kept = [names[pick] for pick in picks]
    unusable = np.zeros(len(picks), bool)
    ch_names = trials.ch_names and (tidy_names(kept) if block.kinds else tuple(kept))
    if layout and reading.fills:
        X = fill_trials(X, flat_channels(X) | np.isin(kept, block.bad_channels), mapping, layout, source, notes)
        ch_names = layout.ch_names
    elif (block.kinds or layout) and X.shape[2] > 1:
        unusable = (X.max(axis=2) == X.min(axis=2)).all(axis=0) | np.isin(kept, block.bad_channels)
    sfreq = trials.sfreq or reading.sfreq or (layout and layout.recipe.get("given_sfreq", layout.sfreq))
    if sfreq:
        X = _in_time(X, block, sfreq, reading, layout, notes)
    elif reading.band or reading.resample or reading.window or reading.notch:
        raise InputError(
            f"{source} does not state its sampling rate, which --band, --notch, --resample and --window need. "
            "Pass --sfreq."
        )
    if layout and X.shape[2] != layout.samples:
        # Epochs include their last instant, so the same window is a sample longer or shorter at another rate.
        if block.start is None or abs(X.shape[2] - layout.samples) > 1:
            at = [f" at {rate:g} Hz" if rate and layout.sfreq else "" for rate in (sfreq, layout.sfreq)]
            raise InputError(
                f"{source} has trials of {trials.X.shape[2]} samples{at[0]}, and the model takes "
                f"{layout.samples}{at[1]}. Cut the trials as for training."
            )
        X = with_length(X, layout.samples)
    last = trials.X.shape[2] - 1
    onset = trials.onset
    if reading.window and sfreq and trials.X.shape[2] / sfreq > reading.window[1] - reading.window[0]:
        last = min(last, round((reading.window[1] - (block.start or 0)) * sfreq) - 1)
        onset = None if onset is None else onset + reading.window[0] - (block.start or 0)
    ends = {name: trials.X[:, names.index(name), last].astype(np.float64) for name in asked_for(names, reading)}
    return Part(
        replace(
            trials,
            X=X,
            sfreq=reading.resample or sfreq or None,
            ch_names=ch_names,
            onset=onset,
            columns=ends | trials.columns,
        ),
        frozenset(np.flatnonzero(unusable).tolist()),
        start=None if reading.window else block.start,
        origin=origin(sfreq or None, trials.ch_names, kept),
        naming=NAMING if block.kinds else frozenset(),
    )


def with_length(X: np.ndarray, samples: int) -> np.ndarray:
    """Cropped at the end, or with the last sample repeated."""
    return X[:, :, :samples] if X.shape[2] >= samples else X[:, :, np.arange(samples).clip(max=X.shape[2] - 1)]


def _relabel(block: Block, wanted: dict[str, str], keep_all: bool, notes: Notes) -> Trials:
    trials = block.trials
    distinct, index = np.unique(np.asarray(trials.y).astype(str), return_inverse=True)
    names = distinct.tolist()
    keys = [wanted_name((*spellings(name), str(block.codes.get(name, name))), wanted) for name in names]
    classes = np.array([name if key is None else wanted[key] for name, key in zip(names, keys, strict=True)])
    trials = replace(trials, y=classes[index])
    if keep_all:
        return trials
    for key in sorted(set(wanted) - set(keys)):
        notes.add(f"Some files lack the event '{key}'", trials.source)
    keep = np.array([key is not None for key in keys])[index]
    others = listed(name for name, key in zip(names, keys, strict=True) if key is None)
    notes.count(f"Left out {{trials}} labelled {others}, which --events does not name", trials.source, (~keep).sum())
    return trials if keep.all() else trials.take(keep)


def _assumed_names(trials: Trials, reading: ReadingOptions, layout: Layout | None) -> tuple[str, ...]:
    """Unnamed channels are the model's, or its training file's. Otherwise they go by number, from 0."""
    count = trials.X.shape[1]
    if layout and layout.ch_names and not reading.channels:
        for names in (layout.ch_names, layout.recipe.get("given_channels") or ()):
            if len(names) == count:
                return tuple(names)
        raise InputError(
            f"{trials.source} has {count} channels, and the model was trained on {layout.channels} "
            f"({listed(layout.ch_names)}). Give those, as trials × channels × samples."
        )
    return tuple(map(str, range(count)))


def _in_time(
    X: np.ndarray, block: Block, sfreq: float, reading: ReadingOptions, layout: Layout | None, notes: Notes
) -> np.ndarray:
    source, band = block.trials.source, reading.band
    if band and band[0] <= block.passband[0] and block.passband[1] <= band[1]:
        band = None
    ratio = rate_ratio(sfreq, reading.resample)
    if ratio > 1:
        check_memory(X.nbytes * float(ratio), f"{source} at {reading.resample:g} Hz", "Lower --resample.")
    if layout and ratio != 1 and sfreq != layout.recipe.get("given_sfreq"):
        notes.add(f"Resampled from {sfreq:g} Hz to the model's {reading.resample:g} Hz", source)
    X = condition(notched(X, sfreq, reading.notch, source), sfreq, band, ratio, source, reading.limit)
    if reading.window is None or (layout and X.shape[2] == layout.samples):
        return X
    rate, (start, stop), zero = sfreq * ratio, reading.window, block.start or 0
    first, samples = round((start - zero) * rate), layout.samples if layout else round((stop - start) * rate)
    if first < 0 or samples < 2 or first + samples > X.shape[2] + 1:
        raise InputError(
            f"The trials of {source} run from {zero:g} to {zero + X.shape[2] / rate:g} s, so the window "
            f"{start:g} to {stop:g} s cannot be cut from them."
        )
    return with_length(X[:, :, first:], samples)
