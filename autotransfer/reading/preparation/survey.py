"""What recordings hold, for a user who has not yet said how to cut them."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from statistics import median

from autotransfer.errors import InputError
from autotransfer.reading.events import UNNAMED, by_name
from autotransfer.reading.flags import data_flags
from autotransfer.reading.preparation.table import TIMING, loose
from autotransfer.reading.recording import Block, Event, Recording
from autotransfer.reading.settings import ReadingOptions
from autotransfer.reading.sources import patterns
from autotransfer.reading.sources.folders import natural_order
from autotransfer.trials.channel_names import keys, signal_channels, tidy_names
from autotransfer.wording import listed

# Anything shorter is a trigger pulse, not the length of a trial.
LEAST_SECONDS = 0.5
MOST_SUGGESTED = 8
SLEEP_EPOCH = 30
# A trial's start, its rejection, and a new run.
GDF_BOOKKEEPING = ("768", "1023", "32766")
LABEL_DOUBT = re.compile("^No labels were read|has no column|outside the recording")
NONE_FOUND = "No events or labels were found; in a table, --label-column names their column."


@dataclass
class Survey:
    files: list[str] = field(default_factory=list)
    subjects: dict[str | None, Counter[str]] = field(default_factory=dict)
    """Each subject's events. None stands for files whose subject is unknown."""
    events: dict[str, list[Event]] = field(default_factory=dict)
    rates: Counter[float] = field(default_factory=Counter)
    ch_names: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    """The first recording's channels that are no signal."""
    channel_sets: set[frozenset[str]] = field(default_factory=set)
    class_folders: set[str | None] = field(default_factory=set)
    """The files' first folders, or None for one that names no class or condition."""
    group_column: str | None = None
    """A column of the table of participants that may hold a label a person."""
    unread: list[str] = field(default_factory=list)
    """The files beside the recordings that nothing read."""
    seconds: float = 0.0
    shortest: float = math.inf
    """The length of all recordings, and of the shortest."""
    has_target: bool = False
    sources: set[str] = field(default_factory=set)
    columns: dict[str, None] = field(default_factory=dict)
    """What else is known of the events."""
    doubts: dict[str, None] = field(default_factory=dict)
    """What the readers said of label files."""

    @classmethod
    def of(cls, contents: Iterable[tuple[str, Recording | Block]]) -> "Survey":
        survey = cls()
        for name, content in contents:
            survey.files.append(name)
            if isinstance(content, Block):
                labels = () if content.trials.y is None else content.trials.y.tolist()
                named = by_name([[Event(0, 0, (str(label),)) for label in labels]])
            else:
                named = by_name(content.events)
                survey.subjects.setdefault(content.subject, Counter()).update({key: len(named[key]) for key in named})
                survey._add(name, content)
            for key, events in named.items():
                survey.events.setdefault(key, []).extend(events)
        if list(survey.events) == [UNNAMED]:
            survey.doubts["The events table has no column trial_type to name its events"] = None
            if len(survey.events[UNNAMED]) <= len(survey.files):  # it only marks each recording's start
                survey.events = {}
        survey.events = dict(sorted(survey.events.items(), key=lambda item: natural_order(item[0])))
        return survey

    def _add(self, name: str, recording: Recording) -> None:
        self.rates[recording.sfreq] += 1
        self.sources.update(recording.event_sources)
        self.doubts |= dict.fromkeys(doubt for doubt in recording.warnings if LABEL_DOUBT.search(doubt))
        self.columns |= dict.fromkeys(
            title for events in recording.events for event in events[:100] for title in event.columns
        )
        self.has_target |= "y" in recording.series
        self.seconds += recording.samples / recording.sfreq
        self.shortest = min(self.shortest, recording.samples / recording.sfreq)
        self.class_folders.add(recording.task if name.startswith(f"{recording.task}/") else None)
        inputs = [
            recording.ch_names[index]
            for index in signal_channels(recording.ch_names, recording.kinds, recording.declared)
        ]
        self.channel_sets.add(frozenset(keys(inputs)))
        if not self.ch_names:
            self.ch_names = tidy_names(inputs)
            self.left_out = tuple(channel for channel in recording.ch_names if channel not in inputs)

    def found(self) -> str:
        """A sentence that counts the events."""
        counts = listed((f"{name} ({len(events)})" for name, events in self.events.items()), 20)
        return (f"The events found are {counts}." if counts else NONE_FOUND) + self.elsewhere()

    def elsewhere(self) -> str:
        """Sentences on where else the labels may be, each after a space."""
        said = "".join(f" {doubt}." for doubt in list(self.doubts)[:2])
        if columns := [title for title in self.columns if loose(title) not in {*TIMING, "trialtype"}]:
            said += f" The events also have {listed(columns, 12)}, which --label-column can make the classes."
        if unread := [name for name in self.unread if name not in self.sources]:
            said += (
                f" Not read beside the recordings: {listed(unread, 4)}. If they hold the labels, save those as "
                f"{PurePosixPath(self.files[0]).stem}_events.tsv, with the columns onset (in seconds) and trial_type."
            )
        return said

    def suggestion(self, reading: ReadingOptions) -> dict[str, object]:
        """Likely values for the options that are missing."""
        missing: dict[str, object] = {}
        names = list(reading.events or ([] if reading.target else self._likely_cues()))
        is_labelled = bool(reading.target or self.has_target)
        if None in self.subjects:
            pattern = patterns.guess(self.files)
            missing["pattern"] = (
                pattern if names or is_labelled or self.group_column else pattern.replace("*", "{label}")
            )
        if not (names or is_labelled) and self.group_column not in (None, reading.label_column):
            missing["label_column"] = self.group_column
        elif not (names or is_labelled) and (labels := self._labels_in_paths(str(missing.get("pattern", "*")))):
            missing["pattern"] = labels
        if names and not reading.events:
            names = sorted(names, key=lambda name: -len(self.events[name]))[:MOST_SUGGESTED]
            missing["events"] = {name: name for name in sorted(names, key=natural_order)}
        if reading.window is None:
            classes = [self.events.get(name, []) for name in names]
            seconds = self._likely_seconds(classes)
            missing["window"] = (0, seconds)
            if any(event.duration >= 2 * seconds and not event.is_state for events in classes for event in events):
                missing["step"] = reading.step or seconds
        if len(self.rates) > 1 and not reading.resample:
            missing["resample"] = round(min(self.rates))
        if len(self.channel_sets) > 1 and not (reading.channels or reading.common_channels):
            missing["common_channels"] = True
        return missing

    def _labels_in_paths(self, file_pattern: str) -> str | None:
        """A pattern that takes the label from a class's folder, or from names that every subject's files have."""
        depths = {name.count("/") for name in self.files}
        if None not in self.class_folders and len(self.class_folders) > 1 and len(depths) == 1:
            return "{label}/" + "*/" * (depths.pop() - 1) + file_pattern.replace("{label}", "*")
        stems = {PurePosixPath(name).stem for name in self.files}
        return "{label}" if None not in self.subjects and 1 < len(stems) <= len(self.files) / 2 else None

    def _likely_seconds(self, classes: list[list[Event]]) -> float:
        """The length of the cues, or else a second, unless labels or recordings are too short for several of those."""
        if seconds := common_seconds([event for events in classes for event in events]):
            return seconds
        states = [median(event.duration for event in events) for events in classes if events and events[0].is_state]
        if (
            states
            and all(event.duration % SLEEP_EPOCH == 0 for events in classes for event in events)
            and self.shortest > 10 * SLEEP_EPOCH
        ):
            return SLEEP_EPOCH
        room = min([*states, self.shortest / 4])
        return next((seconds for seconds in (1, 0.5, 0.2, 0.1) if seconds <= room), 0.05)

    def _likely_cues(self) -> list[str]:
        """Events that last or recur within files. A moment that comes once a file mostly marks its start."""
        recurring = [
            name
            for name, events in self.events.items()
            if events[0].is_state or common_seconds(events) or len(events) > len(self.files)
        ]
        names = recurring if len(recurring) > 1 or None in self.subjects else list(self.events)
        cues = [name for name in names if name not in GDF_BOOKKEEPING] if "768" in self.events else names
        names = cues if len(cues) > 1 else names
        return [name for name in names if name != "0" or len(names) < 3]


def common_seconds(events: list[Event]) -> float | None:
    """How long all of these cues last, if they say."""
    shortest = min((0 if event.is_state else event.duration for event in events), default=0)
    return math.floor(shortest * 10 + 1e-6) / 10 if shortest >= LEAST_SECONDS else None


class UndecidedError(InputError):
    """The recordings can be read, but the options do not say how to make trials of them."""

    def __init__(self, source: str, survey: Survey, reading: ReadingOptions) -> None:
        self.survey = survey
        self.options = survey.suggestion(reading)
        self.flags = shlex.join(data_flags(self.options))
        needs = []
        if None in survey.subjects:
            needs.append("Nothing says whose each file is: use --pattern, a subfolder a subject, or a manifest.")
        if reading.label_column and not survey.events:
            needs.append(f"No column or channel '{reading.label_column}' holds any.")
        is_labelled = bool(reading.target or survey.has_target)
        if is_labelled:
            pass
        elif "label_column" in self.options:
            needs.append("For one label a person, name a column of the table of participants with --label-column.")
        elif not survey.events or not (reading.events or "events" in self.options):
            needs.append("For one label a file, put {label} in --pattern or a label column in a manifest.")
        elif not reading.events:
            needs.append("Choose the events that start a trial with --events; EVENT=NAME names a class.")
        if reading.window is None:
            needs.append("Give each trial's span in seconds with --window.")
        self.advice = " ".join(needs)
        found = "" if is_labelled else f" {survey.found()}"
        example = f" For example: {self.flags}" if self.flags else ""
        super().__init__(f"{source} cannot be cut into trials yet.{found} {self.advice}{example}")
