"""report.html: one file that needs no network. Its frame, style and script are in dashboards/."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from autotransfer.analysis.summary import summarise
from autotransfer.csv_output import write_csv
from autotransfer.files import write_atomically
from autotransfer.report import reproduction, sentences, words
from autotransfer.report.blocks import Block, Folded, Section, Text, figures_in, grid, note
from autotransfer.report.figures.drawn import drawn_values
from autotransfer.report.figures.use import robustness
from autotransfer.report.sections import people, search, use
from autotransfer.resources import bundled
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from autotransfer.wording import counted

DIGITS = 5
VALUES = "figures.csv"
SECTIONS = {
    "Confounds": people.confounds,
    "Leaderboard": search.leaderboard,
    "Predicted values": people.predicted_values,
    "Choices": use.choices,
    "Context": use.context,
    "Whom it serves": people.whom_it_serves,
    "With the person's own data": use.own_data,
    "Commands": use.commands,
    "What it relies on": people.relies_on,
    "Other measures": people.measures,
    "Permutation test": people.chance,
    "More people, or more trials?": people.more_data,
    "Censoring": search.censoring,
    "Which settings mattered": search.what_mattered,
    "Training": search.training,
}
STATES = {
    "running": ("is still running", "`autotransfer report` brings this page up to date."),
    "interrupted": ("was interrupted", "Run its command again to resume it."),
    "failed": ("failed", "`autotransfer status` gives the cause. Once that is mended, run the search's command again."),
}


def write_report(results: Results, folder: RunFolder) -> Path:
    summary = summarise(results)
    # A search that was killed could not say so.
    state = "interrupted" if results.search.state == "running" and not folder.in_use else results.search.state
    parts = {title: section(results, summary) for title, section in SECTIONS.items() if results.selected}
    parts["Robustness"] = _robustness(folder.path / "robustness.json", summary)
    parts["Failed fits"] = _failures(results)
    parts["How to reproduce it"] = reproduction.section(results, summary)
    sections = [Section(title, blocks) for title, part in parts.items() if (blocks := list(part))]
    figures = figures_in(block for section in sections for block in section.blocks)
    if figures:
        write_csv(drawn_values(figures), folder.path / VALUES)
    templates = bundled("dashboards")
    scripts = [get_plotlyjs(), (templates / "report.js").read_text(encoding="utf-8")] if figures else []
    page = _template(templates).render(
        name=results.search.name,
        facts=_facts(results, summary),
        mark=words.aligned_mark(summary),
        first_screen=list(_first_screen(summary, state)),
        sections=sections,
        style=(templates / "report.css").read_text(encoding="utf-8"),
        scripts=scripts,
    )
    path = folder.path / sentences.REPORT
    # A file name that is not UTF-8 reaches here as lone surrogates.
    write_atomically(path, page.encode(errors="replace"))
    return path


def _facts(results: Results, summary: words.Summary) -> list[str]:
    data, fits = results.search.data, summary["fits"]
    outputs = f"{len(data.classes)} classes" if results.task.has_classes else counted(len(data.classes), "output")
    folds = f"{len(data.folds)} folds" + (f" by {summary['split_by']}" if summary["split_by"] else "")
    done = f"{fits['done']:,} fits" + (f" and {fits['failed']:,} that failed" if fits["failed"] else "")
    return [f"{data.trials:,} trials", f"{len(data.subjects):,} subjects", outputs, folds, done]


def _first_screen(summary: words.Summary, state: str) -> Iterator[Block]:
    if state in STATES:
        chosen = "What follows covers the candidates validated so far, and may change."
        so_far = (
            chosen if summary["selected"] else "No config has been validated on every fold, so nothing is chosen yet."
        )
        yield Text("banner", f"This search {STATES[state][0]}. {so_far} {STATES[state][1]}")
    if summary["selected"]:
        yield from sentences.first_screen(summary, state == "finished")
    else:
        yield from (Text("banner", warning) for warning in summary["warnings"])


def _robustness(path: Path, summary: words.Summary) -> Iterator[Block]:
    """The file is not the ledger's, and a damaged one must not cost the rest of the page."""
    if not path.exists():
        return
    try:
        found = json.loads(path.read_bytes())
        attacked = f"{found['attacked']['trials']} of them were attacked" if found["attacks"] else "none was attacked"
        blocks: list[Block] = [
            note(f"The saved model on {found['trials']} trials of {found['data']}; {attacked}."),
            *(Text("banner", warning) for warning in found["warnings"]),
            grid(*robustness(found, words.measure(summary))),
        ]
    except (OSError, ValueError, KeyError, TypeError):
        blocks = [Text("plain", "robustness.json cannot be read. Run `autotransfer robustness` again.")]
    yield from blocks


def _failures(results: Results) -> Iterator[Block]:
    by_cause = defaultdict(list)
    for record in results.records:
        if record.error:
            by_cause[record.error].append(
                f"{record.config}: {record.stage} stage, fold {record.fold}, seed {record.seed}"
            )
    for cause, fits in sorted(by_cause.items(), key=lambda item: -len(item[1])):
        yield Folded(f"{counted(len(fits), 'fit')} failed: {cause[:400]}", "\n".join(fits))


def _template(folder: Path) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plain"] = _plain
    return environment.get_template("report.html")


def _plain(value: Any) -> Any:
    """A figure's content as JSON holds it: no arrays, no NaN, and no more digits than a plot shows."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}") if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    return [_plain(inner) for inner in value] if isinstance(value, list) else value
