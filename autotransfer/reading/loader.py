"""Take DATA's files through their readers and through preparation, one at a time."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import check_meanings, code_name, meanings, select, wanted_name
from autotransfer.reading.limits import check_room
from autotransfer.reading.preparation import targets
from autotransfer.reading.preparation.blocks import prepare
from autotransfer.reading.preparation.cutting import cut, labelled_events
from autotransfer.reading.preparation.joining import join
from autotransfer.reading.preparation.survey import Survey, UndecidedError, common_seconds
from autotransfer.reading.preparation.table import asked_for
from autotransfer.reading.readers.base import DataFile, NoRecordingError, read_file
from autotransfer.reading.recording import Block, Event, Part, Recording
from autotransfer.reading.settings import OptionError, ReadingOptions, for_model
from autotransfer.reading.sources import patterns
from autotransfer.reading.sources.entry import Entry
from autotransfer.reading.sources.folder_roles import SLEEP_EDF_NIGHT, bare_stem, is_no_person, same_person
from autotransfer.reading.sources.listing import likely_group_column, list_entries, participants_beside, unread_beside
from autotransfer.trials.channel_names import tidy
from autotransfer.trials.lazy import per_trial
from autotransfer.trials.memory import room_for_trials
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.wild import is_wild, trial_power, wild_warning
from autotransfer.wording import Notes, listed

if TYPE_CHECKING:
    from autotransfer.reading.sources.manifests import Participants

Progress = Callable[[int, int, str], None]
"""Takes the number of files done, the number of all, and the name of the next."""


@dataclass
class Portion:
    """Some of DATA's files, read and each in its own form, with what was found on the way."""

    parts: list[Part] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    given: dict[str, Any] = field(default_factory=dict)
    """The form of the first file of bare arrays."""
    has_blocks: bool = False
    """Whether some trials came already cut."""
    classes: set[str] = field(default_factory=set)
    tasks: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The classes of each task."""
    meanings: dict[str, dict[str, frozenset[str]]] = field(default_factory=dict)
    """For each file, the names that the numbers in --events stand for."""
    offered: dict[str, None] = field(default_factory=dict)
    """The names that --target can have."""

    def outline(self) -> Self:
        """The portion without its signal."""
        return replace(self, parts=[part.outline() for part in self.parts])

    @classmethod
    def merged(cls, portions: Iterable["Portion"]) -> "Portion":
        whole = cls()
        for portion in portions:
            whole.parts += portion.parts
            whole.notes.update(portion.notes)
            whole.given = whole.given or portion.given
            whole.has_blocks |= portion.has_blocks
            whole.classes |= portion.classes
            whole.meanings |= portion.meanings
            whole.offered |= portion.offered
            for task, classes in portion.tasks.items():
                whole.tasks[task] |= classes
        return whole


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
        self.progress = progress or _silent
        try:
            self.given = ReadingOptions.parse(options, name)
        except InputError as error:
            raise OptionError(str(error)) from None
        if layout is None and self.given.fills:
            raise InputError(
                "--missing-channels fill serves a trained model. To train on files with different channels, pass "
                "--common-channels."
            )
        self.reading = for_model(layout, self.given) if layout else self.given
        if layout is None and self.given.band and "limit" not in options:
            self.reading = self.reading.model_copy(update={"limit": True})
        self.entries = list_entries(path, self.reading, bool(self.given.pattern), self.notes, self.progress)
        is_one_file = len(self.entries) == 1 and self.entries[0].path == path
        self.file_names = [str(path)] if is_one_file else [entry.name for entry in self.entries]
        # A file that a table leaves without the label that it gives the others has no class to learn.
        self._needs_label = layout is None and any(entry.label or entry.took_label_column for entry in self.entries)
        self._needs_label &= not self.reading.target
        # Events that name none of the files' own labels only say where the trials are.
        own = [Event(0, 0, (code_name(entry.label),)) for entry in self.entries if entry.label]
        self._events_only_place = bool(self.reading.events) and not select([own], self.reading.events or {})
        self._participants = self._read_participants()

    def trials(self, holdout: Collection[str]) -> Trials:
        """All the files' trials in one form, with what a model must remember of it."""
        self.settle_window(holdout)
        portion = self.checked([self.read(range(len(self.entries)))])
        trials = join(portion.parts, self.reading, self.layout, portion.notes, self.name, holdout)
        return self.finished(trials, portion, holdout)

    def read(self, files: Sequence[int]) -> Portion:
        """The trials of the entries at these indices."""
        portion, size, seen = Portion(), 0, set()
        for name, entry, content in self._entries_read(files, portion.notes):
            part = self.add(portion, name, entry, content)
            del content  # before the next one is read
            seen.add(name)
            size += part.trials.X.nbytes if part else 0
            check_room(size, f"The trials of {self.name}")
            # Files differ, so the first few settle it only where they foretell far too much.
            foretold = size * len(files) / len(seen)
            if size > room_for_trials() / 100 and foretold > 2 * room_for_trials():
                check_room(foretold, f"The trials of {self.name}")
        return portion

    def add(self, portion: Portion, name: str, entry: Entry, content: Recording | Block) -> Part | None:
        """Prepare what a file holds, and add it to `portion`."""
        if isinstance(content, Block):
            task, is_labelled = entry.task, content.trials.y is not None
        else:
            task, is_labelled = content.task, not self._needs_label or bool(labelled_events(content, self.reading))
        if self._needs_label and not (entry.label or (is_labelled and not entry.took_label_column)):
            portion.notes.add("Skipped, for having no label", name)
            return None
        if isinstance(content, Block):
            part = self._from_block(content, portion)
        else:
            part = self._from_recording(name, content, portion)
            if part and self._events_only_place and entry.took_label_column and entry.label:
                part = replace(part, trials=replace(part.trials, y=np.repeat(entry.label, len(part.trials))))
        if part is None:
            return None
        trials = part.trials if self.layout else targets.without_missing(part.trials, self.reading, portion.notes)
        if not len(trials):
            return None
        ending = "".join(entry.path.suffixes[-2:] if entry.path.suffix == ".gz" else entry.path.suffix)
        part = replace(
            part,
            trials=trials,
            origin=part.origin | {"file_format": ending.lower().strip(".")},
            entry=entry.name,
        )
        portion.parts.append(part)
        if task and not self.reading.target:
            portion.tasks[task].update(_classes(trials))
        return part

    def checked(self, portions: Iterable[Portion]) -> Portion:
        """The portions as one, after the checks that need all files."""
        whole = Portion.merged([Portion(notes=self.notes), *portions])
        whole.notes.extend(_pooled_tasks(whole.tasks, self.file_names))
        whole.notes.extend(check_meanings(whole.meanings, self.reading.events or {}))
        if self.layout is None or self.given.target:
            try:
                targets.check_named(self.reading, whole.offered, self.name)
            except InputError as error:  # it may be in a table that could not be read
                raise InputError(" ".join([str(error), *self.notes.sentences()])) from None
        self._check_events(whole)
        if self.layout is None:
            whole.notes.extend(self._doubt_subjects(whole.parts))
        return whole

    def finished(self, trials: Trials, portion: Portion, holdout: Collection[str]) -> Trials:
        """The joined trials with their wild ones handled, and with their recipe."""
        if self.reading.drop_wild or self.layout:  # for training, the checks that follow warn of them
            trials = _with_wild_handled(trials, self.reading.drop_wild, holdout)
        if self.layout:
            return replace(trials, recipe=self.layout.recipe)
        chosen = self.reading.model_dump(mode="json", exclude_defaults=True)
        if not portion.has_blocks:
            chosen.pop("limit", None)
        if trials.task == "regression":
            chosen["task"] = trials.task
        changed = chosen or portion.given.get("given_shape") != list(trials.X.shape[1:])
        return replace(trials, recipe=trials.recipe | (chosen | portion.given if changed else {}))

    def contents(self, wanted: Callable[[Entry], bool] = lambda entry: True) -> Iterator[tuple[str, Recording | Block]]:
        """What the `wanted` files hold, each with its file's name."""
        files = [index for index, entry in enumerate(self.entries) if wanted(entry)]
        for name, _, content in self._entries_read(files, Notes()):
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

    def file(self, index: int) -> DataFile:
        """The entry at this index, as its reader gets it."""
        entry = self.entries[index]
        reading = self.reading.model_copy(update={"label_column": None} if entry.took_label_column else {})
        return DataFile(entry.path, self.file_names[index], reading, self.layout)

    def _entries_read(self, files: Iterable[int], notes: Notes) -> Iterator[tuple[str, Entry, Recording | Block]]:
        for index in files:
            entry, name = self.entries[index], self.file_names[index]
            self.progress(index, len(self.entries), name)
            try:
                for content in read_file(self.file(index)):
                    yield name, entry, self.attributed(content, entry, notes)
                    del content
            except NoRecordingError:
                if not entry.may_be_notes:
                    raise
                notes.add("Not read, for being a small table that is no recording", name)

    def _read_participants(self) -> "Participants | None":
        path = participants_beside(self.path) if isinstance(self.path, Path) else None
        if path is None:
            return None
        from autotransfer.reading.sources.manifests import Participants

        try:
            participants = Participants(path, without=self.reading.label_column)
        except InputError as error:
            self.notes.add(f"The table of participants was not read: {error}")
            return None
        self.notes.extend(participants.warnings)
        return participants

    def attributed(self, content: Recording | Block, entry: Entry, notes: Notes) -> Recording | Block:
        """The content with what the file's name, its folder, a manifest and the table of participants say of it."""
        stem, alone = bare_stem(entry.path.name), len(self.entries) == 1
        if isinstance(content, Recording):
            # Guessing a subject a file would put one person's two recordings on both sides of a fold.
            fallback = stem if alone or self.layout else None
            subject = entry.subject if entry.is_stated else content.subject or entry.subject or fallback
            if entry.label:
                whole = Event(0, content.samples / content.sfreq, (code_name(entry.label),), is_state=True)
                sources = ("the file's label", *content.event_sources)
                content = replace(content, events=[[whole], *content.events], event_sources=sources)
            personal = {title: cells[0] for title, cells in self._personal([subject or stem], notes).items()}
            return replace(
                content,
                subject=subject,
                session=entry.session or content.session,
                task=content.task or entry.task,
                columns={**personal, **content.columns, **entry.columns},
            )
        trials, own = content.trials, {"session": entry.session, "y": entry.label}
        if entry.is_stated or trials.subject is None:
            own["subject"] = entry.subject or (None if alone and content.kinds is None else stem)
        if not alone:
            own["file"] = entry.name
        filled: dict[str, Any] = {key: np.repeat(value, len(trials)) for key, value in own.items() if value}
        subject = filled.get("subject", np.repeat(stem, len(trials)) if trials.subject is None else trials.subject)
        people, person_of = np.unique(subject, return_inverse=True)
        personal = {title: cells[person_of] for title, cells in self._personal(people.astype(str), notes).items()}
        stated = {title: np.full(len(trials), cell, object) for title, cell in entry.columns.items()}
        return replace(content, trials=replace(trials, columns=personal | trials.columns | stated, **filled))

    def _personal(self, people: Iterable[str], notes: Notes) -> dict[str, np.ndarray]:
        """The columns of the table of participants, with a cell for each of `people`."""
        if self._participants is None or not self._participants.titles:
            return {}
        titles, rows = self._participants.titles, {name: self._participants.of(name) for name in people}
        for name in (name for name, cells in rows.items() if cells is None and self.layout is None):
            notes.add("Some subjects are not in the table of participants", name)
        cells = np.array([cells or [""] * len(titles) for cells in rows.values()], object)
        return dict(zip(titles, cells.T, strict=True))

    def _from_block(self, block: Block, portion: Portion) -> Part | None:
        trials, wanted = block.trials, self.reading.events or {}
        portion.notes.extend(trials.warnings)
        portion.has_blocks = True
        portion.offered |= dict.fromkeys([*trials.described, *block.offered, *(trials.ch_names or ())])
        if block.kinds is None and not portion.given:
            form = {"given_shape": list(trials.X.shape[1:]), "given_sfreq": trials.sfreq or self.reading.sfreq}
            portion.given = form | {"given_channels": trials.ch_names and list(trials.ch_names)}
        numbered = {
            key: [(name,)] for name, code in block.codes.items() if (key := wanted_name([name, str(code)], wanted))
        }
        portion.meanings[trials.source] = meanings(numbered)
        part = prepare(block, self.reading, self.layout, portion.notes)
        if part:
            portion.classes.update(_classes(part.trials) if wanted else ())
            portion.offered |= dict.fromkeys(part.trials.columns)
        return part

    def _from_recording(self, name: str, recording: Recording, portion: Portion) -> Part | None:
        reading, notes = self.reading, portion.notes
        found = labelled_events(recording, reading)
        of_events = (title for events in recording.events for event in events for title in event.columns)
        portion.offered |= dict.fromkeys([*recording.columns, *of_events, *recording.series, *recording.ch_names])
        is_open = not (reading.events or reading.target or found)
        if self.layout is None and (reading.window is None or recording.subject is None or is_open):
            if reading.events is None and portion.classes and is_open:
                raise InputError(f"{name} has no labels, though the files before it have. Label it or leave it out.")
            survey = self._survey()
            if not survey.events and isinstance(self.path, Path):
                survey.group_column = likely_group_column(self.path)
            raise self._unknown_events(survey) or UndecidedError(self.name, survey, reading)
        if self.layout and not self.layout.recipe.get("window") and not self.given.band:
            notes.add(
                "The model was trained on ready-cut trials. Pass the --band, --events and --window that those were "
                "made with, unless they were unfiltered."
            )
        if "0" in found and not (reading.events or reading.target or self.layout):
            notes.add("Every label became a class, 0 too. If 0 means unmarked, name the others with --events.")
        for warning in recording.warnings:
            notes.add(warning, name)
        portion.classes.update((reading.events or {}).get(key, key) for key in found)
        if reading.events:
            portion.meanings[name] = meanings({key: {event.names for event in own} for key, own in found.items()})
        part = cut(recording, name, reading, self.layout, notes)
        portion.offered |= dict.fromkeys(part.trials.described if part else ())
        return part

    def settle_window(self, holdout: Collection[str]) -> None:
        """Without --window, trials last as long as the first file's events do."""
        if self.layout or self.reading.window or not self.reading.events:
            return
        for name, content in self.contents(lambda entry: entry.subject not in holdout):
            if isinstance(content, Block):
                return
            events = [event for found in labelled_events(content, self.reading).values() for event in found]
            if seconds := common_seconds(events):
                self.reading = self.reading.model_copy(update={"window": (0.0, seconds)})
                self.notes.add(f"No --window was given, so trials last {seconds:g} s, as the events in {name} do.")
            if events:
                return

    def _doubt_subjects(self, parts: Sequence[Part]) -> Iterator[str]:
        """Warn where what counts as several subjects looks like one person's sessions."""
        subjects = {
            str(name) for part in parts if part.trials.subject is not None for name in np.unique(part.trials.subject)
        }
        names = [entry.name for entry in self.entries if not entry.subject and bare_stem(entry.path.name) in subjects]
        names = names if len(self.entries) > 1 else []
        pattern = patterns.guess(names) if names else ""
        people = {(patterns.match(pattern, name) or {"subject": name})["subject"] for name in names}
        if 1 < len(people) < len(names):
            yield (
                f"Each of the {len(names)} files was taken as one subject, but their names suggest {len(people)}. "
                f"If so, pass --pattern '{pattern}': one person under two names makes the estimate too high."
            )
        elif any(is_no_person(bare_stem(Path(name).name)) for name in names):
            yield (
                f"Each file was taken as one subject, though names like {listed(names, 3)} look like sessions or "
                "classes. Save a subject array with the trials, or list the files in a manifest."
            )
        elif twice := same_person(subjects) or _nights_apart(parts):
            yield (
                f"The subjects {listed(twice, 4)} look like visits of one person, but count as different people, which "
                "makes the estimate too high. If so, give them one name, with --pattern or in their subject column."
            )

    def _check_events(self, whole: Portion) -> None:
        """Refuse a class that no file has as a misspelling; for a model, only if none of those asked for occurs."""
        missing = set((self.given.events or {}).values()) - whole.classes
        if missing and (self.layout is None or not whole.classes) and (error := self._unknown_events(self._survey())):
            raise error
        if not whole.parts:
            way_out = "Check --target and --window." if self.reading.target else "Check --window."
            raise InputError(f"{self.name} gives no trials. {' '.join(whole.notes.sentences())} {way_out}")

    def _survey(self) -> Survey:
        survey = Survey.of(self.contents())
        taken = asked_for(survey.ch_names, self.reading)
        survey.ch_names = tuple(name for name in survey.ch_names if name not in taken)
        survey.unread = unread_beside([entry.path for entry in self.entries])
        return survey

    def _unknown_events(self, survey: Survey) -> OptionError | None:
        wanted = self.given.events or {}
        found = select(list(survey.events.values()), wanted)
        missing = [name for name, label in wanted.items() if label not in {wanted[key] for key in found}]
        if not missing or None in survey.subjects:
            return None
        return OptionError(f"No file in {self.name} has the event {listed(map(repr, missing))}. {survey.found()}")


def _nights_apart(parts: Sequence[Part]) -> list[str]:
    """The subjects of two files that by Sleep-EDF's names are one person's nights, if they are not the same."""
    people: dict[str, dict[str, None]] = defaultdict(dict)
    for trials in (part.trials for part in parts):
        if (night := SLEEP_EDF_NIGHT.match(Path(trials.source).name)) and trials.subject is not None and len(trials):
            people[night[1]][str(trials.subject[0])] = None
    return next((list(names) for names in people.values() if len(names) > 1), [])


def _silent(done: int, total: int, name: str) -> None:
    """Report no progress."""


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
    power = per_trial(lambda X: {"power": trial_power(X)}, trials.X)["power"]
    has_say = np.ones(len(trials), bool)
    if trials.subject is not None:
        has_say = ~np.isin(trials.subject.astype(str), [str(name) for name in holdout])
    wild = is_wild(power, power[has_say])
    trials = replace(trials, warnings=(*trials.warnings, *wild_warning(trials, wild, dropped=drop)))
    return trials.take(~wild) if drop and wild.any() else trials
