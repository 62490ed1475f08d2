"""Bring a stream to the unit of the model's training data."""

import math
import statistics
import unicodedata
from collections.abc import Sequence

import numpy as np

from autotransfer.live.stream import Notify
from autotransfer.trials.units import amplitudes, unit_factor

# The power of ten that takes each prefix to volts. `NFKC` turns the micro sign into the Greek letter.
PREFIXES = {"": 0, "m": -3, "milli": -3, "u": -6, "μ": -6, "micro": -6, "n": -9, "nano": -9}
# Brain and muscle signals lie between this many volts and 1000 times as many, which tells a model's own unit.
FAINTEST_VOLTS = 7e-7
# So many windows that do not overlap confirm the unit. Later, a loose electrode cannot pass for another one.
WITNESSES = 10


def volts(unit: str) -> float | None:
    """The volts in one `unit`, such as `uV`, `microvolts` or MNE-LSL's exponent `-6`. None if it is no voltage."""
    text = unicodedata.normalize("NFKC", unit).casefold().replace(" ", "")
    if text in ("0", "-3", "-6", "-9"):
        return 10.0 ** int(text)
    for ending in ("volts", "volt", "v"):
        if text.endswith(ending) and (power := PREFIXES.get(text.removesuffix(ending))) is not None:
            return 10.0**power
    return None


def declared_factors(units: Sequence[str], amplitude: float | None) -> np.ndarray:
    """What takes each channel from its unit to that of a model whose training trials had this `amplitude`.

    A channel without a voltage for its unit goes with the majority.
    """
    sizes = [volts(unit) for unit in units]
    if not any(sizes):
        return np.ones(len(units))
    usual = statistics.mode(size for size in sizes if size)
    model = 1000.0 ** -math.floor(math.log10(amplitude / FAINTEST_VOLTS) / 3) if amplitude else usual
    return np.array([(size or usual) / model for size in sizes])


class UnitCheck:
    """Finds a unit that is undeclared or wrongly declared by the signal's size, as `predict` does for a file."""

    def __init__(self, amplitude: float | None, source: str, notify: Notify) -> None:
        self._amplitude, self._source, self._notify = amplitude, source, notify
        self._seen: list[float] = []
        self._factor = 1.0

    def rescaled(self, window: np.ndarray, is_fresh: bool) -> np.ndarray:
        """`window` in the model's unit. It `is_fresh` if it overlaps no earlier fresh one."""
        if self._amplitude and is_fresh and len(self._seen) < WITNESSES:
            self._seen.append(float(amplitudes(window[None])[0]))
            factor = unit_factor(statistics.median_low(self._seen), self._amplitude)
            if factor != self._factor:
                self._notify(
                    f"{self._source} is multiplied by {factor:g} from here on, as its size suggests other units "
                    "(V, mV, µV); --keep-units prevents that."
                )
            self._factor = factor
        return window * self._factor
