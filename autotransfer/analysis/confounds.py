"""What the columns of the table say of the figure: confounds, the controlled figure, censoring them, and subgroups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.analysis.leaderboard import distinct_names
from autotransfer.analysis.study import Question, questions
from autotransfer.selection import rule, statistics
from autotransfer.selection.confounds import PLACE, find_confounds, group_names, warning
from autotransfer.store.results import Results
from autotransfer.trials.sampling import codes_of
from autotransfer.trials.weights import trial_weights
from autotransfer.wording import listed

MOST_COLUMNS, MOST_GROUPS = 20, 40
FEWEST_IN_THE_WORST = 3


@questions.register("confounds")
class Confounds(Question):
    """All of it follows from the stored table and answers."""

    keys = ("confounds", "controlled", "censored_nuisance", "subgroups", "worst_subgroup")

    def summarise(self, results: Results, finding: Any) -> dict[str, Any]:
        scorer, settings = results.scorer, results.search.settings
        columns = {
            name: own for name, own in scorer.circumstances.items() if name not in (settings.item, settings.choice)
        }
        found = find_confounds(results.table.target, scorer.person, columns)
        warnings = [warning(each, settings.nuisance) for each in found]
        if scorer.controlled:
            controlled = _controlled(results, settings.nuisance)
        else:
            suspects = [each.column for each in found if each.separable and not each.consequence]
            controlled = _controlled(results, _jointly_separable(results, suspects))
            if named := [name for name in settings.nuisance if name in columns]:
                warnings.append(
                    f"--nuisance {','.join(named)} all but gives the target, so no score can be controlled for it, and "
                    "the selection used plain scores. Censoring it removes the target too: no figure can be trusted."
                )
        if controlled and found:
            warnings.append(
                "Where the target does not go with {}, expect {:z.3f} (95% interval {:z.3f} to {:z.3f}), where the "
                "estimate is {:z.3f}.".format(
                    listed(controlled["columns"]),
                    controlled["mean"],
                    *controlled["interval"],
                    results.estimate["mean"],
                )
            )
        groups = _subgroups(results, columns)
        rows = [
            {key: getattr(each, key) for key in ("column", "association", "separable", "consequence")}
            | {"controlled": (_controlled(results, [each.column]) or {}).get("mean")}
            for each in found
        ]
        return {
            "confounds": rows,
            "controlled": controlled,
            "censored_nuisance": _censoring(results) if scorer.controlled else None,
            "subgroups": groups,
            "worst_subgroup": _worst(results, groups, {each.column for each in found if each.consequence}),
            "warnings": warnings,
        }


def _jointly_separable(results: Results, columns: Sequence[str]) -> list[str]:
    """The columns in turn, without those that would give the target together with the ones before."""
    kept: list[str] = []
    for name in columns[:MOST_COLUMNS]:
        if results.scorer.balanced([*kept, name]) is not None:
            kept.append(name)
    return kept


def _controlled(results: Results, columns: Sequence[str]) -> dict[str, Any] | None:
    """`estimate` with the trials weighed so that the columns do not go with the target."""
    scorer = results.scorer
    if (weights := scorer.balanced(columns)) is None:
        return None
    return scorer.controlled_figure(results.estimated, weights, results.estimate["optimism"]) | {
        "columns": list(columns)
    }


def _censoring(results: Results) -> dict[str, Any] | None:
    """The best censored recipe `after`, and its twin `before`: their figures, and what a probe finds of each column."""
    compared, scorer = Comparisons(results), results.scorer
    pairs = [(twin, own) for own in compared.singles if (twin := compared.fair_twins.get(own)) in compared.singles]
    if not pairs:
        return None
    pair, columns = pairs[0], [name for name in results.search.settings.nuisance if name in scorer.circumstances]
    names, scores = distinct_names(results, pair), [results.controlled(config) for config in pair]
    found: dict[str, Any] = {"columns": columns}
    for side, config, own in zip(("before", "after"), pair, scores, strict=True):
        found[side] = {
            "id": config,
            "name": names[config],
            "test": scorer.describe(compared.test.loc[config])["mean"],
            "controlled": scorer.describe(own, scorer.weights)["mean"],
            "probes": _probes(results, config, columns),
        }
    gains = (scores[1] - scores[0]).to_frame("").T
    found["gain"] = statistics.paired(gains, len(compared.censored), results.fold_of, scorer.weights)[""]
    plain = results.candidates[results.candidates["method"].isin(rule.UNCENSORED)]
    found["uncensored"] = None
    if len(plain):
        answers = results.chosen_answers(rule.choices_without_each(plain, results.quantile))
        found["uncensored"] = scorer.controlled_figure(answers, scorer.trial_weights)["mean"]
    return found


def _probes(results: Results, config: str, columns: Sequence[str]) -> dict[str, dict[str, float]]:
    """By column: how well a fresh classifier found it in a recipe's fits, on average, and what chance would give."""
    metrics = pd.DataFrame([record.metrics for record in results.complete[config]]).mean()
    return {
        name: {"score": float(metrics[f"probe/{name}"]), "chance": float(metrics[f"probe_chance/{name}"])}
        for name in columns
        if f"probe/{name}" in metrics
    }


def _subgroups(results: Results, columns: dict[str, np.ndarray]) -> dict[str, dict[str, Any]]:
    """Column → value → figure. Each has its number of `classes`: one that lacks some is measured on the rest."""
    target, subject = results.table.target, results.table.subject
    scorer, settings = results.scorer, results.search.settings
    named = settings.split_by, *settings.nuisance
    found: dict[str, dict[str, Any]] = {}
    for name in sorted(columns.keys() - {PLACE}, key=lambda name: (name not in named, name)):
        levels, level = np.unique(group_names(columns[name], subject), return_inverse=True)
        # A value of each person's own is a name, not a group.
        shared = pd.Series(scorer.person).groupby(level).nunique().max() > 1
        if (
            len(levels) < 2
            or len(found) == MOST_COLUMNS
            or not (name in named or (shared and len(levels) <= MOST_GROUPS))
        ):
            continue
        found[name] = {}
        for index, value in enumerate(levels.tolist()):
            rows, weights = level == index, np.zeros(len(level))
            weights[rows] = trial_weights(target[rows], codes_of(subject[rows]))
            figure = scorer.describe(scorer.reweighted(results.estimated, weights), scorer.subject_weights(weights))
            found[name][value] = figure | ({"classes": len(set(target[rows]))} if results.task.has_classes else {})
    return found


def _worst(results: Results, groups: dict[str, dict[str, Any]], consequences: set[str]) -> dict[str, Any] | None:
    """The lowest of the subgroups that have every class. It is `clear` if its interval lies below the estimate."""
    comparable = [
        (figure["mean"], column, value)
        for column in sorted(groups.keys() - consequences)
        for value, figure in groups[column].items()
        if value != "missing"
        and figure.get("classes", results.task.width) == results.task.width
        and (len(figure["subjects"]) >= FEWEST_IN_THE_WORST or column == results.search.settings.split_by)
    ]
    if len(comparable) < 2:
        return None
    mean, column, value = min(comparable)
    figure = groups[column][value]
    clear = figure["interval"][1] < results.estimate["mean"]
    return {"column": column, "value": value, "mean": mean, "subjects": len(figure["subjects"]), "clear": clear}
