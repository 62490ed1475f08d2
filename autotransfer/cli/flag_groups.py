"""Flags that several commands share, declared once. Typer reads a command's flags from its signature."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

Command = Callable[..., None]


def flag_group(
    argument: str, flags: Iterable[inspect.Parameter], build: Callable[..., Any]
) -> Callable[[Command], Command]:
    """A decorator that gives a command the `flags`, and passes it `build(**flags)` as its `argument`."""
    added = [flag.replace(kind=inspect.Parameter.KEYWORD_ONLY) for flag in flags]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(*arguments: Any, **named: Any) -> None:
            given = {flag.name: named.pop(flag.name, flag.default) for flag in added}
            command(*arguments, **named, **{argument: build(**given)})

        signature = inspect.signature(command, eval_str=True)
        parameters = [parameter for name, parameter in signature.parameters.items() if name != argument] + added
        with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_flags

    return decorate
