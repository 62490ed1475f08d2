"""The errors that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in the data, the settings or the command.

    It is a ``ValueError``, whose message names the cause and the way out. The command line exits with 2 for it.

    Examples
    --------
    >>> from autotransfer import CensoredClassifier, InputError, simulate
    >>> try:
    ...     CensoredClassifier("eegnt").fit(simulate())
    ... except InputError as error:
    ...     print(error)
    CensoredClassifier: Unknown encoder 'eegnt'. Did you mean 'eegnet'?
    """


class SearchError(RuntimeError):
    """A search could not go on although its input was sound: a full disk, a lost database, every fit failing.

    It is a ``RuntimeError``. The finished fits stay in the search's folder. The command line exits with 1 for it.

    Examples
    --------
    >>> from autotransfer import InputError, SearchError
    >>> issubclass(SearchError, RuntimeError), issubclass(SearchError, InputError)
    (True, False)
    """


def nearest(name: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the closest valid one, or else all of them."""
    names = sorted(map(str, known))
    close = get_close_matches(str(name).lower(), names, n=1) or get_close_matches(str(name), names, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Valid names: {', '.join(names)}." if names else "It takes none."
