import os
import re
import shlex
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from autotransfer.cli import app
from autotransfer.cli.examples import EXAMPLES

PROGRAM = typer.main.get_command(app)
COMMANDS = {name: command for name, command in PROGRAM.commands.items() if not command.hidden}
HEAVY = {"numpy", "pandas", "scipy", "torch", "sklearn", "mne", "ray", "optuna", "mlflow", "sqlalchemy"}


def parse(line):
    """Raise if the command line has an unknown command or flag, lacks an argument, or has a value of a wrong type."""
    words = shlex.split(line, comments=True)[1:]
    while words[0] == "--plugin":
        words = words[2:]
    if words[0].startswith("--"):
        assert words[0] in {"--help", *(flag for parameter in PROGRAM.params for flag in parameter.opts)}
    else:
        COMMANDS[words[0]].make_context(words[0], words[1:], resilient_parsing="--help" in words)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_page_names_every_flag_and_its_value_and_ends_with_examples(name):
    page = CliRunner().invoke(app, [name, "--help"]).output
    assert not re.search(r"<\w+( range)?>|INTEGER|FLOAT|BOOLEAN", page)
    for parameter in COMMANDS[name].params:
        assert parameter.help, parameter.name
        if parameter.opts[0].startswith("--"):
            assert parameter.is_flag or parameter.metavar, parameter.name
            assert f"  {parameter.opts[0]} {parameter.metavar or ''}" in page
    assert f"  autotransfer {name} " in page.partition("Examples:")[2]


def test_the_first_page_lists_every_command_under_a_heading():
    page = CliRunner().invoke(app, ["--help"]).output
    assert set(re.findall(r"^  ([a-z]+)  ", page, re.MULTILINE)) == set(COMMANDS)
    assert "Use it on a new person:\n  predict" in page


@pytest.mark.parametrize("line", [line for examples in EXAMPLES.values() for line in examples.values()])
def test_an_example_is_a_valid_command(line):
    parse(line)


@pytest.mark.parametrize("line", ["autotransfer status", "autotransfer status a --jsno", "autotransfer ui a b"])
def test_an_invalid_example_would_be_noticed(line):
    with pytest.raises(Exception, match=r"Missing|No such option|extra argument"):
        parse(line)


@pytest.mark.parametrize(
    ("arguments", "variables", "expected"),
    [
        (["search", "--help"], {}, "instant"),
        (
            [],
            {"_AUTOTRANSFER_COMPLETE": "complete_bash", "COMP_WORDS": "a search --hol", "COMP_CWORD": "2"},
            "--holdout",
        ),
    ],
    ids=["help", "completion"],
)
def test_help_and_completion_import_nothing_heavy(arguments, variables, expected):
    command = [sys.executable, "-X", "importtime", "-m", "autotransfer", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert expected in result.stdout and "typer" in imported
    assert not imported & HEAVY
