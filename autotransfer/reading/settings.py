"""How recordings become trials: the reading flags, and the same keys in a dataset YAML file."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal

from pydantic import Field, PositiveFloat, field_validator

from autotransfer.errors import InputError
from autotransfer.options import Options
from autotransfer.reading.flags import split_items, split_pair, unescape
from autotransfer.trials.trials import Layout

AXES = ("trials", "channels", "samples")


class OptionError(InputError):
    """The reading flags contradict each other, or name something that the data lacks."""


class ReadingOptions(Options):
    """The reading flags. A model stores those that differ from these defaults, so a default must never change."""

    events: dict[str, str] | None = None
    """Event name to class name."""
    window: tuple[float, float] | None = None
    step: float | None = Field(None, gt=0)
    band: tuple[float, float] | None = None
    resample: float | None = Field(None, gt=0)
    channels: tuple[str, ...] | None = None
    drop_channels: tuple[str, ...] = ()
    common_channels: bool = False
    pattern: str | None = None
    sfreq: float | None = Field(None, gt=0)
    label_column: str | None = None
    time_unit: Literal["s", "ms", "us"] | None = None
    signal: str | None = None
    axes: tuple[str, ...] | None = None
    keep_units: bool = False
    drop_wild: bool = False
    target: tuple[str, ...] = ()
    task: Literal["classification", "regression"] | None = None
    columns: tuple[str, ...] = ()
    """Further columns of the table, to be taken from a recording's channels or markers."""
    scale: float | dict[str, float] | None = None
    """One factor for all channels, or a factor by channel."""
    reference: tuple[str, ...] = ()
    """Channels, or `average`."""
    notch: tuple[PositiveFloat, ...] = ()
    baseline: tuple[float, float] | None = None
    reject: float | None = Field(None, gt=0)
    missing_channels: Literal["refuse", "fill"] = "refuse"
    """For prediction: what to do where a recording lacks some of the model's channels."""
    limit: bool = False
    """Whether the band is cut sharply from ready trials. It has no flag: only what was trained without it lacks it."""
    sliding: bool = False
    """For prediction: windows over the whole recording, whatever events it has."""

    @property
    def fills(self) -> bool:
        return self.missing_channels == "fill"

    @property
    def averages(self) -> bool:
        return [name.casefold() for name in self.reference] == ["average"]

    @field_validator("notch", mode="before")
    @classmethod
    def _list(cls, given: Any) -> Any:
        return (
            re.findall(r"[^\s,]+", given) if isinstance(given, str) else [given] if isinstance(given, Real) else given
        )

    @field_validator("scale", mode="before")
    @classmethod
    def _factors(cls, given: Any) -> Any:
        if isinstance(given, str) and "=" in given:
            given = dict(map(split_pair, split_items(given)))
        if given is None:
            return None
        try:
            factors = {
                name: float(factor) for name, factor in (given if isinstance(given, Mapping) else {"": given}).items()
            }
        except (TypeError, ValueError):
            factors = {}
        if not factors or not all(0 < abs(factor) < math.inf for factor in factors.values()):
            raise ValueError("it takes a number other than 0, as in 4.55, or one a channel, as in C3=0.001,C4=0.001.")
        return (
            {str(name).strip(): factor for name, factor in factors.items()}
            if isinstance(given, Mapping)
            else factors[""]
        )

    @field_validator("events", mode="before")
    @classmethod
    def _pairs(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = split_items(given)
        if isinstance(given, Mapping):
            pairs = [(str(name), str(name if label is None else label)) for name, label in given.items()]
        elif isinstance(given, list | tuple) and all(isinstance(item, str | int) for item in given):
            pairs = [split_pair(str(item)) for item in given]
        else:
            return given
        events: dict[str, str] = {}
        for name, label in ((name.strip(), label.strip()) for name, label in pairs or [("", "")]):
            if not name or not label:
                raise ValueError("a name is empty. Write EVENT=CLASS pairs, as in T1=left,T2=right.")
            if events.setdefault(name, label) != label:
                raise ValueError(f"'{name}' is given two classes, {events[name]} and {label}. Keep one.")
        return events

    @field_validator("channels", "drop_channels", "target", "columns", "reference", mode="before")
    @classmethod
    def _names(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple):
            return given
        names = [str(name).strip() for name in (map(unescape, split_items(given)) if isinstance(given, str) else given)]
        return tuple(dict.fromkeys(filter(None, names)))

    @field_validator("axes", mode="before")
    @classmethod
    def _order(cls, given: Any) -> Any:
        if not isinstance(given, str | list | tuple):
            return given
        words = re.findall(r"[a-z]+", str(given).lower())
        known = {"epoch": "trials", "time": "samples"} | {axis[:-1]: axis for axis in AXES}
        axes = tuple(known.get(word.removesuffix("s"), word) for word in words)
        if sorted(axes) not in (sorted(AXES), sorted(AXES[1:])):
            raise ValueError("name each axis once, as in channels,samples,trials, or samples,channels for a recording.")
        return axes

    @field_validator("label_column", "signal", mode="before")
    @classmethod
    def _text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    @field_validator("window", "band", "baseline", mode="before")
    @classmethod
    def _two_numbers(cls, given: Any) -> Any:
        given = re.split(r",?\s+|,", given.strip()) if isinstance(given, str) else given
        if isinstance(given, list | tuple) and len(given) != 2:
            raise ValueError(f"it takes two numbers with decimal points, as in [0.5, 3.5], and has {len(given)}.")
        return given

    @field_validator("window", "band", "baseline")
    @classmethod
    def _ascending(cls, pair: tuple[float, float] | None) -> tuple[float, float] | None:
        if pair and pair[0] >= pair[1]:
            raise ValueError(f"{pair[0]:g} is not below {pair[1]:g}. Give the smaller number first.")
        return pair

    @field_validator("band")
    @classmethod
    def _frequencies(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and band[0] < 0:
            raise ValueError("a frequency cannot be negative. Start at 0 for a low-pass filter.")
        return band


def reading_options(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """A layout's recipe without its notes on the form that the training file had."""
    return {key: value for key, value in recipe.items() if key in ReadingOptions.model_fields}


def for_model(layout: Layout, given: ReadingOptions) -> ReadingOptions:
    """The model's own preprocessing, with the user's word on what the new files are like."""
    trained = ReadingOptions.parse(reading_options(layout.recipe), "The model's preprocessing")
    if given.band and trained.band and given.band != trained.band:
        raise InputError(f"The model was trained on {trained.band[0]:g}–{trained.band[1]:g} Hz. Leave --band out.")
    if given.resample and layout.sfreq and given.resample != layout.sfreq:
        raise InputError(f"The model was trained at {layout.sfreq:g} Hz and resamples by itself. Leave --resample out.")
    if given.baseline and trained.baseline and given.baseline != trained.baseline:
        raise InputError("The model was trained with another baseline, which it repeats. Leave --baseline out.")
    if given.task and given.task != (trained.task or "classification"):
        raise InputError(f"The model was not trained for {given.task}. Leave --task out.")
    # Named channels are found by the model's own list.
    settled: dict[str, Any] = {"channels": None, "drop_channels": ()} if layout.ch_names else {}
    # A model gives a class for every trial, unless it is asked not to.
    settled |= {"drop_wild": False} | given.model_dump(exclude_defaults=True)
    settled["columns"] = tuple(dict.fromkeys(trained.columns + given.columns))
    reading = trained.model_copy(update=settled | {"resample": layout.sfreq or given.resample})
    if given.window and layout.sfreq and abs((given.window[1] - given.window[0]) * layout.sfreq - layout.samples) > 1:
        raise InputError(
            f"--window spans {given.window[1] - given.window[0]:g} s, and the model takes trials of "
            f"{layout.samples / layout.sfreq:g} s. Give a window of that length, or leave it out."
        )
    return reading
