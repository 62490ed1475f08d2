"""BCI2000's .dat files: a text header of states and parameters, then each sample's channels and state bits.

MNE's reader leaves out the channels' names, gains and offsets, and every state but one.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import unquote

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers.base import RARER_RECORDINGS, DataFile, Reader, explained, register_reader
from autotransfer.reading.readers.common.triggers import channel_events
from autotransfer.reading.recording import Event, Recording

TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
# The states that hold the cue, in the stimulus and the cursor tasks.
CUES = ("StimulusCode", "TargetCode")
QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(\w*)", re.I)
VOLTS = {"": 1e-6, "muV": 1e-6, "uV": 1e-6, "nV": 1e-9, "mV": 1e-3, "V": 1.0}


@register_reader("bci2000")
class BCI2000(Reader):
    signature = rb"(BCI2000V|HeaderLen)="
    rank = RARER_RECORDINGS

    def read(self, file: DataFile) -> Iterator[Recording]:
        from autotransfer.reading.readers.common.label_files import with_labels_beside

        with explained(file.name):
            sizes, states, parameters = _header(file)
            channels, length = int(sizes["SourceCh"]), int(sizes.get("StatevectorLen") or sizes["StateVectorLength"])
            frame = np.dtype(
                [("signal", TYPES[sizes.get("DataFormat", "int16")], (channels,)), ("state", "u1", (length,))]
            )
            samples = (file.path.stat().st_size - int(sizes["HeaderLen"])) // frame.itemsize
            check_memory(8 * samples * len(states), file.name, "Split the recording.")
            data = np.memmap(file.path, frame, "r", int(sizes["HeaderLen"]), (samples,))
            rate, unit = _quantity(parameters["SamplingRate"][0])
            sfreq = rate * (1000 if unit == "kHz" else 1)
            offsets = np.array(
                [_quantity(own)[0] for own in _listed(parameters, "SourceChOffset", channels) or ["0"] * channels]
            )
            gains = np.array(
                [
                    gain * VOLTS[unit]
                    for gain, unit in map(_quantity, _listed(parameters, "SourceChGain", channels) or ["1"] * channels)
                ]
            )
            series = {name: _state(data["state"], *place) for name, place in states.items()}
        names = [unquote(name) for name in _listed(parameters, "ChannelNames", channels)]
        if len(set(names)) < channels:
            names = [f"channel{index + 1}" for index in range(channels)]
        asked = [name for name in series if name.casefold() == (file.reading.label_column or "").casefold()]
        if file.reading.label_column and not asked and file.layout is None:
            raise InputError(f"{file.name} has no state '{file.reading.label_column}', only {', '.join(series)}.")
        cue = next((name for name in (*asked, *CUES) if name in series and series[name].any()), None)
        events: list[Event] = []
        doubts: list[str] = []
        if cue == "StimulusType" and "StimulusCode" in series:  # 0 is a class too: a flash that is no target
            events, doubts = channel_events(series["StimulusCode"], sfreq)
            events = [replace(own, names=(str(series[cue][round(own.onset * sfreq)]),)) for own in events]
        elif cue:
            events, doubts = channel_events(series[cue], sfreq)
        recording = Recording(
            sfreq,
            samples,
            tuple(names),
            ("eeg",) * channels,
            lambda picks: (data["signal"][:, picks].T - offsets[picks, None]) * gains[picks, None],
            [events],
            event_sources=(f"the state {cue}",),
            warnings=tuple(doubts),
            series=series,
        )
        yield with_labels_beside(recording, file)


def _header(file: DataFile) -> tuple[dict[str, str], dict[str, tuple[int, int]], dict[str, list[str]]]:
    """The first line's sizes, each state's first bit and length, and each parameter's words."""
    with file.path.open("rb") as stream:
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", stream.readline(1000).decode("latin-1")))
        lines = stream.read(min(int(sizes["HeaderLen"]) - stream.tell(), 2**26)).decode("latin-1").splitlines()
    states, parameters = {}, {}
    for line in lines:
        if state := re.fullmatch(r"(\w+) (\d+) \d+ (\d+) (\d+)", line.strip()):
            states[state[1]] = (8 * int(state[3]) + int(state[4]), int(state[2]))
        elif parameter := re.match(r"\S+ \S+ (\w+)= (.*)", line):
            parameters[parameter[1]] = parameter[2].split("//")[0].split()
    return sizes, states, parameters


def _listed(parameters: dict[str, list[str]], name: str, count: int) -> list[str]:
    """The first `count` values of a list, or none if it has fewer. Its length or its labels come first."""
    words = parameters.get(name, ["0"])
    first = words.index("}") + 1 if words[0] == "{" else 1
    length = first - 2 if words[0] == "{" else int(words[0])
    return words[first : first + count] if length >= count else []


def _quantity(text: str) -> tuple[float, str]:
    found = QUANTITY.match(text)
    if not found:
        raise ValueError(f"its header has '{text}' for a number")
    return float(found[1]), found[2]


def _state(vector: np.ndarray, first: int, length: int) -> np.ndarray:
    """A state's value at each sample. Bits count from the lowest of the first byte."""
    own = vector[:, first // 8 : -(-(first + length) // 8)][:, :7].astype(np.int64)
    return (own << 8 * np.arange(own.shape[1])).sum(axis=1) >> first % 8 & (1 << min(length, 48)) - 1
