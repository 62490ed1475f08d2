"""The trials of several files as one array, with one rate, one set of channels and one unit.

The files' outlines agree on a form, each file is brought to it, and their tables are joined. Only the second step
needs the signal, so data that do not fit in memory take the same steps, a person at a time.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.preparation import table
from autotransfer.reading.preparation.blocks import with_length
from autotransfer.reading.preparation.channels import find
from autotransfer.reading.preparation.copies import shared_signal
from autotransfer.reading.preparation.steps import is_rejected, on_trials
from autotransfer.reading.preparation.targets import with_target
from autotransfer.reading.recording import Part
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.channel_names import indices, keys
from autotransfer.trials.filters import same_rate
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.units import unit_factor
from autotransfer.wording import Notes, counted, listed

EEG_VOLTS = 1e-5
# What readers call channels that have no names.
NUMBERED = re.compile(r"(channel|column)?\d+")


@dataclass(frozen=True)
class Form:
    """The rate, size, channels and amplitude that every file is brought to."""

    sfreq: float | None
    channels: int
    samples: int
    ch_names: Sequence[str] | None
    amplitude: float | None


def agree(
    outlines: list[Part], reading: ReadingOptions, layout: Layout | None, notes: Notes, holdout: Collection[str] = ()
) -> Form:
    """The model's form, or else that of most files of those not held out."""
    if layout:
        amplitude = None if reading.keep_units else layout.amplitude
        return Form(layout.sfreq, layout.channels, layout.samples, layout.ch_names, amplitude)
    held = set(map(str, holdout))
    voters = [
        part
        for part in outlines
        if part.trials.subject is None or not held >= set(np.unique(part.trials.subject).astype(str))
    ]
    voters = voters or outlines
    sfreq = _rate(outlines, voters)
    names = _channels(outlines, voters, reading, notes)
    samples = min(Counter(part.samples for part in voters).items(), key=lambda item: (-item[1], item[0]))[0]
    amplitude = None if reading.keep_units or len(outlines) == 1 else _amplitude(voters)
    return Form(sfreq, len(names or voters[0].sizes), samples, names, amplitude)


def conform(part: Part, form: Form, reading: ReadingOptions, layout: Layout | None, notes: Notes) -> Part:
    """The part in the common form, referenced, and without the trials that --reject refuses."""
    X, source = part.trials.X, part.trials.source
    picks = _picks(part, form, layout)
    X = X if picks == list(range(X.shape[1])) else X[:, picks]
    unusable = [form.ch_names[at] if form.ch_names else at for at, pick in enumerate(picks) if pick in part.unusable]
    if unusable:
        way_out = "; --missing-channels fill estimates them" if layout else ""
        notes.add(f"Kept as inputs, though flat or marked bad in some files: {listed(unusable)}{way_out}", source)
    if abs(X.shape[2] - form.samples) > 1:
        raise InputError(
            f"{source} has trials of {X.shape[2]} samples, and the other files of {form.samples}. "
            "Pass --window to cut the same span from each."
        )
    if X.shape[2] != form.samples:
        change = "Repeated" if X.shape[2] < form.samples else "Removed"
        notes.count(f"{change} the last sample of {{trials}}, to match the others' length", source, len(X))
        X = with_length(X, form.samples)
    if (factor := factor_for(part, form, layout)) != 1:
        notes.add(f"Multiplied by {factor:g}, for being in other units (V, mV, µV); --keep-units prevents that", source)
        X = X * np.float32(factor)
    start = part.start if part.start is not None or not layout else layout.recipe.get("given_start")
    trials = replace(part.trials, X=on_trials(X, reading, form.sfreq, start))
    if (rejected := is_rejected(trials.X, reading)).any():
        notes.count(f"Dropped {{trials}} for exceeding {reading.reject:g} from peak to peak", source, rejected.sum())
        trials = trials.take(~rejected)
    outline = part.outline()
    return replace(outline, trials=trials)


def factor_for(part: Part, form: Form, layout: Layout | None) -> float:
    """The power of 1000 that brings a part to the form's unit."""
    if not form.amplitude:
        return 1
    return unit_factor(float(np.median(part.outline().sizes[_picks(part, form, layout)])), form.amplitude)


def assemble(
    X: np.ndarray,
    outlines: list[Part],
    form: Form,
    reading: ReadingOptions,
    layout: Layout | None,
    notes: Notes,
    source: str,
) -> Trials:
    """The trials whose signal is X, from the outlines of the parts that were brought to `form`, in X's order."""
    if not X.shape[0]:
        size = float(np.median([part.sizes.max() for part in outlines]))
        raise InputError(
            f"--reject {reading.reject:g} leaves no trial of {source}, whose largest channel usually spans about "
            f"{5 * size:.1g}. It is in the data's own unit, which is volts for EDF, FIF and the like."
        )
    if reading.reject and not layout and reading.reject > 1e4 * np.median([part.sizes.max() for part in outlines]):
        notes.add(f"--reject {reading.reject:g} is far above the signal. It is in the data's unit: 150 µV is 150e-6 V.")
    parts = [part for part in outlines if len(part.trials)]
    starts = {round(part.start or 0, 6) for part in parts}
    if max(starts) - min(starts) > 1.5 / (form.sfreq or 1) and not layout:
        notes.add(
            f"The epochs start between {min(starts):g} and {max(starts):g} s from their events, so their samples do "
            "not line up. Pass --window to cut the same span from each."
        )
    columns = table.joined(parts, notes, needs_labels=layout is None and not reading.target)
    trials = Trials(
        X,
        sfreq=form.sfreq,
        ch_names=tuple(form.ch_names) if form.ch_names else None,
        warnings=notes.sentences(),
        source=source,
        recipe={"given_start": starts.pop()} if len(starts) == 1 and any(starts) else {},
        shared_signal=shared_signal(parts),
        **columns,
    )
    naming = frozenset().union(*(part.naming for part in parts))
    return table.tidied(with_target(trials, reading, layout), naming, reading)


def join(
    parts: list[Part],
    reading: ReadingOptions,
    layout: Layout | None,
    notes: Notes,
    source: str,
    holdout: Collection[str] = (),
) -> Trials:
    """Join `parts` in memory, and empty the list, so that each is freed once it is copied."""
    outlines = [part.outline() for part in parts]
    form = agree(outlines, reading, layout, notes, holdout)
    X, outlines = stacked(parts, form, reading, layout, notes)
    return assemble(X, outlines, form, reading, layout, notes, source)


def stacked(
    parts: list[Part], form: Form, reading: ReadingOptions, layout: Layout | None, notes: Notes
) -> tuple[np.ndarray, list[Part]]:
    """The signals of `parts` in the common form as one array, and their outlines. The list is emptied."""
    X = np.empty((sum(len(part.trials) for part in parts), form.channels, form.samples), np.float32)
    outlines, row, is_alone = [], 0, len(parts) == 1
    parts.reverse()
    while parts:
        part = conform(parts.pop(), form, reading, layout, notes)
        count = len(part.trials)
        if is_alone:
            X = np.ascontiguousarray(part.trials.X)
        else:
            X[row : row + count] = part.trials.X
        row += count
        outlines.append(replace(part, trials=replace(part.trials, X=np.empty((count, 0, 0), np.float32))))
    return X if row == len(X) else X[:row], outlines


def _picks(part: Part, form: Form, layout: Layout | None) -> list[int]:
    """The part's channels in the form's order. For a model, they are in order already."""
    names, source = part.trials.ch_names, part.trials.source
    if not layout and form.ch_names and names:
        return find(form.ch_names, names, source, "Leave this file out.")
    count = len(part.sizes) or part.trials.X.shape[1]
    if count != form.channels:
        raise InputError(f"{source} has {counted(count, 'channel')}, and the other files have {form.channels}.")
    return list(range(count))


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


def _channels(parts: list[Part], voters: list[Part], reading: ReadingOptions, notes: Notes) -> tuple[str, ...] | None:
    if not all(part.trials.ch_names for part in parts):
        first, count = voters[0].trials, len(voters[0].sizes)
        for part in parts:
            other = part.trials
            if len(part.sizes) != count:
                raise InputError(
                    f"{other.source} has {len(part.sizes)} channels and {first.source} has {count}. "
                    "Give every file the same channels, or ch_names to match them by."
                )
            if bool(other.ch_names) != bool(first.ch_names):
                raise InputError(f"Only one of {first.source} and {other.source} has ch_names. Give them in all files.")
        return None
    counts = {len(part.sizes): part.trials.source for part in parts}
    if len(counts) > 1 and all(NUMBERED.fullmatch(name) for part in parts for name in part.trials.ch_names or ()):
        unnamed = (
            f"The channels have no names and differ in number ({listed(sorted(counts))}), "
            "so a channel in one position need not be the same electrode in two files."
        )
        if not reading.common_channels and 2 * sum(len(part.sizes) > min(counts) for part in voters) >= len(voters):
            raise InputError(f"{unnamed} Name them, or pass --common-channels to pool the first {min(counts)} anyway.")
        notes.add(f"{unnamed} They were pooled by position.")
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
    amplitudes = sorted(filter(None, (float(np.median(part.sizes)) for part in voters)))
    middle = amplitudes[(len(amplitudes) - 1) // 2 : len(amplitudes) // 2 + 1]
    return min(middle, key=lambda amplitude: abs(np.log(amplitude / EEG_VOLTS)), default=None)
