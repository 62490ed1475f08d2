"""Epochs as a block of trials: MNE's, and pieces of signal that each have their own time axis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.readers.base import DataFile
from autotransfer.reading.recording import Block
from autotransfer.trials.validation import checked_trials, with_columns
from autotransfer.wording import Notes


def from_epochs(epochs: Any, source: str) -> Block:
    """Labels are the events' names, or their codes where they have none. Signals are in volts."""
    X = epochs.get_data(copy=False, verbose="error")  # first, as loading may drop epochs
    if not len(X):
        raise InputError(f"{source} holds no epochs: all were dropped. See its drop_log.")
    names = {code: name for name, code in epochs.event_id.items()}
    codes = epochs.events[:, 2]
    named = any(name != str(code) for code, name in names.items())
    y = np.array([names[code] for code in codes]) if named else codes
    metadata = epochs.metadata if hasattr(epochs.metadata, "columns") else {}
    subject, session = metadata.get("subject"), metadata.get("session")
    info = epochs.info
    trials = checked_trials(X, y, subject, session, info["sfreq"], epochs.ch_names, source=source)
    samples = epochs.events[:, 0]
    if len(samples) > 1 and np.median(np.diff(samples)) > 1:  # made-up events count 0, 1, 2
        rate = np.ravel(getattr(epochs, "_raw_sfreq", info["sfreq"]))[0]  # events count the samples before decimation
        trials = replace(trials, onset=(samples / rate + epochs.tmin).round(6))
    return Block(
        with_columns(trials, dict(metadata.items())),
        start=float(epochs.tmin),
        kinds=tuple(epochs.get_channel_types()),
        bad_channels=tuple(info["bads"]),
        codes=dict(epochs.event_id),
        passband=(info["highpass"], info["lowpass"]),
        declared=tuple(epochs.ch_names),
    )


def from_pieces(
    pieces: Sequence[np.ndarray],
    starts: Sequence[float],
    sfreq: float,
    file: DataFile,
    *,
    y: Sequence[Any] | np.ndarray | None = None,
    subject: str | None = None,
    session: str | None = None,
    ch_names: Sequence[str] | None = None,
    columns: Mapping[str, np.ndarray] | None = None,
) -> Block:
    """The span that the pieces share. Each is (channels, samples), and `starts` are their first samples' times."""
    notes, window = Notes(), file.reading.window
    first = np.round(np.multiply(starts, sfreq)).astype(int)
    stop = first + [piece.shape[1] for piece in pieces]
    keep = np.ones(len(pieces), bool)

    def drop(rows: Any, reason: str) -> None:
        notes.count(f"Dropped {{trials}} for {reason}", file.name, (keep & rows).sum())
        keep[rows] = False

    if window:
        covers = (first <= round(window[0] * sfreq)) & (stop + 1 >= round(window[1] * sfreq))
        if covers.any():  # otherwise the window is refused later, with the span that the trials have
            drop(~covers, "being shorter than the window")
    labels = None if y is None else np.asarray(y)
    if labels is not None:
        unlabelled = np.isin(labels.astype(str), ["", "nan"])
        if unlabelled.all() or ((file.layout or file.reading.target) and unlabelled.any()):
            labels = None
        else:
            drop(unlabelled, "having no label")
    begin, end = first[keep].max(initial=first.min()), stop[keep].min(initial=stop.max())
    if end - begin < 2:
        raise InputError(f"The trials of {file.name} share no span of time. Pass a --window that most of them cover.")
    if not window and (np.ptp(first) or np.ptp(stop)):
        notes.add(f"Trials differ in span, so all were cut to {begin / sfreq:g} to {end / sfreq:g} s", file.name)
    cut = [piece[:, max(begin - own, 0) : end - own] for piece, own in zip(pieces, first, strict=True)]
    drop(np.array([not np.isfinite(piece).all() for piece in cut]), "missing (NaN) values")
    if not keep.any():
        raise InputError(f"{file.name} gives no trials. {' '.join(notes.sentences())}")
    X = np.array([piece for piece, kept in zip(cut, keep, strict=True) if kept], np.float32)
    labels = None if labels is None else labels[keep]
    trials = checked_trials(X, labels, subject, session, sfreq, ch_names, source=file.name, task=file.task)
    trials = replace(trials, columns={name: column[keep] for name, column in (columns or {}).items()})
    return Block(replace(trials, warnings=notes.sentences()), start=begin / sfreq, kinds=("misc",) * X.shape[1])
