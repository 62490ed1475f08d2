"""report.html: one file that needs no network, from the template in dashboards/."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import yaml
from plotly.offline import get_plotlyjs

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.analysis.summary import summarise
from autotransfer.csv_output import write_csv
from autotransfer.files import write_atomically
from autotransfer.report import advice, reproduction, sentences
from autotransfer.report.figures import base, fits, latents, questions, selection, settings, subjects, sweeps
from autotransfer.report.figures.adaptation import calibration
from autotransfer.report.figures.data_shares import data_shares
from autotransfer.report.figures.explanation import explanation
from autotransfer.report.figures.policies import policies
from autotransfer.report.figures.robustness import robustness
from autotransfer.report.figures.values import drawn_values
from autotransfer.resources import bundled
from autotransfer.selection import stability, statistics
from autotransfer.store.folder import RunFolder
from autotransfer.store.records import Record
from autotransfer.store.results import Results
from autotransfer.wording import counted

DIGITS = 5
VALUES = "figures.csv"


def write_report(results: Results, folder: RunFolder) -> Path:
    summary = summarise(results)
    # A search that was killed could not say so.
    killed = results.search.state == "running" and not folder.in_use
    content = {
        "summary": summary,
        "search": results.search,
        "state": "interrupted" if killed else results.search.state,
        "configs": results.configs,
        "failures": _failures(results.records),
        "reading_options": reproduction.reading_of(results.search),
        "search_command": reproduction.search_command(results.search, folder.path),
    }
    if results.selected:
        content |= _findings(results, results.selected, summary) | _robustness(folder.path / "robustness.json")
        content |= {"predict_command": sentences.predict_command(folder.path), "plotly": get_plotlyjs()}
        write_csv(drawn_values(_all_figures(content)), folder.path / VALUES)
    path = folder.path / sentences.REPORT
    # A file name that is not UTF-8 reaches here as lone surrogates.
    write_atomically(path, _template().render(content).encode(errors="replace"))
    return path


def _findings(results: Results, selected: str, summary: dict[str, Any]) -> dict[str, Any]:
    compared = Comparisons(results)
    colours = base.method_colours(map(results.method, results.configs))
    censoring = summary["statistics"]["censoring"]
    networks = [config for config in compared.singles if "epochs" in results.configs[config]]
    contrasted = networks[:1]
    if pairs := [name for name in censoring["pairs"] if name in networks]:
        judged = censoring["config"]["id"] if censoring["config"]["id"] in pairs else pairs[0]
        contrasted = [compared.twins[judged], judged]
    learnt = [config for config in dict.fromkeys(results.members(selected) + contrasted) if config in networks]
    figures = {
        "by_method": subjects.by_method(summary, colours),
        "by_subject": subjects.by_subject(summary, colours),
        "calibration": summary["adaptation"] and calibration(summary["adaptation"]),
        "explanation": explanation(summary["explanation"]),
        "people": questions.people(summary["by_person"], results.search.data.classes),
        "reliability": questions.reliability(summary["reliability"], summary["chance"]),
        "permutations": questions.permutations(summary["permutation_test"]),
        "learning_curves": questions.learning_curves(summary["learning_curves"]),
        "ranking": selection.ranking(summary["selection"], colours),
        "sweeps": sweeps.sweeps(compared, colours),
        "generalisation": subjects.generalisation(compared, colours),
        "probe": latents.probe(compared, networks, colours) if networks else None,
        "planes": latents.planes(results, contrasted),
        "settings": settings.settings(compared),
        "curves": fits.learning_curves(results, learnt, colours),
        "policies": policies(compared),
        "data_shares": data_shares(results),
        "confusion": fits.confusion(summary["confusion"], results.search.data.classes),
    }
    return {
        "answers": sentences.answers(summary),
        "figures": figures,
        "colours": colours,
        "contrasted": contrasted,
        "has_stacks": base.has_stacks(summary),
        "stacked": sentences.stack_members(summary["selected"]["config"]),
        "sweep_stage": compared.sweep_stage,
        "methods_paragraph": reproduction.methods_paragraph(results, summary),
    }


def _all_figures(content: dict[str, Any]) -> list[base.Figure]:
    groups = [*content["figures"].values(), content["robustness"] and content["robustness"]["figures"]]
    return [figure for group in groups if group for figure in (group if isinstance(group, list) else [group])]


def _robustness(path: Path) -> dict[str, Any]:
    """The file is not the ledger's, and a damaged one must not cost the rest of the page."""
    if not path.exists():
        return {"robustness": None}
    try:
        measured = json.loads(path.read_bytes())
        facts = {"data": measured["data"], "trials": measured["trials"], "attacked": measured["attacked"]["trials"]}
        return {"robustness": facts | {"warnings": list(measured["warnings"]), "figures": robustness(measured)}}
    except (OSError, ValueError, KeyError, TypeError):
        return {"robustness": {"figures": []}}


def _failures(records: list[Record]) -> dict[str, list[Record]]:
    by_cause = defaultdict(list)
    for record in records:
        if record.error:
            by_cause[record.error].append(record)
    return dict(sorted(by_cause.items(), key=lambda item: -len(item[1])))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("dashboards")),
        autoescape=jinja2.select_autoescape(),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "counted": counted,
        "criterion": sentences.criterion,
        "p_value": sentences.p_value,
        "p_equals": sentences.p_equals,
        "signed": sentences.signed,
        "method": base.method_label,
        "plain": _plain,
        "yaml": lambda content: yaml.safe_dump(content, sort_keys=False, allow_unicode=True),
    }
    environment.globals |= {
        "FEWEST": statistics.FEWEST,
        "DRAWS": stability.DRAWS,
        "MEASURES": sentences.MEASURES,
        "calibration_advice": advice.calibration_advice,
        "data_advice": advice.data_advice,
        "oddities": advice.oddities,
        "reliance_verdict": advice.reliance_verdict,
    }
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
