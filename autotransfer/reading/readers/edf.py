"""EDF, EDF+ and BioSemi's BDF, with the two things that MNE leaves undone: pauses, and hypnograms in a second file.

A discontinuous file (EDF+D) times its annotations by the clock, and starts each data record with the time of that
record. MNE joins the records end to end, so every event after a pause would come late.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import code_name, spellings
from autotransfer.reading.readers.base import DataFile, Reader, explained, register_reader
from autotransfer.reading.recording import Block, Event, Recording
from autotransfer.reading.sources.folders import names_in

SCORING = re.compile(r"(.*?)[-_ .](hypnogram|hyp|sleepscoring)\.edf", re.I)
EMOTIV_MOTION = re.compile(r"\.md\.[eb]df$", re.I)
# An onset, perhaps a duration, and texts that each end with byte 20.
ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
# BioSemi keeps the amplifier's state above the sixteenth bit.
BIOSEMI_TRIGGER_BITS = 0xFFFF
# A channel slower than this, in Hz, holds an envelope or a sensor's readings.
SLOWEST_SIGNAL = 10


@register_reader("edf")
class EDF(Reader):
    endings = (".edf", ".bdf")
    signature = rb"(?s)(0 {7}|\xffBIOSEMI).{160}[ \d]\d\D[ \d]\d\D.{78}\d[\d ]{3}"

    def companions(self, path: Path) -> Iterable[Path]:
        return [path] if SCORING.fullmatch(path.name) or EMOTIV_MOTION.search(path.name) else []

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.mne_raw import annotated_events, read_with_mne

        with explained(file.name):
            header = _Header.of(file.path)
        if not header.rates:
            raise InputError(f"{file.name} holds annotations and no signal. Name the recording that it belongs to.")

        def annotations(raw: Any) -> list[Event]:
            events = _hypnogram(file, header)
            if header.is_discontinuous:
                return _without_pauses(header, events, raw.info["sfreq"])
            return events + annotated_events(raw)

        bits, ending = (BIOSEMI_TRIGGER_BITS, ".bdf") if header.sample_bytes == 3 else (-1, ".edf")
        for recording in read_with_mne(file, annotations=annotations, trigger_bits=bits, ending=ending):
            assert isinstance(recording, Recording)
            if min(header.rates) < SLOWEST_SIGNAL <= max(header.rates) and len(header.rates) == len(recording.kinds):
                pairs = zip(recording.kinds, header.rates, strict=True)
                kinds = tuple(kind if rate >= SLOWEST_SIGNAL else "other" for kind, rate in pairs)
                recording = replace(recording, kinds=kinds)
            if header.is_discontinuous:  # MNE takes the last events to lie beyond the end
                recording = replace(recording, warnings=tuple(w for w in recording.warnings if "Omitted" not in w))
            yield recording


@dataclass(frozen=True)
class _Header:
    path: Path
    start: datetime | None
    is_discontinuous: bool
    record_seconds: float
    is_text: list[bool]
    """For each signal, whether it holds annotations."""
    samples: list[int]
    """For each signal, in one record."""
    sample_bytes: int

    @classmethod
    def of(cls, path: Path) -> Self:
        with path.open("rb") as stream:
            fixed = stream.read(256).replace(b"\0", b" ").decode("latin-1")
            count = int(fixed[252:256])
            fields = stream.read(256 * count).replace(b"\0", b" ").decode("latin-1")
        try:
            start = datetime.strptime(fixed[168:184], "%d.%m.%y%H.%M.%S")
        except ValueError:
            start = None
        return cls(
            path,
            start,
            fixed[193:197] == "DF+D",
            float(fixed[244:252].replace(",", ".")),
            [fields[16 * index + 1 :].startswith("DF Annotations") for index in range(count)],
            [int(fields[216 * count + 8 * index :][:8]) for index in range(count)],
            3 if fixed[0] == "\xff" or fixed[192:195] in ("24B", "BDF") else 2,
        )

    @property
    def rates(self) -> list[float]:
        """Those of the signals that are no annotations."""
        seconds = self.record_seconds or 1
        return [count / seconds for count, is_text in zip(self.samples, self.is_text, strict=True) if not is_text]

    def annotations(self) -> tuple[np.ndarray, list[Event]]:
        """When each record starts, and the events, both by the file's clock."""
        edges = np.cumsum([0, *self.samples]) * self.sample_bytes
        content = np.memmap(self.path, np.uint8, "r", 256 * (1 + len(self.samples)))
        records = content[: len(content) // edges[-1] * edges[-1]].reshape(-1, edges[-1])
        starts: list[float] = []
        events = []
        for record in records if any(self.is_text) else ():
            texts = (record[edges[index] : edges[index + 1]].tobytes() for index in np.flatnonzero(self.is_text))
            found = ANNOTATION.findall(b"\0".join(texts))
            starts.append(float(found[0][0]) if found else starts[-1] + self.record_seconds if starts else 0.0)
            for onset, duration, names in found:
                for name in filter(bytes.strip, names.split(b"\x14")):
                    events.append(Event(float(onset), float(duration or 0), spellings(code_name(_decoded(name)))))
        return np.array(starts), events


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _without_pauses(header: _Header, others: list[Event], sfreq: float) -> list[Event]:
    """The file's events and `others`, timed in the joined records, and a boundary for each pause."""
    starts, events = header.annotations()
    if not len(starts):
        return others
    seconds = header.record_seconds
    steps = np.diff(starts)
    if (steps < seconds / 2).any():
        raise InputError(
            f"{header.path}: the times of its records overlap, so no event can be placed. Export it again."
        )
    resumed = np.flatnonzero(steps > seconds + 1 / sfreq) + 1

    def joined(time: float) -> tuple[float, bool]:
        record = max(int(np.searchsorted(starts, time + 1e-9, "right")) - 1, 0)
        within = time - starts[record]
        is_paused = record + 1 in resumed and within >= seconds
        return record * seconds + (seconds if is_paused else within), is_paused

    placed = [Event(record * seconds, 0, ("boundary",)) for record in resumed.tolist()]
    for event in others + events:
        (onset, is_paused), (end, _) = joined(event.onset), joined(event.onset + event.duration)
        reason = "an event that came while the recorder was paused" if is_paused and end == onset else ""
        placed.append(replace(event, onset=onset, duration=end - onset, dropped_for=reason))
    return placed


def _hypnogram(file: DataFile, header: _Header) -> list[Event]:
    """The stages scored beside a recording. In Sleep-EDF the scorer's letter replaces the name's last character."""
    stem = re.sub(r"[-_ .]psg$", "", file.path.stem, flags=re.I).casefold()
    scored = {
        name: found[1].casefold()
        for name in names_in(file.path.parent).values()
        if name[:1].casefold() == stem[:1] and (found := SCORING.fullmatch(name)) and name != file.path.name
    }
    names = [name for name, own in scored.items() if own == stem]
    if not names and file.path.stem.casefold() != stem and stem.endswith("0"):
        names = [name for name, own in scored.items() if own[:-1] == stem[:-1] and own[-1:].isalpha()]
    if len(names) > 1:
        raise InputError(f"{file.name} has two hypnograms, {names[0]} and {names[1]}. Move one to another folder.")
    if not names:
        return []
    with explained(names[0]):
        scoring = _Header.of(file.path.with_name(names[0]))
        events = scoring.annotations()[1]
    delay = (scoring.start - header.start).total_seconds() if scoring.start and header.start else 0
    # A start that is days away was anonymised, or is when the scoring was saved.
    return [replace(event, onset=event.onset + delay) for event in events] if abs(delay) < 86_400 else events
