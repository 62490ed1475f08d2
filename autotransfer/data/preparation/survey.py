"""What recordings hold, for a user who has not yet said how to cut them."""

import math
import shlex
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from autotransfer.data import patterns
from autotransfer.data.channel_names import signal_channels, tidy_names
from autotransfer.data.events import by_name
from autotransfer.data.flags import data_flags
from autotransfer.data.folders import natural_order
from autotransfer.data.recording import Block, Event, Recording
from autotransfer.data.settings import Reading
from autotransfer.data.wording import listed
from autotransfer.errors import InputError

# Anything shorter is a trigger pulse, not the length of a trial.
LEAST_SECONDS = 0.5
MOST_SUGGESTED = 8
NONE_FOUND = "No events or labels were found; in a table, --label-column names their column."


@dataclass
class Survey:
    files: list[str] = field(default_factory=list)
    subjects: dict[str | None, Counter[str]] = field(default_factory=dict)
    """Each subject's events. None stands for files whose subject is unknown."""
    events: dict[str, list[Event]] = field(default_factory=dict)
    rates: Counter[float] = field(default_factory=Counter)
    ch_names: tuple[str, ...] = ()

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
                survey.rates[content.sfreq] += 1
                inputs = [content.ch_names[index] for index in signal_channels(content.ch_names, content.kinds)]
                survey.ch_names = survey.ch_names or tidy_names(inputs)
            for key, events in named.items():
                survey.events.setdefault(key, []).extend(events)
        survey.events = dict(sorted(survey.events.items(), key=lambda item: natural_order(item[0])))
        return survey

    def found(self) -> str:
        counts = listed((f"{name} ({len(events)})" for name, events in self.events.items()), 20)
        return f"The events found are {counts}." if counts else NONE_FOUND

    def suggestion(self, reading: Reading) -> str:
        """The flags that are missing, as text for a shell."""
        missing: dict[str, object] = {}
        names = list(reading.events or self._likely_cues())
        if None in self.subjects:
            pattern = patterns.guess(self.files)
            missing["pattern"] = pattern if names else pattern.replace("*", "{label}")
        if names and not reading.events:
            names = sorted(names, key=lambda name: -len(self.events[name]))[:MOST_SUGGESTED]
            missing["events"] = [name.replace(",", "") for name in sorted(names, key=natural_order)]
        if reading.window is None:
            seconds = common_seconds([event for name in names for event in self.events.get(name, ())])
            missing["window"] = (0, seconds or 1)
        if len(self.rates) > 1 and not reading.resample:
            missing["resample"] = round(min(self.rates))
        return shlex.join(data_flags(missing))

    def _likely_cues(self) -> list[str]:
        """States and events that recur within files. An event that comes once a file mostly marks its start."""
        recurring = [
            name for name, events in self.events.items() if events[0].is_state or len(events) > len(self.files)
        ]
        names = recurring if len(recurring) > 1 or None in self.subjects else list(self.events)
        return [name for name in names if name != "0" or len(names) < 3]


def common_seconds(events: list[Event]) -> float | None:
    """How long all of these cues last, if they say."""
    shortest = min((0 if event.is_state else event.duration for event in events), default=0)
    return math.floor(shortest * 10 + 1e-6) / 10 if shortest >= LEAST_SECONDS else None


class UndecidedError(InputError):
    """The recordings can be read, but the options do not say how to make trials of them."""

    def __init__(self, source: str, survey: Survey, reading: Reading) -> None:
        self.survey = survey
        self.flags = survey.suggestion(reading)
        needs = []
        if None in survey.subjects:
            needs.append("Nothing says whose each file is: use --pattern, a subfolder a subject, or a manifest.")
        if not survey.events or not (reading.events or "--events" in self.flags):
            needs.append("For one label a file, put {label} in --pattern or a label column in a manifest.")
        elif not reading.events:
            needs.append("Choose the events that start a trial with --events; EVENT=NAME names a class.")
        if reading.window is None:
            needs.append("Give each trial's span in seconds with --window.")
        self.advice = " ".join(needs)
        example = f" For example: {self.flags}" * bool(self.flags)
        super().__init__(f"{source} cannot be cut into trials yet. {survey.found()} {self.advice}{example}")
