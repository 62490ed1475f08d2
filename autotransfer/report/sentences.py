"""A search's result at a glance: the closing lines of the terminal, and the first screen of the page."""

import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from autotransfer.report import words
from autotransfer.report.blocks import Block, Grid, Table, Text, lead, note
from autotransfer.report.words import Summary, cells, number, signed
from autotransfer.selection.statistics import FEWEST
from autotransfer.wording import counted

REPORT = "report.html"
LEADERS, LONGEST_NAME, WIDEST = 3, 52, 110
CHANCE = {
    "above_chance": "above",
    "below_chance": "below",
    "not_detectable": "not detectably better than",
}
CENSORING = {
    "helped": "Censoring helped.",
    "hurt": "Censoring hurt.",
    "no_difference": "Censoring made no detectable difference.",
    "too_few_subjects": "There are too few subjects to tell whether censoring helps.",
    "not_compared": "Censoring cannot be judged.",
}


def closing_lines(summary: Summary, folder: Path) -> list[str]:
    """What a search prints last. The summary must have a selected candidate."""
    # A sentence stays on one line for a program that reads it.
    width = min(shutil.get_terminal_size().columns, WIDEST) if sys.stdout.isatty() else sys.maxsize

    def wrapped(*sentences: str | None) -> list[str]:
        return textwrap.wrap(" ".join(filter(None, sentences)), width, break_long_words=False, break_on_hyphens=False)

    warnings = [line for warning in summary["warnings"] for line in wrapped(f"Warning: {warning}")]
    return [
        *wrapped(f"The search chose: {summary['leaderboard'][0]['name']}."),
        *wrapped(expected(summary)),
        "",
        *ways_of_use(summary).lines(),
        *wrapped(*_remarks(summary)),
        "",
        *leaders(summary).lines(),
        *wrapped(*_reasons(summary)),
        *([""] if warnings else []),
        *warnings,
        "",
        f"Next:    {predict_command(summary, folder)}",
        f"Report:  {folder / REPORT}",
    ]


def first_screen(summary: Summary, finished: bool) -> list[Block]:
    """The same for the page, whose command is to be run in its own folder, wherever that has moved."""
    command = f"{predict_command(summary, Path())}   # in this report's folder"
    return [
        lead(expected(summary)),
        Grid([ways_of_use(summary), leaders(summary)]),
        note(*_remarks(summary)),
        note(*_reasons(summary)),
        *(Text("banner", warning) for warning in summary["warnings"]),
        Text("code", command) if finished else note("The model is saved when the search finishes."),
    ]


def predict_command(summary: Summary, folder: Path) -> str:
    flags = ["--choose"] if summary["choices"] else ["--by-person"] if summary["by_person"] else []
    return shlex.join(["autotransfer", "predict", str(folder), "NEW_DATA", *flags, "--out", "new_predictions.csv"])


def expected(summary: Summary) -> str:
    mean, mark = number(summary["estimate"]["mean"]), words.aligned_mark(summary)
    said = f"On {words.unseen(summary)}, expect a {words.measure(summary)} of {mean}{mark}"
    if summary["controlled"] and summary["confounds"]:
        said += f", or {number(summary['controlled']['mean'])} {_where_controlled(summary)}"
    if any(not found["separable"] and not found["consequence"] for found in summary["confounds"]):
        return f"{said}. That figure cannot be trusted: see the warning."
    against = f"chance ({summary['chance']:.3f})" if words.has_classes(summary) else "0, the skill of the median"
    subject = "The first figure" if summary["controlled"] and summary["confounds"] else "That"
    return f"{said}. {subject} is {CHANCE[summary['verdict']]} {against}."


def ways_of_use(summary: Summary) -> Table:
    rows = [["aligned" if summary["aligned"] else "zero-shot", *cells(summary["estimate"]), ""]]
    if summary["controlled"]:
        rows.append([f"… {_where_controlled(summary)}", *cells(summary["controlled"]), ""])
    if summary["holdout"]:
        held = summary["holdout"]
        rows.append([f"… on {counted(len(held['subjects']), 'held-out subject')}", *cells(held), ""])
    if (people := summary["by_person"]) and words.has_classes(summary):
        rows.append(["one answer a person", *cells(people | {"mean": people["balanced_accuracy"]}), ""])
    if adaptation := summary["adaptation"] if not summary["by_person"] else None:
        worse = adaptation.get("worse") or {}
        for way in ("online", "unlabelled"):
            if way not in adaptation.get("left_alone", ()):
                rows.append([way, *cells(adaptation[way]), number(worse.get(way), "d")])
        if point := words.usual_calibration(adaptation):
            name = words.labelled(point) + (" (flatters)" if point["same_block"] else "")
            rows.append([name, *cells(point["after"]), number(point.get("worse"), "d")])
    if (context := summary["context"]) and not context["protocol"]:
        rows += [[f"--context {way}", *cells(context[way]), ""] for way in context["used"]]
    return Table(
        f"{words.measure(summary).capitalize()} by way of use", ["way of use", *words.FIGURE, "made worse"], rows
    )


def leaders(summary: Summary) -> Table:
    """The first few that competed, and the best textbook baseline. Others fill the table, and are marked."""
    board = summary["leaderboard"]
    first = sorted(board, key=lambda row: not row["competes"])[:LEADERS]
    baseline = [row for row in board if row["id"] == (summary["textbook"] or {}).get("id")]
    rows = [
        [
            _short(row["name"]),
            number(row["validation"]["q25"]),
            number(row["test"]["mean"]),
            "winner" if row["selected"] else row["kind"] if row["competes"] else f"{row['kind']}, not competing",
        ]
        for row in first + [row for row in baseline if row not in first]
    ]
    score = "validation quartile" + " of AUC" * (summary["selection"]["measure"] == "auc")
    title = f"The best of {counted(len(board), 'candidate')}"
    return Table(title, ["candidate", score, "test mean", "as"], rows, ("as",))


def censoring(summary: Summary) -> str | None:
    """The verdict and the test behind it. None if no censor was tried."""
    found = summary["statistics"]["censoring"]
    if not found["tried"]:
        return None
    if not found["config"]:
        return f"{CENSORING[found['verdict']]} No censored config was validated beside its twin without the censor."
    pair = found["pairs"][found["config"]["id"]]
    if pair["t_holm"] is None:
        test = f"a test needs {FEWEST} subjects, and there are {summary['statistics']['subjects']}"
    else:
        test = f"{words.p_equals(pair['t_holm'])}, corrected for {counted(found['tried'], 'censored config')} tried"
    which = "The best that did" if found["verdict"] == "helped" else "The best censored config"
    return (
        f"{CENSORING[found['verdict']]} {which}, with {words.censor_of(found['config']['config'])}, scored "
        f"{signed(pair['difference'])} against its twin without the censor ({test})."
    )


def choices(summary: Summary) -> str:
    last = summary["choices"][-1]
    return (
        f"After {counted(last['repetitions'], 'repetition')}, {last['accuracy']:.1%} of the choices are right, "
        f"each among {summary['stopping']['answers']} possible answers."
    )


def latency(summary: Summary) -> str | None:
    """What `--max-latency` cost."""
    found = summary["latency"]
    if not found:
        return None
    other, said = found["unlimited"], f"--max-latency {found['limit']:g}"
    if other["id"] == summary["selected"]["id"]:
        return f"{said} cost nothing: the winner takes {number(found['predict_ms'], '.2g')} ms a decision."
    return (
        f"Without {said}, {other['name']} would have won: it takes {number(other['predict_ms'], '.3g')} ms a decision "
        f"against {number(found['predict_ms'], '.2g')}, and scores {signed(found['cost'])} on the test subjects."
    )


def _remarks(summary: Summary) -> Iterator[str]:
    """What the table of ways needs to be read rightly, and the results that have another unit."""
    if column := summary["split_by"]:
        yield f"Each {column} was tested by models that never saw it. A subject is one person's trials of one {column}."
    if summary["aligned"]:
        yield "These figures are not zero-shot: they use each new person's unlabelled trials."
    if not words.has_classes(summary):
        found = {key: number((summary["metrics"][key] or {}).get("mean"), "z.3g") for key in ("r", "r2", "mae")}
        yield "Skill is the share of the error that the model saves, against always answering the training median."
        yield "The correlation is {r}, R² {r2} and the mean absolute error {mae}.".format(**found)
    if (people := summary["by_person"]) and words.has_classes(summary):
        yield f"From all their trials, {people['right']} of {len(people['people'])} people are classified rightly."
    if adaptation := summary["adaptation"] if not summary["by_person"] else None:
        if alone := adaptation.get("left_alone"):
            yield f"--adapt {' or '.join(alone)} was no help, so it changes nothing."
        if abs((own := adaptation["zero_shot"]["mean"]) - summary["estimate"]["mean"]) > 0.005:
            yield f"Adapting was measured on {adapted_on(adaptation)}, where zero-shot gives {number(own)}."
        if point := words.usual_calibration(adaptation):
            before = number(point["before"]["mean"])
            yield f"Calibration is scored on {words.scored_on(point)}, where zero-shot gives {before}."
        if (adaptation.get("ring") or {}).get("won"):
            yield "The channels form a ring: adapting also finds how the band was turned."
    if summary["choices"]:
        yield choices(summary)


def adapted_on(adaptation: Summary) -> str:
    """Why adaptation has a zero-shot figure of its own."""
    if sample := adaptation.get("sample"):
        return f"a sample of {counted(sample['people'], 'subject')}"
    return "the winner alone, without the choice among candidates"


def _reasons(summary: Summary) -> list[str | None]:
    return [summary["why_selected"], latency(summary), CENSORING.get(summary["statistics"]["censoring"]["verdict"])]


def _where_controlled(summary: Summary) -> str:
    return f"with {', '.join(summary['controlled']['columns'])} controlled"


def _short(name: str) -> str:
    """Names tend to differ at their ends, so the middle goes."""
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
