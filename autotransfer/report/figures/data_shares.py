"""Accuracy against the share of the training data, as in Figure 2 of the robust-decoding paper."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import cycle
from typing import Any

import pandas as pd

from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.selection.rule import NO_CENSOR
from autotransfer.store.records import Record
from autotransfer.store.results import Results

SHARE = "train_fraction"
PLAIN = "plain"
MOST_LINES = 12
DASHES = ("solid", "dash", "dot", "dashdot")


def data_shares(results: Results, measure: str) -> list[Figure]:
    """A line joins configs that differ in nothing but their share. With a plain one, the others' gain over it too."""
    table = _accuracies(results, (record for records in results.validated.values() for record in records))
    if table.empty:
        table = _accuracies(results, results.records)
    if table.empty:
        return []
    recipes = {recipe: json.loads(recipe) for recipe in table}
    plain = [recipe for recipe in table if _method(recipes[recipe]) == PLAIN]
    best = table.mean().sort_values(ascending=False).index
    shown = list(dict.fromkeys([*plain[:1], *best]))[:MOST_LINES]
    styles = _styles({recipe: recipes[recipe] for recipe in sorted(shown)})
    figures = [_figure("Accuracy against the share of the training data", measure, table, styles)]
    if len(plain) == 1 and len(shown) > 1:
        gains = table.sub(table[plain[0]], axis=0)
        figures.append(_figure("Gain over plain training", f"gain in {measure}", gains, styles))
    return figures


def _accuracies(results: Results, records: Iterable[Record]) -> pd.DataFrame:
    """Shares × recipes: the mean test score, over the folds and seeds on which all of them were trained in full."""
    scores: dict[str, dict[float, dict[tuple[int, int], list[float]]]] = defaultdict(lambda: defaultdict(dict))
    for record in records:
        content = results.configs[record.config]
        if SHARE in content and not record.error and not record.metrics.get("shortened"):
            recipe = json.dumps({key: value for key, value in content.items() if key != SHARE}, sort_keys=True)
            scores[recipe][content[SHARE]][record.fold, record.seed] = list(record.scores["test"].values())
    curves = {recipe: by_share for recipe, by_share in scores.items() if len(by_share) > 1}
    runs = [set(fits) for by_share in curves.values() for fits in by_share.values()]
    if not (runs and (common := sorted(set.intersection(*runs)))):
        return pd.DataFrame()
    means = {
        recipe: {
            share: pd.Series([score for run in common for score in fits[run]]).mean()
            for share, fits in by_share.items()
        }
        for recipe, by_share in curves.items()
    }
    return pd.DataFrame(means).sort_index()


def _method(recipe: Mapping[str, Any]) -> str:
    parts = [recipe.get("evolution"), recipe.get("policy"), *recipe.get("augment", ()), recipe.get("censor")]
    return " + ".join(part for part in parts if part not in (None, NO_CENSOR)) or PLAIN


def _styles(recipes: Mapping[str, Mapping[str, Any]]) -> dict[str, tuple[str, str, str]]:
    """Each recipe's name, colour and dash. Recipes of one method share a colour, and are named by what differs."""
    methods: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
    for recipe, content in recipes.items():
        methods[_method(content)][recipe] = base.flat(content)
    styles = {}
    for method, colour in zip(sorted(methods), cycle(base.COLOURS)):
        alike = methods[method]
        for (recipe, flat), dash in zip(alike.items(), cycle(DASHES)):
            differing = [key for key in flat if any(other.get(key) != flat[key] for other in alike.values())]
            name = ", ".join([method, *(f"{key.rpartition('.')[2]} {flat[key]}" for key in differing)])
            styles[recipe] = name, base.INK if method == PLAIN else colour, dash
    return styles


def _figure(title: str, measure: str, table: pd.DataFrame, styles: Mapping[str, tuple[str, str, str]]) -> Figure:
    data = []
    for recipe, (name, colour, dash) in styles.items():
        curve = table[recipe].dropna()
        hover = [f"{name}: {value:.3f} at {_written(share)}" for share, value in zip(curve.index, curve, strict=True)]
        trace = base.points(curve.index, curve, hover, {"color": colour, "size": 6}, name)
        joined = {"mode": "lines+markers", "line": {"color": colour, "dash": dash}, "name": base.shortened(name, 52)}
        data.append(trace | joined)
    ticks = {"tickvals": list(table.index), "ticktext": [_written(share) for share in table.index]}
    layout = {
        "xaxis": base.axis("share of each subject's training trials", type="log", **ticks),
        "yaxis": base.axis(measure),
        "height": 300 + 18 * len(data),
    }
    return Figure(title, data, layout)


def _written(share: float) -> str:
    """0.015625 as 1/64, and 0.3 as it is."""
    fraction = Fraction(share)
    return str(fraction) if fraction.numerator == 1 else f"{share:g}"
