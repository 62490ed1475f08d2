"""Lists, counts and gathered warnings inside messages."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np


def listed(names: Iterable[object], most: int = 6) -> str:
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return f"{shown} and {len(texts) - most} more" if len(texts) > most else shown


def counted(number: int | np.integer, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


class Notes:
    """Warnings gathered over many files, so that each is said once, with the files it concerns."""

    def __init__(self) -> None:
        self._files: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, text: str, file: str | None = None) -> None:
        """`text` is a sentence. Without a file it has its own full stop; with one, the files follow in brackets."""
        self._files[text].update([file] if file else [])

    def extend(self, sentences: Iterable[str]) -> None:
        for sentence in sentences:
            self.add(sentence)

    def update(self, other: "Notes") -> None:
        for text, files in other._files.items():
            self._files[text].update(files)

    def count(self, text: str, file: str, trials: int) -> None:
        """`text` has `{trials}` where the total belongs."""
        if trials:
            self._files[text][file] += int(trials)

    def sentences(self) -> tuple[str, ...]:
        return tuple(_sentence(text, files) for text, files in self._files.items())


def _sentence(text: str, files: Counter[str]) -> str:
    if "{trials}" in text:
        where = listed((f"{count} in {file}" for file, count in files.items()), 4)
        return f"{text.replace('{trials}', counted(files.total(), 'trial'))} ({where})."
    return f"{text} ({listed(files, 4)})." if files else text
