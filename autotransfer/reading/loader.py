"""Take DATA's files through their readers and through preparation, one at a time."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import code_name, select
from autotransfer.reading.limits import check_memory
from autotransfer.reading.preparation.blocks import prepare
from autotransfer.reading.preparation.cutting import cut, labelled_events
from autotransfer.reading.preparation.joining import join
from autotransfer.reading.preparation.survey import Survey, UndecidedError, common_seconds
from autotransfer.reading.readers.base import DataFile, NoRecordingError, read_file
from autotransfer.reading.recording import Block, Event, Part, Recording
from autotransfer.reading.settings import OptionError, Reading, for_model
from autotransfer.reading.sources import patterns
from autotransfer.reading.sources.entry import Entry
from autotransfer.reading.sources.folder_roles import bare_stem, is_no_person
from autotransfer.reading.sources.listing import likely_group_column, list_entries
from autotransfer.trials.channel_names import tidy
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.wild import is_wild, trial_power, wild_warning
from autotransfer.wording import Notes, listed

Progress = Callable[[int, int, str], None]
"""Takes the number of files done, the number of all, and the name of the next."""


class Loader:
    """Reads the data at `path`, which messages call `name`, with the reading flags in `options`."""

    def __init__(
        self,
        name: str,
        path: Path | str,
        options: Mapping[str, Any],
        layout: Layout | None,
        progress: Progress | None = None,
    ) -> None:
        self.name, self.path, self.layout, self.notes = name, path, layout, Notes()
        self.progress = progress or (lambda done, total, name: None)
        try:
            self.given = Reading.parse(options, name)
        except InputError as error:
            raise OptionError(str(error)) from None
        if layout is None and self.given.fills:
            raise InputError(
                "--missing-channels fill serves a trained model. To train on files with different channels, pass "
                "--common-channels."
            )
        self.reading = for_model(layout, self.given) if layout else self.given
        self.entries = list_entries(path, self.reading, bool(self.given.pattern), self.notes, self.progress)
        is_one_file = len(self.entries) == 1 and self.entries[0].path == path
        self.file_names = [str(path)] if is_one_file else [entry.name for entry in self.entries]
        self.recipe: dict[str, Any] = {}
        self.events_seen: set[str] = set()
        self.own_subjects: list[str] = []

    def trials(self, holdout: Collection[str]) -> Trials:
        """All the files' trials in one form, with what a model must remember of it."""
        if self.layout is None and self.reading.window is None and self.reading.events:
            self._take_window_from_events(holdout)
        parts = self._parts()
        self._check_events(parts)
        self._doubt_subjects()
        trials = join(parts, self.reading, self.layout, self.notes, self.name, holdout)
        if self.reading.drop_wild or self.layout:  # for training, the checks that follow warn of them
            trials = _with_wild_handled(trials, self.reading.drop_wild, holdout)
        if self.layout:
            return replace(trials, recipe=self.layout.recipe)
        chosen = self.reading.model_dump(mode="json", exclude_defaults=True)
        changed = chosen or self.recipe.get("given_shape") != list(trials.X.shape[1:])
        return replace(trials, recipe=trials.recipe | (chosen | self.recipe if changed else {}))

    def contents(self, wanted: Callable[[Entry], bool] = lambda entry: True) -> Iterator[tuple[str, Recording | Block]]:
        """What the `wanted` files hold, each with its file's name."""
        for name, _, content in self._entries_read(wanted):
            yield name, content
            del content  # before the next one is read

    def names(self) -> set[str]:
        """The names of all the files' events and channels."""
        names: set[str] = set()
        for _, content in self.contents():
            if isinstance(content, Block):
                channels = content.trials.ch_names or ()
                names.update(_classes(content.trials))
            else:
                channels = content.ch_names
                names.update(name for events in content.events for event in events for name in event.names)
            names.update(channels, map(tidy, channels))
        return names

    def _entries_read(self, wanted: Callable[[Entry], bool]) -> Iterator[tuple[str, Entry, Recording | Block]]:
        for done, (entry, name) in enumerate(zip(self.entries, self.file_names, strict=True)):
            if wanted(entry):
                self.progress(done, len(self.entries), name)
                reading = self.reading.model_copy(update={"label_column": None} if entry.took_label_column else {})
                try:
                    for content in read_file(DataFile(entry.path, name, reading, self.layout)):
                        yield name, entry, self._attributed(content, entry)
                        del content
                except NoRecordingError:
                    if not entry.may_be_notes:
                        raise
                    self.notes.add("Not read, for being a small table that is no recording", name)

    def _parts(self) -> list[Part]:
        parts, size = [], 0
        tasks: dict[str, set[str]] = defaultdict(set)
        # A file that a table leaves without the label that it gives the others has no class to learn.
        has_labels = self.layout is None and any(entry.label or entry.took_label_column for entry in self.entries)
        # Events that name none of the files' own labels only say where the trials are.
        own = [Event(0, 0, (code_name(entry.label),)) for entry in self.entries if entry.label]
        only_place = bool(self.reading.events) and not select([own], self.reading.events or {})
        for name, entry, content in self._entries_read(lambda entry: True):
            task, part = entry.task, None
            if isinstance(content, Block):
                is_labelled = content.trials.y is not None and not entry.took_label_column
            else:
                task = content.task or task
                is_labelled = bool(labelled_events(content, self.reading.events)) and not entry.took_label_column
            if has_labels and not (entry.label or is_labelled):
                self.notes.add("Skipped, for having no label", name)
            elif isinstance(content, Block):
                part = self._from_block(content)
            else:
                part = self._from_recording(name, content)
                if part and only_place and entry.took_label_column and entry.label:
                    part = replace(part, trials=replace(part.trials, y=np.repeat(entry.label, len(part.trials))))
            del content
            if part:
                parts.append(part)
                size += part.trials.X.nbytes
                check_memory(size, f"The trials of {self.name}", "Lower --resample, or use fewer channels or files.")
                if task:
                    tasks[task].update(_classes(part.trials))
        self.notes.extend(_pooled_tasks(tasks, self.file_names))
        return parts

    def _attributed(self, content: Recording | Block, entry: Entry) -> Recording | Block:
        """The content with the subject, session and label that the file's name, folder or manifest row gives."""
        stem, alone = bare_stem(entry.path.name), len(self.entries) == 1
        if isinstance(content, Recording):
            # Guessing a subject a file would put one person's two recordings on both sides of a fold.
            fallback = stem if alone or self.layout else None
            subject = entry.subject if entry.is_stated else content.subject or entry.subject or fallback
            whole = Event(0, content.samples / content.sfreq, (code_name(entry.label),), is_state=True)
            events = [[whole], *content.events] if entry.label else content.events
            return replace(
                content,
                subject=subject,
                session=entry.session or content.session,
                events=events,
                task=content.task or entry.task,
            )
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
        self.events_seen.update(_classes(part.trials) if part else ())
        return part

    def _from_recording(self, name: str, recording: Recording) -> Part | None:
        reading = self.reading
        found = labelled_events(recording, reading.events)
        if self.layout is None and (
            reading.window is None or recording.subject is None or not (reading.events or found)
        ):
            if reading.events is None and self.events_seen:
                raise InputError(f"{name} has no labels, though the files before it have. Label it or leave it out.")
            survey = Survey.of(self.contents())
            if not survey.events and isinstance(self.path, Path):
                survey.group_column = likely_group_column(self.path)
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
        for name, content in self.contents(lambda entry: entry.subject not in holdout):
            if isinstance(content, Block):
                return
            events = [event for found in labelled_events(content, self.reading.events).values() for event in found]
            if seconds := common_seconds(events):
                self.reading = self.reading.model_copy(update={"window": (0.0, seconds)})
                self.notes.add(f"No --window was given, so trials last {seconds:g} s, as the events in {name} do.")
            if events:
                return

    def _doubt_subjects(self) -> None:
        """Warn where files that count as a subject each look like one person's sessions."""
        names = list(dict.fromkeys(self.own_subjects))
        pattern = patterns.guess(names) if names and not self.layout else ""
        people = {(patterns.match(pattern, name) or {"subject": name})["subject"] for name in names if pattern}
        if 1 < len(people) < len(names):
            self.notes.add(
                f"Each of the {len(names)} files was taken as one subject, but their names suggest {len(people)}. "
                f"If so, pass --pattern '{pattern}': one person under two names makes the estimate too high."
            )
        elif any(is_no_person(bare_stem(Path(name).name)) for name in names) and not self.layout:
            self.notes.add(
                f"Each file was taken as one subject, though names like {listed(names, 3)} look like sessions or "
                "classes. Save a subject array with the trials, or list the files in a manifest."
            )

    def _check_events(self, parts: list[Part]) -> None:
        """Refuse a class that no file has as a misspelling; for a model, only if none of those asked for occurs."""
        missing = set((self.given.events or {}).values()) - self.events_seen
        if missing and (self.layout is None or not self.events_seen):
            error = self._unknown_events(Survey.of(self.contents()))
            if error:
                raise error
        if not parts:
            raise InputError(f"{self.name} gives no trials. {' '.join(self.notes.sentences())} Check --window.")

    def _unknown_events(self, survey: Survey) -> OptionError | None:
        wanted = self.given.events or {}
        found = select(list(survey.events.values()), wanted)
        missing = [name for name, label in wanted.items() if label not in {wanted[key] for key in found}]
        if not missing or None in survey.subjects:
            return None
        return OptionError(f"No file in {self.name} has the event {listed(map(repr, missing))}. {survey.found()}")


def _classes(trials: Trials) -> list[str]:
    return [] if trials.y is None else np.unique(trials.y).astype(str).tolist()


def _pooled_tasks(tasks: Mapping[str, set[str]], files: Collection[str]) -> Iterator[str]:
    """Warn where one class has trials of several tasks. `tasks` has the classes of each."""
    is_ninapro = all(task.startswith("exercise ") for task in tasks)
    pooled: set[str] = set()
    for task, classes in tasks.items():
        pooled.update(name for other in tasks if other != task for name in classes & tasks[other])
    if is_ninapro:
        pooled -= {"0", "rest"}  # rest is the same in every exercise
    names = [task for task, classes in tasks.items() if classes & pooled]
    if names and is_ninapro:
        first, second = (name.replace("exercise ", "E") for name in names[:2])
        yield (
            f"Pooled under the same numbers, though each exercise numbers its own movements: {listed(names)}. Name "
            f"them apart, as in --events 0=rest,{first}/1,{second}/1, or read one with --pattern '*{first}*'."
        )
    elif names:
        is_bids = any(f"task-{names[0]}" in file for file in files)
        pattern = f"*task-{names[0]}*" if is_bids else f"{names[0]}/*"
        yield (
            f"The tasks {listed(names)} were pooled under the same classes. To read one, name its files, as in "
            f"--pattern '{pattern}'."
        )


def _with_wild_handled(trials: Trials, drop: bool, holdout: Collection[str]) -> Trials:
    """The trials with a warning of the wild ones, and without them if `drop`."""
    power = trial_power(trials.X)
    has_say = np.ones(len(trials), bool)
    if trials.subject is not None:
        has_say = ~np.isin(trials.subject.astype(str), [str(name) for name in holdout])
    wild = is_wild(power, power[has_say])
    trials = replace(trials, warnings=(*trials.warnings, *wild_warning(trials, wild, dropped=drop)))
    return trials.take(~wild) if drop and wild.any() else trials
