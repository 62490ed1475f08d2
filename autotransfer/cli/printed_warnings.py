"""Show the warnings of the Python API as the command line's own."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer


@contextmanager
def printed_warnings(prefix: str = "") -> Iterator[list[str]]:
    """Print each distinct warning of the block once, as a plain line on standard error, and list it."""
    said: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield said
    said += dict.fromkeys(str(warning.message) for warning in caught)
    for text in said:
        typer.echo(f"Warning: {prefix}{text}", err=True)
