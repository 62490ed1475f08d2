"""A continuous recording cut into trials."""

import mmap
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import by_name, near_misses, select
from autotransfer.reading.limits import check_memory
from autotransfer.reading.preparation import channels
from autotransfer.reading.preparation.channel_map import channel_map, fill_trials, flat_channels
from autotransfer.reading.preparation.overlaps import landmarks
from autotransfer.reading.recording import Event, Part, Recording
from autotransfer.reading.settings import Reading
from autotransfer.trials.channel_names import tidy_names
from autotransfer.trials.filters import condition, rate_ratio
from autotransfer.trials.trials import Layout, Trials
from autotransfer.wording import Notes, listed

LONG_EVENTS = "Long events gave one trial each, {trials} in all; --step SECONDS cuts windows for as long as they last"


def labelled_events(recording: Recording, wanted: Mapping[str, str] | None) -> dict[str, list[Event]]:
    """The events that give trials, by the name they were asked for. Unasked, those are the states."""
    if wanted:
        return select(recording.events, wanted)
    return by_name([[event for event in events if event.is_state] for events in recording.events][:1])


def cut(recording: Recording, name: str, reading: Reading, layout: Layout | None, notes: Notes) -> Part | None:
    """The recording's trials, or None if it gives none. For a model, one without its events gives sliding windows."""
    found = {} if layout and reading.sliding else labelled_events(recording, reading.events)
    labelled = [((reading.events or {}).get(key, key), event) for key, events in found.items() for event in events]
    if labelled and not labelled[0][1].is_state:
        for key in sorted(set(reading.events or ()) - set(found)):
            notes.add(f"Some files lack the event '{key}'", name)
    if found and reading.events and (missed := near_misses(recording.events, reading.events)):
        notes.add(f"Not used, for being spelt otherwise than in --events: the events {listed(map(repr, missed))}", name)
    ratio = rate_ratio(recording.sfreq, reading.resample)
    rate = recording.sfreq * ratio
    start, stop = reading.window or (0, 0)
    samples = layout.samples if layout else round((stop - start) * (reading.resample or rate))
    if samples < 2:
        raise InputError(f"--window {start:g} {stop:g} spans under two samples at {rate:g} Hz. It is in seconds.")
    if not labelled and layout is None:
        notes.add("Skipped, for having none of the events", name)
        return None
    if not labelled:
        others = (
            f"; it has {listed(by_name(recording.events))}, which --events can name" if any(recording.events) else ""
        )
        if not reading.sliding:
            notes.add(f"Cut into sliding windows, for having none of the model's events{others}", name)
        labelled, start = [("", Event(0, recording.samples / recording.sfreq, ("",), is_state=True))], 0

    names, mapping = recording.ch_names, None
    if layout:
        mapping = channel_map(names, layout, reading, source=name, kinds=recording.kinds)
        notes.extend(mapping.warnings)
        picks = mapping.picks
    else:
        picks = channels.choose(recording.ch_names, recording.kinds, reading, name, notes)
    step = max(reading.step * rate, 1) if reading.step else None
    first, labels = _first_samples(labelled, rate, start, samples, step, name, notes)
    check_memory(
        8 * len(picks) * recording.samples * max(1, float(ratio)), name, "Pass --channels, or split the recording."
    )
    signal = recording.load(picks)
    gaps = _bridge_gaps(signal) / recording.sfreq
    unusable = flat_channels(signal) | np.isin([names[pick] for pick in picks], recording.bad_channels)
    marks = None if layout else landmarks(signal, [names[pick] for pick in picks], recording.sfreq)
    unfiltered = signal if reading.fills else None
    signal = condition(signal, recording.sfreq, reading.band, ratio, name)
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
    first, labels = first[keep], labels[keep]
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
    if layout and mapping and unfiltered is not None:
        spans = (np.column_stack([first, first + samples]) / float(ratio)).astype(int)
        flat = np.array([flat_channels(unfiltered[:, begin : max(end, begin + 1)]) for begin, end in spans])
        X = fill_trials(X, flat | unusable, mapping, layout, name, notes)
        ch_names, unusable = layout.ch_names, np.zeros(0, bool)
    trials = Trials(
        X,
        y=labels if found else None,
        sfreq=reading.resample or recording.sfreq,
        ch_names=ch_names,
        file=np.repeat(name, len(X)),
        onset=(first / rate).round(6),
        source=name,
    )
    for column in ("subject", "session"):
        if getattr(recording, column) is not None:
            trials = replace(trials, **{column: np.repeat(getattr(recording, column), len(X))})  # type: ignore[arg-type]
    return Part(trials, frozenset(np.flatnonzero(unusable).tolist()), marks)


def _first_samples(
    labelled: list[tuple[str, Event]],
    rate: float,
    start: float,
    samples: int,
    step: float | None,
    name: str,
    notes: Notes,
) -> tuple[np.ndarray, np.ndarray]:
    """Where each trial begins, in time order, and its class. `step` is in samples."""
    classes: dict[int, list[str]] = {}
    for label, event in labelled:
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
            classes.setdefault(round(begin + index * (step or samples)), []).append(label)
    clear = {first: labels[0] for first, labels in sorted(classes.items()) if len(set(labels)) == 1}
    clashing = sum(len(labels) for first, labels in classes.items() if first not in clear)
    notes.count("Dropped {trials} for events of different classes at the same sample", name, clashing)
    repeated = sum(len(classes[first]) - 1 for first in clear)
    notes.count("Dropped {trials} for repeating an event at the same sample", name, repeated)
    return np.array(list(clear), np.int64), np.array(list(clear.values()), str)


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
