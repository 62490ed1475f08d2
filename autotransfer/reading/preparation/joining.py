"""The trials of several files as one array, with one rate, one set of channels and one unit."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.preparation.blocks import with_length
from autotransfer.reading.preparation.channels import find
from autotransfer.reading.preparation.overlaps import shared_signal
from autotransfer.reading.recording import Part
from autotransfer.reading.settings import Reading
from autotransfer.trials.channel_names import indices, keys
from autotransfer.trials.filters import same_rate
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.units import typical_amplitude, unit_factor
from autotransfer.wording import Notes, counted, listed

EEG_VOLTS = 1e-5
NO_SESSION = "unknown"


def join(
    parts: list[Part], reading: Reading, layout: Layout | None, notes: Notes, source: str, holdout: Collection[str] = ()
) -> Trials:
    """Join and empty `parts`. The model, or else the majority of those not held out, sets the form."""
    shared, starts = shared_signal(parts), {round(part.start or 0, 6) for part in parts}
    if max(starts) - min(starts) > 1.5 / (parts[0].trials.sfreq or 1) and not layout:
        notes.add(
            f"The epochs start between {min(starts):g} and {max(starts):g} s from their events, so their samples do "
            "not line up. Pass --window to cut the same span from each."
        )
    recipe = {"given_start": starts.pop()} if len(starts) == 1 and any(starts) else {}
    sfreq, samples, names, amplitude = _form(parts, reading, layout, notes, holdout)
    columns = _columns([part.trials for part in parts], notes, required=layout is None)
    count, channels = sum(len(part.trials) for part in parts), len(names) if names else parts[0].trials.X.shape[1]
    X = np.empty((count, channels, samples), np.float32)
    parts.reverse()
    row = 0
    while parts:
        signal = _conformed(parts.pop(), names, samples, amplitude, notes, is_for_model=layout is not None)
        if len(signal) == count:
            X = np.ascontiguousarray(signal)
        else:
            X[row : row + len(signal)] = signal
        row += len(signal)
    return Trials(
        X,
        sfreq=sfreq,
        ch_names=names,
        warnings=notes.sentences(),
        source=source,
        recipe=recipe,
        shared_signal=shared,
        **columns,
    )


def _form(
    parts: list[Part], reading: Reading, layout: Layout | None, notes: Notes, holdout: Collection[str]
) -> tuple[float | None, int, tuple[str, ...] | None, float | None]:
    """The rate, length, channels and amplitude that every part is brought to."""
    if layout:
        return layout.sfreq, layout.samples, layout.ch_names, None if reading.keep_units else layout.amplitude
    held = set(map(str, holdout))
    voters = [part for part in parts if part.trials.subject is None or not held >= set(part.trials.subject.astype(str))]
    voters = voters or parts
    sfreq = _rate(parts, voters)
    names = _channels(parts, voters, reading, notes)
    samples = min(Counter(part.trials.X.shape[2] for part in voters).items(), key=lambda item: (-item[1], item[0]))[0]
    return sfreq, samples, names, None if reading.keep_units or len(parts) == 1 else _amplitude(voters)


def _rate(parts: list[Part], voters: list[Part]) -> float | None:
    rates = Counter(part.trials.sfreq for part in voters if part.trials.sfreq)
    if not rates:
        return None
    usual = rates.most_common(1)[0][0]
    stated = [(part.trials.source, part.trials.sfreq) for part in parts if part.trials.sfreq]
    odd = [(source, rate) for source, rate in stated if not same_rate(rate, usual)]
    if odd:
        more = f" Others that differ: {listed((source for source, _ in odd[1:]), 3)}." if len(odd) > 1 else ""
        raise InputError(
            f"{odd[0][0]} is sampled at {odd[0][1]:g} Hz, the other {counted(len(stated) - len(odd), 'recording')} at "
            f"{usual:g} Hz.{more} Pass --resample {min(rate for _, rate in stated):.0f} to bring them to one rate."
        )
    return usual


def _channels(parts: list[Part], voters: list[Part], reading: Reading, notes: Notes) -> tuple[str, ...] | None:
    if not all(part.trials.ch_names for part in parts):
        first = voters[0].trials
        for other in (part.trials for part in parts):
            if other.X.shape[1] != first.X.shape[1]:
                raise InputError(
                    f"{other.source} has {other.X.shape[1]} channels and {first.source} has {first.X.shape[1]}. "
                    "Give every file the same channels, or ch_names to match them by."
                )
            if bool(other.ch_names) != bool(first.ch_names):
                raise InputError(f"Only one of {first.source} and {other.source} has ch_names. Give them in all files.")
        return None
    spelling: dict[str, str] = {}
    present: Counter[str] = Counter()
    unusable: Counter[str] = Counter()
    for part in voters:
        names = part.trials.ch_names or ()
        own = keys(names)
        for key, name in zip(own, names, strict=True):
            spelling.setdefault(key, name)
        present.update(own)
        unusable.update(own[index] for index in part.unusable)
    common = [key for key in spelling if 2 * present[key] >= len(voters)]
    dead = [] if reading.channels else [key for key in common if 2 * unusable[key] > present[key]]
    common = _in_every_file(parts, common, dead, spelling, reading.common_channels, notes)
    dead = [key for key in dead if key in common]
    if len(dead) == len(common):
        cause = "every channel is flat or marked bad" if dead else "the files have no channel in common"
        raise InputError(
            f"{listed((part.trials.source for part in voters), 3)}: {cause}. Check how they were exported."
        )
    if dead:
        notes.add(f"Left out, as flat or marked bad in most files: {listed(spelling[key] for key in dead)}.")
    for trials in (part.trials for part in parts):
        names = trials.ch_names or ()
        extra = [name for name, key in zip(names, keys(names), strict=True) if 2 * present[key] < len(voters)]
        if extra:
            notes.add(f"Left out, as most files lack them: the channels {listed(extra)}", trials.source)
    return tuple(spelling[key] for key in common if key not in dead)


def _in_every_file(
    parts: list[Part], usual: list[str], dead: list[str], spelling: dict[str, str], may_drop: bool, notes: Notes
) -> list[str]:
    """Those of the `usual` channels that no file lacks, unless they are `dead` anyway. Dropping any needs the flag."""
    lacking: dict[str, list[str]] = {}
    for part in parts:
        found = indices([spelling[key] for key in usual], part.trials.ch_names or ())
        if missing := [key for key, index in zip(usual, found, strict=True) if index is None and key not in dead]:
            lacking[part.trials.source] = missing
    gone = {key for missing in lacking.values() for key in missing}
    dropped = listed((spelling[key] for key in usual if key in gone), 40)
    kept = [key for key in usual if key not in gone]
    if gone and not may_drop:
        source, missing = next(iter(lacking.items()))
        way_out = "No channel is in every file: give them the same names, or leave the file out."
        if left := len(set(kept) - set(dead)):
            way_out = (
                f"Pass --common-channels to use the {left} that every file has, which drops {dropped}; "
                "or leave the file out."
            )
        noun = "channels" if len(missing) > 1 else "channel"
        raise InputError(f"{source} lacks the {noun} {listed((spelling[key] for key in missing), 12)}. {way_out}")
    for source in lacking:
        notes.add(f"Left out, as some files lack them: the channels {dropped}", source)
    return kept


def _amplitude(voters: list[Part]) -> float | None:
    """The median part's. Where half are in one unit and half in another, the one that looks like volts wins."""
    amplitudes = sorted(filter(None, (typical_amplitude(part.trials.X) for part in voters)))
    middle = amplitudes[(len(amplitudes) - 1) // 2 : len(amplitudes) // 2 + 1]
    return min(middle, key=lambda amplitude: abs(np.log(amplitude / EEG_VOLTS)), default=None)


def _conformed(
    part: Part,
    names: tuple[str, ...] | None,
    samples: int,
    amplitude: float | None,
    notes: Notes,
    is_for_model: bool,
) -> np.ndarray:
    """The part's signals in the common form. For a model, the channels are in order already."""
    X, source = part.trials.X, part.trials.source
    picks = list(range(X.shape[1]))
    if not is_for_model and names and part.trials.ch_names and names != part.trials.ch_names:
        picks = find(names, part.trials.ch_names, source, "Leave this file out.")
        X = X[:, picks]
    unusable = [names[index] if names else index for index, pick in enumerate(picks) if pick in part.unusable]
    if unusable:
        way_out = "; --missing-channels fill estimates them" if is_for_model else ""
        notes.add(f"Kept as inputs, though flat or marked bad in some files: {listed(unusable)}{way_out}", source)
    if abs(X.shape[2] - samples) > 1:
        raise InputError(
            f"{source} has trials of {X.shape[2]} samples, and the other files of {samples}. "
            "Pass --window to cut the same span from each."
        )
    if X.shape[2] != samples:
        change = "Repeated" if X.shape[2] < samples else "Removed"
        notes.count(f"{change} the last sample of {{trials}}, to match the others' length", source, len(X))
        X = with_length(X, samples)
    factor = unit_factor(typical_amplitude(X), amplitude) if amplitude else 1
    if factor != 1:
        notes.add(f"Multiplied by {factor:g}, for being in other units (V, mV, µV); --keep-units prevents that", source)
        X = X * np.float32(factor)
    return X


def _columns(parts: list[Trials], notes: Notes, required: bool) -> dict[str, Any]:
    columns = {}
    for name in ("y", "subject", "session", "file", "onset"):
        values = [getattr(part, name) for part in parts]
        lacking = [part.source for part, column in zip(parts, values, strict=True) if column is None]
        if name == "session" and 0 < len(lacking) < len(parts):
            pairs = zip(parts, values, strict=True)
            values = [np.full(len(part), NO_SESSION) if column is None else column for part, column in pairs]
            while lacking:
                notes.add(f"Given the session '{NO_SESSION}', for having none where others have", lacking.pop(0))
        if not lacking:
            mixed = len({column.dtype.kind == "U" for column in values}) > 1
            columns[name] = np.concatenate([column.astype(str) if mixed else column for column in values])
        elif required and name == "y" and len(lacking) < len(parts):
            raise InputError(f"{listed(lacking, 3)}: the labels, 'y', are missing. The other files have them.")
    return columns
