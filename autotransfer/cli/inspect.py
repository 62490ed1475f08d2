"""`autotransfer inspect`: what a search would make of the data."""

import json
import os
import shlex
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import count, islice
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options
from autotransfer.cli.printing import print_table, print_warnings
from autotransfer.reading.flags import data_flags

if TYPE_CHECKING:
    from autotransfer.reading.preparation.survey import UndecidedError
    from autotransfer.trials.trials import Trials

MOST_COLUMNS, MOST_VALUES = 16, 6
PLUGIN_MODULES = "autotransfer_plugin_"
# A suggestion is tried before it is printed, on recordings of up to this many values in all.
TRIED_VALUES = 10**8


@with_data_options
def inspect(
    data: Annotated[str, typer.Argument(metavar="DATA", help=DATA_HELP)],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show subjects, classes, channels, rate and warnings; or the events found, and the command to go on with."""
    from autotransfer.reading.preparation.survey import UndecidedError

    try:
        facts = _describe_trials(read_with_progress(data, reading), data, reading)
    except UndecidedError as undecided:
        if "events" in reading:
            raise
        facts = _describe_recordings(undecided, data, reading)
    if as_json:
        typer.echo(json.dumps(facts, indent=2))
    else:
        _print(facts)


def _command(name: str, data: str, reading: Mapping[str, Any]) -> str:
    folders = (f"runs/first-{number}" if number > 1 else "runs/first" for number in count(1))
    out = ["--out", next(folder for folder in folders if not os.path.lexists(folder))] if name == "search" else []
    source = f"./{data}" if data.startswith("-") else data
    return shlex.join(["autotransfer", *_plugin_flags(), name, source, *data_flags(reading), *out])


def _plugin_flags() -> list[str]:
    """The flags that load the user's own readers again."""
    from autotransfer.reading.readers.base import readers

    modules = (sys.modules.get(reader.__module__) for reader in readers.external().values())
    files = dict.fromkeys(
        module.__file__ for module in modules if module and module.__name__.startswith(PLUGIN_MODULES)
    )
    return [word for file in files if file for word in ("--plugin", file)]


def _describe_trials(trials: "Trials", data: str, reading: Mapping[str, Any]) -> dict[str, Any]:
    from autotransfer.reading.preparation.checks import IncompleteError, check_for_training
    from autotransfer.selection.confounds import confound_warnings
    from autotransfer.trials.folds import MIN_FOLDS

    obstacles = []
    try:
        trials = check_for_training(trials)
    except IncompleteError as error:
        obstacles.append(str(error))
    else:
        trials = replace(trials, warnings=(*trials.warnings, *confound_warnings(trials)))
    is_continuous = trials.task == "regression"
    subjects, classes = _counts(trials.subject), _counts(None if is_continuous else trials.y)
    search = _command("search", data, reading)
    if 0 < len(subjects) < MIN_FOLDS:
        few = f"Too few subjects for a search: {len(subjects)}, where it needs at least {MIN_FOLDS}."
        if len(_counts(trials.session)) >= MIN_FOLDS:
            trials = replace(trials, warnings=(*trials.warnings, f"{few} --split-by session tests on new sessions."))
            search += " --split-by session"
        else:
            obstacles.append(few)
    pairs: Counter[tuple[str, str]] = Counter()
    if trials.subject is not None and trials.y is not None and not is_continuous:
        pairs.update(zip(trials.subject.astype(str), trials.y.astype(str), strict=True))
    return {
        "trials": len(trials),
        "channels": trials.X.shape[1],
        "samples": trials.X.shape[2],
        "sfreq": trials.sfreq,
        "ch_names": trials.ch_names,
        "subjects": subjects,
        "sessions": _sessions(trials),
        "classes": classes,
        "counts": {subject: {name: pairs[subject, name] for name in classes} for subject in subjects},
        "task": trials.task,
        "outputs": _outputs(trials),
        "columns": {
            name: _describe_column(column)
            for name, column in trials.described.items()
            if name in trials.columns or (name == "onset" and trials.file is None)
        },
        "warnings": [*trials.warnings, *obstacles],
        "command": None if obstacles else search,
    }


def _outputs(trials: "Trials") -> dict[str, dict[str, Any]]:
    if trials.task != "regression" or trials.y is None:
        return {}
    return dict(zip(trials.output_names, map(_describe_column, trials.y.reshape(len(trials), -1).T), strict=True))


def _describe_column(column: Any) -> dict[str, Any]:
    """How many cells are missing, and the range of the numbers or the count of each value."""
    import numpy as np

    known = column[np.isfinite(column)] if column.dtype.kind in "fi" else column[column.astype(str) != ""]
    facts: dict[str, Any] = {"missing": len(column) - len(known), "distinct": len(np.unique(known))}
    if column.dtype.kind in "fi" and facts["distinct"] > MOST_VALUES:
        return facts | {"low": float(known.min()), "median": float(np.median(known)), "high": float(known.max())}
    counts = _counts(np.array([f"{value:g}" for value in known.tolist()]) if column.dtype.kind == "f" else known)
    return facts | {"values": dict(islice(counts.items(), MOST_VALUES))}


def _print_columns(title: str, columns: Mapping[str, Mapping[str, Any]]) -> None:
    if columns:
        typer.echo(f"\n{title}:")
    for name, facts in columns.items():
        if "values" in facts:
            more = facts["distinct"] - len(facts["values"])
            said = ", ".join(f"{value:.30} ({count})" for value, count in facts["values"].items())
            said += f" and {more} more" if more else ""
        else:
            said = f"{facts['low']:.4g} to {facts['high']:.4g}, median {facts['median']:.4g}"
        line = f"  {name}: {said}" + (f"; missing in {facts['missing']}" if facts["missing"] else "")
        typer.echo("".join(letter if letter.isprintable() else "?" for letter in line))


def _sessions(trials: "Trials") -> dict[str, list[str]]:
    if trials.subject is None or trials.session is None:
        return {}
    from autotransfer.reading.sources.folders import natural_order

    sessions: dict[str, set[str]] = {name: set() for name in _counts(trials.subject)}
    for name, session in set(
        zip(trials.subject.astype(str).tolist(), trials.session.astype(str).tolist(), strict=True)
    ):
        sessions[name].add(session)
    return {name: sorted(own, key=natural_order) for name, own in sessions.items()}


def _describe_recordings(undecided: "UndecidedError", data: str, reading: Mapping[str, Any]) -> dict[str, Any]:
    from autotransfer.reading.preparation.channels import left_out

    survey, warnings = (
        undecided.survey,
        [undecided.advice + undecided.survey.elsewhere()],
    )
    if survey.left_out:
        warnings.append(left_out(survey.left_out))
    if len(survey.rates) > 1:
        warnings.append(f"The recordings differ in rate: {', '.join(f'{rate:g}' for rate in survey.rates)} Hz.")
    command, obstacles = _next_step(undecided, data, {**reading, **undecided.options})
    return {
        "trials": 0,
        "channels": len(survey.ch_names),
        "samples": None,
        "sfreq": survey.rates.most_common(1)[0][0],
        "ch_names": survey.ch_names,
        "subjects": {subject: 0 for subject in survey.subjects if subject},
        "classes": {},
        "files": len(survey.files),
        "events": {name: len(events) for name, events in survey.events.items()},
        "counts": {subject or "?": dict(counts) for subject, counts in survey.subjects.items()},
        "warnings": list(dict.fromkeys([*warnings, *obstacles])),
        "command": command,
    }


def _next_step(undecided: "UndecidedError", data: str, reading: Mapping[str, Any]) -> tuple[str | None, list[str]]:
    """A command that runs with the suggested flags: a search, or else another look. And what stands in the way."""
    from autotransfer.errors import InputError
    from autotransfer.reading.preparation.survey import UndecidedError
    from autotransfer.trials.folds import MIN_FOLDS

    survey = undecided.survey
    if survey.seconds * max(survey.rates) * len(survey.ch_names) > TRIED_VALUES:
        is_ready = survey.events and (None in survey.subjects or len(survey.subjects) >= MIN_FOLDS)
        return _command("search" if is_ready else "inspect", data, reading), []
    try:
        facts = _describe_trials(read_with_progress(data, reading), data, reading)
    except UndecidedError:
        return None, []
    except InputError as error:
        return None, [f"With {undecided.flags}: {error}"]
    if facts["command"]:
        return facts["command"], []
    return _command("inspect", data, reading), facts["warnings"][-1:]


def _counts(values: Any) -> dict[str, int]:
    from autotransfer.reading.sources.folders import natural_order

    counts = Counter(() if values is None else values.astype(str).tolist())
    return {name: counts[name] for name in sorted(counts, key=natural_order)}


def _print(facts: Mapping[str, Any]) -> None:
    from autotransfer.wording import counted, listed

    rate = f" at {facts['sfreq']:g} Hz" if facts["sfreq"] else ", rate not stated"
    channels = counted(facts["channels"], "channel")
    if "events" in facts:
        typer.echo(f"{counted(facts['files'], 'recording')}, {channels}{rate}")
    else:
        seconds = f" ({facts['samples'] / facts['sfreq']:.4g} s)" if facts["sfreq"] else ""
        size = f"{counted(facts['trials'], 'trial')} of {channels} × {facts['samples']} samples"
        typer.echo(f"{size}{rate}{seconds}; {counted(len(facts['subjects']), 'subject')}")
    if facts["ch_names"]:
        typer.echo(f"Channels: {listed(facts['ch_names'], 128)}")
    if sessions := facts.get("sessions"):
        described = (f"{subject} ({listed(names, 4)})" for subject, names in sessions.items())
        typer.echo(f"Sessions: {listed(described, 12)}")
    totals = facts.get("events", facts["classes"])
    if facts.get("outputs"):
        _print_columns("Continuous target (regression)", facts["outputs"])
    else:
        typer.echo(f"\n{'Events' if 'events' in facts else 'Classes'} found:{'' if totals else ' none'}")
    if len(totals) > MOST_COLUMNS:
        print_table([["name", "count"], *([name, total] for name, total in totals.items())])
    elif totals:
        rows = [[name, *(counts.get(key, 0) for key in totals)] for name, counts in facts["counts"].items()]
        rows.append(["all", *totals.values()])
        print_table([["subject", *totals, "total"], *([*row, sum(row[1:])] for row in rows)])
    _print_columns("Further columns", facts.get("columns", {}))
    print_warnings(facts["warnings"])
    if facts["command"]:
        typer.echo(
            f"\nNext{', with the events and window you want' if 'events' in facts else ''}:\n  {facts['command']}"
        )
