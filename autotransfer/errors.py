"""The errors that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in the user's data, settings or command. The message names the file, the cause and the way out."""


class SearchError(RuntimeError):
    """A search could not go on although its input was sound: a full disk, a lost database, every fit failing."""


def nearest(name: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the closest valid one, or else all of them."""
    names = sorted(map(str, known))
    close = get_close_matches(str(name).lower(), names, n=1) or get_close_matches(str(name), names, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Valid names: {', '.join(names)}." if names else "It takes none."
