"""A continuous recording cut into trials."""

import mmap

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import NO_LABEL, ambiguities, by_name, near_misses, select
from autotransfer.reading.limits import check_memory
from autotransfer.reading.preparation.channel_map import fill_trials, flat_channels, map_for
from autotransfer.reading.preparation.copies import landmarks
from autotransfer.reading.preparation.steps import notched
from autotransfer.reading.preparation.table import NAMING, named, of_recording, origin
from autotransfer.reading.readers.common.triggers import is_continuous, label_events
from autotransfer.reading.recording import Event, Part, Recording
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.channel_names import tidy_names
from autotransfer.trials.filters import condition, rate_ratio
from autotransfer.trials.trials import Layout, Trials
from autotransfer.wording import Notes, listed

LONG_EVENTS = "Long events gave one trial each, {trials} in all; --step SECONDS cuts windows for as long as they last"


def labelled_events(recording: Recording, reading: ReadingOptions) -> dict[str, list[Event]]:
    """The events that give trials, by the name they were asked for. Unasked, those are the states.

    A target that has a value at every sample, or one for the recording, needs no events: the name is then empty.
    """
    if reading.events:
        return select(recording.events, reading.events)
    held = ([event for event in events if event.is_state] for events in recording.events)
    states = by_name([next(filter(None, held), [])])
    whole = {"": [Event(0, recording.samples / recording.sfreq, ("",), is_state=True)]}
    if not reading.target:
        return whole if "y" in recording.series else states
    wanted, values = reading.target[0], {**recording.series, **recording.columns}
    for events in recording.events:
        titles = named(wanted, {title for event in events for title in event.columns})
        if titles:
            return {"": [event for event in events if str(event.columns.get(titles[0], "")).lower() not in NO_LABEL]}
    found = named(wanted, values)
    if found and not np.ndim(values[found[0]]):
        return states or whole
    if found:
        target = np.asarray(values[found[0]])
    elif found := named(wanted, recording.ch_names):
        target = recording.load([recording.ch_names.index(found[0])])[0]
    else:
        return states
    if reading.task == "regression" or len(found) > 1 or len(reading.target) > 1 or is_continuous(target):
        return whole
    # No window may span two classes.
    times = np.arange(recording.samples) / recording.sfreq
    return {"": label_events(target.astype(str), times, recording.sfreq)[0]}


def cut(recording: Recording, name: str, reading: ReadingOptions, layout: Layout | None, notes: Notes) -> Part | None:
    """The recording's trials, or None if it gives none. For a model, one without its events gives sliding windows."""
    found = {} if layout and reading.sliding else labelled_events(recording, reading)
    labelled = [((reading.events or {}).get(key, key), event) for key, events in found.items() for event in events]
    if labelled and not labelled[0][1].is_state:
        for key in sorted(set(reading.events or ()) - set(found)):
            notes.add(f"Some files lack the event '{key}'", name)
    if found and reading.events and (missed := near_misses(recording.events, reading.events)):
        notes.add(f"Not used, for being spelt otherwise than in --events: the events {listed(map(repr, missed))}", name)
    for doubt in ambiguities(recording, reading.events or {}) if found else ():
        notes.add(doubt, name)
    ratio = rate_ratio(recording.sfreq, reading.resample)
    rate = recording.sfreq * ratio
    start, stop = reading.window or (0, 0)
    samples = layout.samples if layout else round((stop - start) * (reading.resample or rate))
    if samples < 2:
        raise InputError(f"--window {start:g} {stop:g} spans under two samples at {rate:g} Hz. It is in seconds.")
    if not labelled and layout is None:
        notes.add(
            f"Skipped, for having {'none of the events' if reading.events or not reading.target else 'no target'}", name
        )
        return None
    if not labelled:
        others = (
            f"; it has {listed(by_name(recording.events))}, which --events can name" if any(recording.events) else ""
        )
        if not reading.sliding:
            notes.add(f"Cut into sliding windows, for having none of the model's events{others}", name)
        labelled, start = [("", Event(0, recording.samples / recording.sfreq, ("",), is_state=True))], 0

    names = recording.ch_names
    mapping = map_for(names, recording.kinds, reading, layout, name, notes, recording.declared)
    picks = mapping.picks
    step = max(reading.step * rate, 1) if reading.step else None
    first, cause = _first_samples(labelled, rate, start, samples, step, name, notes)
    check_memory(
        8 * len(picks) * recording.samples * max(1, float(ratio)), name, "Pass --channels, or split the recording."
    )
    loaded = list(dict.fromkeys(mapping.sources))  # MNE loads no channel twice
    signal = recording.load(loaded)
    signal = mapping.derive(signal if loaded == mapping.sources else signal[list(map(loaded.index, mapping.sources))])
    gaps = _bridge_gaps(signal) / recording.sfreq
    unusable = flat_channels(signal) | np.isin([names[pick] for pick in picks], recording.bad_channels)
    marks = None if layout else landmarks(signal, [names[pick] for pick in picks], recording.sfreq)
    unfiltered = signal if reading.fills else None
    signal = condition(
        notched(signal, recording.sfreq, reading.notch, name), recording.sfreq, reading.band, ratio, name
    )
    if ratio > 1:
        notes.add(f"Upsampled from {recording.sfreq:g} Hz, which adds nothing above {recording.sfreq / 2:g} Hz", name)

    length = signal.shape[1]
    keep = np.ones(len(first), bool)
    for reason, rows in {
        "starting before the recording does": first < 0,
        "running past the end of the recording": first + samples > length + 1,
        "overlapping a span marked bad or a break": _overlap(first, samples, np.array(recording.bad_spans) * rate),
        "overlapping missing (NaN) values": _overlap(first, samples, gaps * rate),
    }.items():
        notes.count(f"Dropped {{trials}} for {reason}", name, (rows & keep).sum())
        keep &= ~rows
    first, cause = first[keep], cause[keep]
    if not len(first):
        return None
    notes.count("Repeated the last sample of {trials}, one sample short", name, (first + samples > length).sum())
    size = 4 * len(first) * len(picks) * samples
    check_memory(size, f"The trials of {name}", "Raise --step or lower --resample.")
    # Mapped memory goes back to the system as soon as this part is joined. The heap would keep it, doubling the peak.
    memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    X = np.frombuffer(memory, np.float32).reshape(len(first), len(picks), samples)
    for trial, begin in zip(X, first, strict=True):
        piece = signal[:, begin : begin + samples]
        trial[:, : piece.shape[1]], trial[:, piece.shape[1] :] = piece, piece[:, -1:]
    if not np.isfinite(X).all():
        raise InputError(f"{name} holds values too large to be a signal. The file is probably damaged.")
    ch_names: tuple[str, ...] | None = tidy_names([names[pick] for pick in picks])
    spans = (np.column_stack([first, first + samples]) / float(ratio)).astype(int)
    if layout and unfiltered is not None:
        flat = np.array([flat_channels(unfiltered[:, begin : max(end, begin + 1)]) for begin, end in spans])
        X = fill_trials(X, flat | unusable, mapping, layout, name, notes)
        ch_names, unusable = layout.ch_names, np.zeros(0, bool)
    spans[:, 1] = (spans[:, 1] - 1).clip(max=recording.samples - 1)
    y = None
    if "y" in recording.series:
        y = recording.series["y"][spans[:, 1]]
    elif found and "" not in found:
        y = np.array([labelled[index][0] for index in cause], str)
    subject, session = (
        None if own is None else np.repeat(own, len(X)) for own in (recording.subject, recording.session)
    )
    trials = Trials(
        X,
        y,
        subject,
        session,
        sfreq=reading.resample or recording.sfreq,
        ch_names=ch_names,
        file=np.repeat(name, len(X)),
        onset=(first / rate).round(6),
        source=name,
        columns=of_recording(recording, [labelled[index][1] for index in cause], spans, reading),
    )
    facts = origin(recording.sfreq, names, [names[pick] for pick in picks])
    return Part(trials, frozenset(np.flatnonzero(unusable).tolist()), marks, origin=facts, naming=NAMING)


def _first_samples(
    labelled: list[tuple[str, Event]],
    rate: float,
    start: float,
    samples: int,
    step: float | None,
    name: str,
    notes: Notes,
) -> tuple[np.ndarray, np.ndarray]:
    """Where each trial begins, in time order, and the index of its event. `step` is in samples."""
    classes: dict[int, list[int]] = {}
    for number, (_, event) in enumerate(labelled):
        begin = (event.onset + start) * rate
        if event.dropped_for:
            notes.count(f"Dropped {{trials}} for {event.dropped_for}", name, 1)
            continue
        if not abs(begin) < 2**53:
            notes.count("Dropped {trials} for an onset that is missing or absurd", name, 1)
            continue
        room = (event.onset + event.duration) * rate - samples - begin + 0.5
        if event.is_state and room < 0:
            notes.count("Dropped {trials} for a label that lasts less than the window", name, 1)
            continue
        if room >= samples and not (event.is_state or step):
            notes.count(LONG_EVENTS, name, 1)
        windows = int(room // (step or samples)) + 1 if room >= 0 and (event.is_state or step) else 1
        check_memory(4 * windows * samples, f"The windows of {name}", "Raise --step, or check the events' durations.")
        for index in range(windows):
            classes.setdefault(round(begin + index * (step or samples)), []).append(number)
    clear = {first: own[0] for first, own in sorted(classes.items()) if len({labelled[at][0] for at in own}) == 1}
    clashing = sum(len(labels) for first, labels in classes.items() if first not in clear)
    notes.count("Dropped {trials} for events of different classes at the same sample", name, clashing)
    repeated = sum(len(classes[first]) - 1 for first in clear)
    notes.count("Dropped {trials} for repeating an event at the same sample", name, repeated)
    return np.array(list(clear), np.int64), np.array(list(clear.values()), np.int64)


def _bridge_gaps(signal: np.ndarray) -> np.ndarray:
    """Fill NaN in place, so that a filter does not spread it, and return the gaps as (start, stop) samples."""
    missing = np.zeros(signal.shape[1], bool)
    for row in signal:
        known = np.isfinite(row)
        if not known.any():
            row[:] = 0
        elif not known.all():
            row[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), row[known])
            missing |= ~known
    return np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)


def _overlap(first: np.ndarray, samples: int, spans: np.ndarray) -> np.ndarray:
    """Which windows meet one of the (start, stop) spans. A span of no length meets those that straddle it."""
    starts, stops = np.sort(spans.reshape(-1, 2), axis=0).T
    return np.searchsorted(starts, first + samples - 1e-3) > np.searchsorted(stops, first + 1e-3, "right")
