"""From DATA to Trials, one file at a time."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.data import patterns
from autotransfer.data.events import code_name, select
from autotransfer.data.limits import check_memory
from autotransfer.data.notes import Notes
from autotransfer.data.preparation.blocks import prepare
from autotransfer.data.preparation.checks import IncompleteError, check_for_training
from autotransfer.data.preparation.cutting import cut, labelled_events
from autotransfer.data.preparation.joining import join
from autotransfer.data.preparation.survey import Survey, UndecidedError, common_seconds
from autotransfer.data.readers.array_files import read_mat, read_npz
from autotransfer.data.recording import Block, Event, Part, Recording
from autotransfer.data.settings import Reading, for_model
from autotransfer.data.sources import TABLES, Entry, list_entries, resolve
from autotransfer.data.trials import Layout, Trials
from autotransfer.data.wording import listed
from autotransfer.errors import InputError

Progress = Callable[[int, int, str], None]
"""Takes the number of files done, the number of all, and the name of the next."""


def read_trials(
    source: str | PathLike[str],
    options: Mapping[str, Any] | None = None,
    *,
    layout: Layout | None = None,
    progress: Progress | None = None,
    holdout: Collection[str] = (),
) -> Trials:
    """`options` are the fields of `Reading`, and override a dataset YAML file's.

    With a model's `layout`, the data is prepared as the model's was, and needs no labels or subjects.
    Subjects in `holdout` are read like the others, but have no say in the choice of channels, window or unit.
    """
    try:
        return _Reader(source, options or {}, layout, progress or (lambda done, total, name: None)).read(holdout)
    except OSError as error:
        raise InputError(f"{error.filename or source} cannot be read: {error.strerror or error}.") from None


def read(
    source: str | PathLike[str],
    *,
    events: str | Mapping[Any, str] | Sequence[str | int] | None = None,
    window: tuple[float, float] | None = None,
    step: float | None = None,
    band: tuple[float, float] | None = None,
    resample: float | None = None,
    channels: str | Sequence[str] | None = None,
    drop_channels: str | Sequence[str] | None = None,
    common_channels: bool | None = None,
    missing_channels: str | None = None,
    pattern: str | None = None,
    sfreq: float | None = None,
    label_column: str | None = None,
    time_unit: str | None = None,
    signal: str | None = None,
    axes: str | Sequence[str] | None = None,
    keep_units: bool | None = None,
    drop_wild: bool | None = None,
    sliding: bool | None = None,
    model: Any = None,
) -> Trials:
    """Read recordings or arrays into trials, as the command line does.

    Each keyword is the flag of that name, and overrides the same key of a dataset YAML file. Whatever is dropped,
    changed or assumed is raised as a warning, and kept in the result's ``warnings``.

    Parameters
    ----------
    source : str or path
        A file, a folder, a manifest, a dataset YAML file, or ``"physionet:imagery"``.
    events : str, dict or list, optional
        The events that start a trial, and their classes: ``"T1=left,T2=right"``, ``{"T1": "left"}`` or ``[1, 2]``.
    window : (float, float), optional
        A trial's span, in seconds after its event.
    step : float, optional
        Cut a window this often, in seconds, for as long as an event or a label lasts.
    band : (float, float), optional
        The edges of a band-pass filter, in Hz.
    resample : float, optional
        The rate, in Hz, to bring every recording to.
    channels : str or list of str, optional
        The channels to use, in this order. By default, those that carry brain or muscle signal.
    drop_channels : str or list of str, optional
        The channels to leave out.
    common_channels : bool, optional
        Keep only the channels that every file has.
    missing_channels : {"refuse", "fill"}, optional
        With `model`: ``"fill"`` estimates the channels that are missing or flat from the others.
    pattern : str, optional
        Which files to read and what their names say, as in ``"S{subject}_{label}.edf"``.
    sfreq : float, optional
        The sampling rate, in Hz, of files that state none. It wins over time stamps.
    label_column : str, optional
        The column, MATLAB variable or trigger channel with the labels, or a column of ``participants.tsv``.
    time_unit : {"s", "ms", "us"}, optional
        The unit of a table's time column.
    signal : str, optional
        The XDF stream, sheet or MATLAB variable to read, where a file holds several.
    axes : str or list of str, optional
        The order of an array's axes, as in ``"channels,samples,trials"``.
    keep_units : bool, optional
        Do not rescale a recording that seems to be in other units than the rest.
    drop_wild : bool, optional
        Leave out trials that are far larger than their subject's others.
    sliding : bool, optional
        With `model`: cut windows over whole recordings, whatever events they have.
    model : Model, optional
        What `autotransfer.load` returned. The data is then prepared as that model's was, and needs no labels.

    Returns
    -------
    Trials
        With ``X``, ``y``, ``subject``, ``session``, ``sfreq`` and ``ch_names``.

    Raises
    ------
    InputError
        If the data cannot be read or is ambiguous, or if one recording is filed under two subjects.

    Examples
    --------
    >>> trials = autotransfer.read("study/", events="T1=left,T2=right", window=(0.5, 3.5))  # doctest: +SKIP
    >>> autotransfer.CensoredClassifier().fit(trials.X, trials.y, groups=trials.subject)  # doctest: +SKIP
    """
    options = {key: value for key, value in locals().items() if key not in ("source", "model") and value is not None}
    trials = read_trials(source, options, layout=None if model is None else model.layout)
    if model is None:
        with suppress(IncompleteError):
            trials = check_for_training(trials)
    for warning in trials.warnings:
        warnings.warn(warning, stacklevel=2)
    return trials


def read_recordings(
    source: str | PathLike[str], options: Mapping[str, Any] | None = None, *, layout: Layout | None = None
) -> Iterator[tuple[str, Recording]]:
    """Each continuous recording of `source` with its name: unfiltered, at its own rate and with all its channels.

    Arguments as for `read_trials`. Call a recording's `load` before asking for the next one.
    """
    try:
        for name, content in _Reader(source, options or {}, layout, lambda done, total, name: None)._contents():
            if isinstance(content, Block):
                raise InputError(f"{name} holds trials that are already cut. Give a continuous recording.")
            yield name, content
    except OSError as error:
        raise InputError(f"{error.filename or source} cannot be read: {error.strerror or error}.") from None


class _Reader:
    def __init__(
        self, source: str | PathLike[str], options: Mapping[str, Any], layout: Layout | None, progress: Progress
    ) -> None:
        self.name, self.layout, self.progress, self.notes = str(source), layout, progress, Notes()
        found = resolve(source)
        self.given = Reading.parse(found.options | dict(options), self.name)
        if layout is None and self.given.fills:
            raise InputError(
                "--missing-channels fill serves a trained model. To train on files with different channels, pass "
                "--common-channels."
            )
        self.reading = for_model(layout, self.given) if layout else self.given
        self.entries = list_entries(found, self.reading.pattern, bool(self.given.pattern), self.notes, progress)
        if len(self.entries) == 1 and isinstance(found.path, Path) and self.entries[0].path == found.path:
            self.names = [str(found.path)]
        else:
            self.names = [entry.name for entry in self.entries]
        self.recipe: dict[str, Any] = {}
        self.events_seen: set[str] = set()
        self.own_subjects: list[str] = []

    def read(self, holdout: Collection[str]) -> Trials:
        if self.layout is None and self.reading.window is None and self.reading.events:
            self._take_window_from_events(holdout)
        parts, size = [], 0
        for name, content in self._contents():
            part = self._from_block(content) if isinstance(content, Block) else self._from_recording(name, content)
            del content  # before the next one is read
            if part:
                parts.append(part)
                size += part.trials.X.nbytes
                check_memory(size, f"The trials of {self.name}", "Lower --resample, or use fewer channels or files.")
        self._check_events(parts)
        del part
        self._doubt_subjects()
        trials = join(parts, self.reading, self.layout, self.notes, self.name, holdout)
        if self.layout:
            return replace(trials, recipe=self.layout.recipe)
        chosen = self.reading.model_dump(mode="json", exclude_defaults=True)
        changed = chosen or self.recipe.get("given_shape") != list(trials.X.shape[1:])
        return replace(trials, recipe=chosen | self.recipe if changed else {})

    def _contents(
        self, wanted: Callable[[Entry], bool] = lambda entry: True
    ) -> Iterator[tuple[str, Recording | Block]]:
        for done, (entry, name) in enumerate(zip(self.entries, self.names, strict=True)):
            if wanted(entry):
                self.progress(done, len(self.entries), name)
                for content in self._open(entry.path, name):
                    yield name, self._attributed(content, entry)
                    del content

    def _open(self, path: Path, name: str) -> Iterator[Recording | Block]:
        suffix = path.suffix.lower()
        if not path.stat().st_size:
            raise InputError(f"{name} is empty (0 bytes). Copy it again.")
        if suffix == ".npz":
            yield read_npz(path, name)
        elif suffix == ".mat":
            yield read_mat(path, name, self.reading, self.layout)
        elif suffix in TABLES:
            from autotransfer.data.readers.signal_tables import read_signal_table

            yield from read_signal_table(path, name, self.reading, labels_needed=self.layout is None)
        else:
            from autotransfer.data.readers.mne_files import read_mne

            yield from read_mne(path, name, self.reading)

    def _attributed(self, content: Recording | Block, entry: Entry) -> Recording | Block:
        """With the subject, session and label that the file's name, folder or manifest row gives."""
        stem = re.sub(r"([-_](raw|epo))?\.\w+(\.gz)?$", "", entry.path.name, flags=re.I)
        alone = len(self.entries) == 1
        if isinstance(content, Recording):
            # Guessing a subject a file would put one person's two recordings on both sides of a fold.
            fallback = stem if alone or self.layout else None
            subject = entry.subject if entry.is_stated else content.subject or entry.subject or fallback
            whole = Event(0, content.samples / content.sfreq, (code_name(entry.label),), is_state=True)
            events = [[whole], *content.events] if entry.label else content.events
            return replace(content, subject=subject, session=entry.session or content.session, events=events)
        trials, columns = content.trials, {"session": entry.session, "y": entry.label}
        if entry.is_stated or trials.subject is None:
            columns["subject"] = entry.subject or (None if alone and content.kinds is None else stem)
            if not (entry.subject or alone):
                self.own_subjects.append(entry.name)
        if not alone:
            columns["file"] = entry.name
        filled: dict[str, Any] = {key: np.repeat(value, len(trials)) for key, value in columns.items() if value}
        return replace(content, trials=replace(trials, **filled))

    def _from_block(self, block: Block) -> Part | None:
        trials = block.trials
        for warning in trials.warnings:
            self.notes.add(warning)
        if block.kinds is None and not self.recipe:
            form = {"given_shape": list(trials.X.shape[1:]), "given_sfreq": trials.sfreq or self.reading.sfreq}
            self.recipe = form | {"given_channels": trials.ch_names and list(trials.ch_names)}
        part = prepare(block, self.reading, self.layout, self.notes)
        self.events_seen.update(_classes(part))
        return part

    def _from_recording(self, name: str, recording: Recording) -> Part | None:
        reading = self.reading
        found = labelled_events(recording, reading.events)
        if self.layout is None and (
            reading.window is None or recording.subject is None or not (reading.events or found)
        ):
            if reading.events is None and self.events_seen:
                raise InputError(f"{name} has no labels, though the files before it have. Label it or leave it out.")
            survey = Survey.of(self._contents())
            raise self._unknown_events(survey) or UndecidedError(self.name, survey, reading)
        if self.layout and not self.layout.recipe.get("window") and not self.given.band:
            self.notes.add(
                "The model was trained on ready-cut trials. Pass the --band, --events and --window that those were "
                "made with, unless they were unfiltered."
            )
        if "0" in found and not reading.events and not self.layout:
            self.notes.add("Every label became a class, 0 too. If 0 means unmarked, name the others with --events.")
        for warning in recording.warnings:
            self.notes.add(warning, name)
        self.events_seen.update((reading.events or {}).get(key, key) for key in found)
        return cut(recording, name, reading, self.layout, self.notes)

    def _take_window_from_events(self, holdout: Collection[str]) -> None:
        for name, content in self._contents(lambda entry: entry.subject not in holdout):
            if isinstance(content, Block):
                return
            events = [event for found in labelled_events(content, self.reading.events).values() for event in found]
            if seconds := common_seconds(events):
                self.reading = self.reading.model_copy(update={"window": (0.0, seconds)})
                self.notes.add(f"No --window was given, so trials last {seconds:g} s, as the events in {name} do.")
            if events:
                return

    def _doubt_subjects(self) -> None:
        """Files of trials count as a subject each, which leaks if two are one person's sessions."""
        names = list(dict.fromkeys(self.own_subjects))
        pattern = patterns.guess(names) if names and not self.layout else ""
        people = {(patterns.match(pattern, name) or {"subject": name})["subject"] for name in names if pattern}
        if 1 < len(people) < len(names):
            self.notes.add(
                f"Each of the {len(names)} files was taken as one subject, but their names suggest {len(people)}. "
                f"If so, pass --pattern '{pattern}': one person under two names makes the estimate too high."
            )

    def _check_events(self, parts: list[Part]) -> None:
        """A class that no file has is a misspelling; for a model, only if none of those asked for occurs."""
        missing = set((self.given.events or {}).values()) - self.events_seen
        if missing and (self.layout is None or not self.events_seen):
            error = self._unknown_events(Survey.of(self._contents()))
            if error:
                raise error
        if not parts:
            raise InputError(f"{self.name} gives no trials. {' '.join(self.notes.sentences())} Check --window.")

    def _unknown_events(self, survey: Survey) -> InputError | None:
        wanted = self.given.events or {}
        found = select(list(survey.events.values()), wanted)
        missing = [name for name, label in wanted.items() if label not in {wanted[key] for key in found}]
        if not missing or None in survey.subjects:
            return None
        return InputError(f"No file in {self.name} has the event {listed(map(repr, missing))}. {survey.found()}")


def _classes(part: Part | None) -> list[str]:
    return [] if part is None or part.trials.y is None else np.unique(part.trials.y).astype(str).tolist()
