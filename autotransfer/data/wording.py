"""Lists and counts inside messages."""

from collections.abc import Iterable

import numpy as np


def listed(names: Iterable[object], most: int = 6) -> str:
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return f"{shown} and {len(texts) - most} more" if len(texts) > most else shown


def counted(number: int | np.integer, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
