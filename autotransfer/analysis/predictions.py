"""What follows from the stored test answers: other measures, one answer a person, intervals, and predictions.csv."""

import re
from typing import Any

import numpy as np
import pandas as pd
import sklearn

from autotransfer.analysis.study import Question, Study, questions
from autotransfer.models.intervals import fit_intervals, interval
from autotransfer.models.model import Model
from autotransfer.selection import by_person, measures
from autotransfer.selection.estimate import describe
from autotransfer.store.results import Results
from autotransfer.trials.tasks import rows_by_name
from autotransfer.wording import listed

# Of two classes, the one that sensitivity does not count, if it has such a name. Otherwise it is the first.
NEGATIVE = re.compile(
    r"control|ctrl|healthy|hc|normal|rest|baseline|non|no(?!vel|is|d)|neg|false|standard", re.IGNORECASE
)


@questions.register("predictions")
class Predictions(Question):
    """All but `confusion` rest on the answers that `estimate` does."""

    keys = ("metrics", "reliability", "confusion", "by_person", "positive", "by_output")

    def summarise(self, results: Results, finding: Any) -> dict[str, Any]:
        people = rows_by_name(np.array(results.search.data.subjects)[results.table.subject])
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            return (_of_classes if results.task.has_classes else _of_values)(results, people)


@questions.register("intervals")
class Intervals(Question):
    """How far the saved model's values may lie from a new person's true ones."""

    def measure(self, study: Study) -> dict[str, Any] | None:
        results = study.results
        if results.task.has_classes:
            return None
        return fit_intervals(results.table.target, results.tested(study.selected), results.table.subject)

    def equip(self, model: Model, finding: Any) -> None:
        model.findings["intervals"] = finding


def _of_classes(results: Results, people: dict[str, np.ndarray]) -> dict[str, Any]:
    label, subject, answers = results.table.target, results.table.subject, results.estimated
    classes, seeds = list(results.task.outputs), len(answers)
    assert results.selected
    found = {
        "metrics": _metrics(results, measures.OF_CLASSES, label, answers, people),
        "reliability": measures.reliability(np.tile(label, seeds), np.concatenate(answers), np.tile(subject, seeds)),
        "confusion": measures.confusion(label, results.tested(results.selected)).tolist(),
        "warnings": _unlearnable(label, subject, classes),
    }
    if len(classes) == 2:
        negative = [bool(NEGATIVE.match(str(name))) for name in classes]
        positive = int(negative != [False, True])
        found["positive"] = classes[positive]
        for key, index in (("sensitivity", positive), ("specificity", 1 - positive)):
            recalls = results.scorer.reweighted(answers, (label == index).astype(float))
            found["metrics"][key] = describe(recalls, cross_validated=True)
    if by_person.is_one_each(label, people):
        found["by_person"] = by_person.classify_people(
            *by_person.pooled(results.task, label, answers, people), list(people), classes
        )
    return found


def _unlearnable(label: np.ndarray, subject: np.ndarray, classes: list[Any]) -> list[str]:
    people = pd.Series(subject).groupby(label).nunique()
    if not (lone := [classes[index] for index in people.index[people == 1]]):
        return []
    return [
        f"Only one subject has each of these classes: {listed(lone)}. No model that is tested on them has seen their "
        "class, so they score 0 on it. If the classes are amounts, such as ages, search with --task regression."
    ]


def _of_values(results: Results, people: dict[str, np.ndarray]) -> dict[str, Any]:
    """With one value a person, their trials are averaged into one answer, and r and R² are across people."""
    truth, answers, names = results.table.target, results.estimated, results.task.outputs
    low, high = held_out_intervals(results)
    inside = (low <= truth) & (truth <= high)
    one_each = by_person.is_one_each(truth, people)
    own, said = by_person.pooled(results.task, truth, answers, people)

    covered = pd.Series({name: inside[rows].mean() for name, rows in people.items()})
    found: dict[str, Any] = {}
    if one_each:
        places = {name: np.array([place]) for place, name in enumerate(people)}
        metrics = _metrics(results, measures.OF_VALUES, own, said[None], places)
        metrics |= by_person.across_people(own, said)
        shown = (each[:, 0].tolist() if len(names) == 1 else each.tolist() for each in (own, said))
        rows = [{"subject": name, "value": a, "prediction": b} for name, a, b in zip(people, *shown, strict=True)]
        found["by_person"] = {key: metrics[key]["mean"] for key in ("r", "r2", "mae")} | {"people": rows}
        parts = [(own, said)]
    else:
        metrics = _metrics(results, measures.OF_VALUES, truth, answers, people)
        parts = [(truth[rows], answers[0, rows]) for rows in people.values()]
    outputs = {}
    for place, name in enumerate(names):
        r = pd.Series([measures.correlation(true[:, [place]], values[:, [place]]) for true, values in parts]).dropna()
        error = np.mean([np.abs(true - values)[:, place].mean() for true, values in parts])
        outputs[name] = {"r": float(r.mean()) if len(r) else None, "mae": float(error)}
    return found | {"metrics": metrics | {"coverage": describe(covered)}, "by_output": outputs}


def _metrics(
    results: Results, table: measures.Measures, target: np.ndarray, answers: np.ndarray, people: dict[str, np.ndarray]
) -> dict[str, Any]:
    return measures.figures(table, target, answers, people, results.scorer.test_weights, cross_validated=True)


def held_out_intervals(results: Results) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's 90% interval, from the errors on the people of the other folds."""
    truth, subject, values = results.table.target, results.table.subject, results.estimated[0]
    low, high = np.empty_like(values), np.empty_like(values)
    for fold in results.search.data.folds:
        tested = np.isin(subject, fold.test)
        fitted = fit_intervals(truth[~tested], values[~tested], subject[~tested])
        low[tested], high[tested] = interval(fitted, values[tested])
    return low, high


def prediction_table(results: Results) -> pd.DataFrame:
    """predictions.csv: the answers behind `estimate` with the first seed, each with its trial's row of the table."""
    table, answers, names = results.table, results.estimated[0], np.array(results.search.data.subjects)
    subject = table.columns.get("subject", names[table.subject])
    columns: dict[str, Any] = {"trial": range(len(answers)), "subject": subject}
    columns |= results.task.columns(
        answers, table.target, () if results.task.has_classes else held_out_intervals(results)
    )
    columns["fold"] = pd.Series(results.fold_of)[names].to_numpy()[table.subject]
    columns["candidate"] = results.choices[names].to_numpy()[table.subject]
    others = {name: values for name, values in table.columns.items() if name != "subject"}
    return pd.DataFrame(columns | {f"table_{name}" if name in columns else name: own for name, own in others.items()})
