"""The help pages: flags in groups, each with the name of its value, and examples at the end."""

from collections import defaultdict
from typing import Any, NamedTuple

from typer.core import TyperArgument, TyperCommand, TyperGroup

from autotransfer.cli.examples import EXAMPLES
from autotransfer.cli.search_options import WHERE

ARGUMENTS, OPTIONS = "Arguments", "Options"
TERM_WIDTH = 32


class Entry(NamedTuple):
    """One line of a help page, such as ``--seed N`` and what it means."""

    term: str
    meaning: str


def parameter_groups(command: Any) -> dict[str, list[Entry]]:
    """A command's arguments and flags under their headings. The general ones come first, and the services last."""
    groups: dict[str, list[Entry]] = defaultdict(list, {ARGUMENTS: [], OPTIONS: []})
    for parameter in command.params:
        if not parameter.hidden:
            heading = ARGUMENTS if isinstance(parameter, TyperArgument) else parameter.rich_help_panel or OPTIONS
            groups[heading].append(Entry(_term(parameter), _meaning(parameter)))
    return {heading: groups[heading] for heading in sorted(groups, key=lambda name: name == WHERE) if groups[heading]}


def command_groups(group: Any) -> dict[str, list[Any]]:
    """The commands that a user types, under their headings."""
    groups = defaultdict(list)
    for command in group.commands.values():
        if not command.hidden:
            groups[command.rich_help_panel].append(command)
    return groups


def usage(command: Any) -> list[str]:
    """What follows a command's name: its arguments, the flags that it needs, and a mark for the others."""
    return [*(_term(parameter) for parameter in command.params if parameter.required), "[OPTIONS]"]


def example_lines(name: str) -> list[str]:
    """A command's examples as a shell script: a comment, then the command."""
    return [line for purpose, command in EXAMPLES[name].items() for line in (f"# {purpose}", command)]


def _term(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if isinstance(parameter, TyperArgument):
        return str(value)
    flag = ", ".join(parameter.opts)
    return flag if parameter.is_flag else f"{flag} {value}"


def _meaning(parameter: Any) -> str:
    sentences = [parameter.help or ""]
    if not isinstance(parameter, TyperArgument):
        if parameter.required:
            sentences.append("Required.")
        elif not parameter.is_flag and parameter.default is not None:
            sentences.append(f"Default: {parameter.default}.")
        if parameter.multiple:
            sentences.append("May be repeated.")
        if parameter.envvar:
            sentences.append(f"Or set {parameter.envvar}.")
    return " ".join(sentences)


def _write_groups(formatter: Any, groups: dict[str, list[Entry]]) -> None:
    for heading, entries in groups.items():
        with formatter.section(heading):
            formatter.write_dl(entries, col_max=TERM_WIDTH)


def _write_examples(formatter: Any, name: str) -> None:
    """Never wrapped, so that they can be copied."""
    with formatter.section("Examples"):
        formatter.write("".join(f"  {line}\n" for line in example_lines(name)))


class Command(TyperCommand):
    """A command with this help page."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return usage(self)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_groups(formatter, parameter_groups(self))

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_examples(formatter, str(self.name))


class Program(TyperGroup):
    """The first help page, which lists the commands."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        listed = {
            heading: [Entry(command.name, command.help.partition("\n")[0]) for command in commands]
            for heading, commands in command_groups(self).items()
        }
        _write_groups(formatter, listed | parameter_groups(self))

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_examples(formatter, "autotransfer")
