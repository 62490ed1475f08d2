"""What a stream declares of itself, and which of several streams is the signal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from autotransfer.reading.readers import unicorn
from autotransfer.trials.channel_names import SIGNAL_KINDS, TRIGGER, is_auxiliary

SIGNAL_TYPES = {*SIGNAL_KINDS, "exg"}
TRIGGER_KINDS = {"stim", "trigger", "trg", "marker", "markers"}
OTHER_KINDS = {"eog", "ecg", "aux", "ref", "acc", "counter"}
MARKERS = re.compile(r"marker|annotation|event|trigger|stim|(?<![a-z])cues?(?![a-z])", re.I)
QUALITY = re.compile(r"quality|impedance|horseshoe|(?<![a-z])([ce]q|hsi)(?![a-z])", re.I)
MEASUREMENTS = re.compile(r"mocap|position|motion|mouse|nirs|audio|video|metric|band.?power|decisions", re.I)
# In Hz. No amplifier samples more slowly, and no trigger port.
SLOW = 10


class Channel(NamedTuple):
    label: str = ""
    unit: str = ""
    type: str = ""


@dataclass(frozen=True)
class Header:
    """`sfreq` is 0 for an irregular stream. `described` counts only if it has an entry for each channel."""

    name: str
    type: str
    sfreq: float
    count: int
    is_text: bool = False
    described: tuple[Channel, ...] = ()
    source_id: str = ""

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.described if len(self.described) == self.count else (Channel(),) * self.count

    @cached_property
    def ch_names(self) -> tuple[str, ...] | None:
        """A different name for each channel, or None if the stream names none."""
        if not any(channel.label for channel in self.channels):
            return unicorn.COLUMNS if self._is_unicorn() else None
        names = [channel.label or f"channel{number}" for number, channel in enumerate(self.channels, 1)]
        return tuple(f"{name} {number}" if names.count(name) > 1 else name for number, name in enumerate(names, 1))

    @property
    def names(self) -> tuple[str, ...]:
        """The channels' names, with numbers where there are none."""
        return self.ch_names or tuple(f"channel{number}" for number in range(1, self.count + 1))

    @property
    def kinds(self) -> tuple[str, ...]:
        """MNE's type of each channel."""
        types = (channel.type.casefold() for channel in self.channels)
        return tuple(
            "stim"
            if kind in TRIGGER_KINDS or TRIGGER.search(name)
            else kind
            if kind in SIGNAL_KINDS
            else "other"
            if kind in OTHER_KINDS
            else "misc"
            for name, kind in zip(self.names, types, strict=True)
        )

    def triggers(self, asked: str | None = None) -> list[int]:
        """The channels of a signal that carry codes, with the one that was `asked` for first."""
        named = [index for index, name in enumerate(self.names) if name == asked]
        return named + [index for index, kind in enumerate(self.kinds) if kind == "stim" and index not in named]

    @property
    def declares_markers(self) -> bool:
        """Whether it holds text, or its type, name or channels say that it holds markers."""
        if self.is_text or MARKERS.search(self.type) or TRIGGER.search(self.type):
            return True
        if self.type.casefold() in SIGNAL_TYPES:
            return False
        return set(self.kinds) == {"stim"} or bool(MARKERS.search(self.name) and (not self.sfreq or self.count == 1))

    @property
    def may_hold_markers(self) -> bool:
        """Whether it declares markers, or is irregular and does not say that it measures something."""
        if self.declares_markers or self.sfreq:
            return self.declares_markers
        measures = self.type.casefold() in SIGNAL_TYPES or all(map(is_auxiliary, self.names))
        return not (measures or any(MEASUREMENTS.search(text) or is_auxiliary(text) for text in (self.type, self.name)))

    @property
    def holds_quality(self) -> bool:
        """Whether it says how well the electrodes sit. Such a stream often has the signal's own channel names."""
        return any(QUALITY.search(text) for text in (self.name, self.type)) or all(map(QUALITY.search, self.names))

    def _is_unicorn(self) -> bool:
        """Its program lets the user name the stream, and gives it the type Data."""
        named = any(text.startswith(("UN-", "Unicorn")) for text in (self.name, self.source_id))
        return self.count == len(unicorn.COLUMNS) and (named or (self.type, self.sfreq) == ("Data", unicorn.RATE))


def likeliest_signals(headers: Sequence[Header]) -> list[Header]:
    """Those that are taken for the signal if the user names none. More than one need a choice."""
    found = [header for header in headers if not (header.declares_markers or header.holds_quality)]
    found = [header for header in found if header.sfreq or header.type.casefold() in SIGNAL_TYPES]
    found = [header for header in found if not 0 < header.sfreq < SLOW] or found
    return [header for header in found if header.type.casefold() in SIGNAL_TYPES] or found
