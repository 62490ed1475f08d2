"""What DADA and CADDA learnt."""

from itertools import cycle

import numpy as np
import pandas as pd

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.store.records import Record

PREFIX = "policy/"
TITLES = {"probability": "how often", "magnitude": "how strongly"}


def policies(compared: Comparisons) -> list[Figure]:
    """Two figures for each kind of policy, from its best candidate or, without one, its most often fitted config."""
    results = compared.results
    fits: dict[str, dict[tuple[int, int], Record]] = {config: {} for config in compared.singles}
    for record in results.records:
        if any(key.startswith(PREFIX) for key in record.metrics):
            fits.setdefault(record.config, {})[record.fold, record.seed] = record
    others = sorted(fits.keys() - set(compared.singles), key=lambda config: (-len(fits[config]), config))
    shown: dict[str, str] = {}
    for config in (*compared.singles, *others):
        if fits[config]:
            shown.setdefault(results.configs[config]["policy"], config)
    figures = []
    for policy, config in shown.items():
        learnt = _table(list(fits[config].values()))
        share = results.configs[config]["policy_options"]["share"]
        for measure, words in TITLES.items():
            title = f"{policy.upper()}, {base.config_label(config)}: {words}"
            figures.append(
                _figure(title, measure, learnt[learnt["measure"] == measure], results.search.data.classes, share)
            )
    return figures


def _table(records: list[Record]) -> pd.DataFrame:
    rows = [
        (*key.removeprefix(PREFIX).split("/"), value)
        for record in records
        for key, value in record.metrics.items()
        if key.startswith(PREFIX)
    ]
    return pd.DataFrame(rows, columns=["group", "augmentation", "measure", "value"])


def _figure(title: str, measure: str, learnt: pd.DataFrame, classes: list[str], share: float) -> Figure:
    """A row an augmentation and a point a class: the mean over the fits, with their range. `share` is the policy's."""
    augmentations = sorted(set(learnt["augmentation"]))
    groups = sorted(set(learnt["group"]), key=lambda group: (len(group), group))
    offsets = np.linspace(-0.4, 0.4, len(groups) + 2)[1:-1]
    data = []
    for group, offset, colour, symbol in zip(groups, offsets, cycle(base.COLOURS), cycle(base.SYMBOLS)):
        values = learnt[learnt["group"] == group].groupby("augmentation")["value"]
        mean, low, high = values.mean(), values.min(), values.max()
        name = "all classes" if group == "all" else str(classes[int(group)])
        hover = [f"{name}, {row}: {mean[row]:.2f} ({low[row]:.2f} to {high[row]:.2f})" for row in augmentations]
        marker = {"color": colour, "symbol": symbol, "size": 8}
        whiskers = {"array": list(high - mean), "arrayminus": list(mean - low), "width": 0, "thickness": 1}
        trace = base.points(mean, np.arange(len(augmentations)) + offset, hover, marker, name)
        data.append(trace | {"error_x": whiskers | {"color": colour}})
    if measure == "probability":
        most = share / len(augmentations)
        rules = [base.rule("x", most / 2, "at the start"), base.rule("x", most, "the most", "dash")]
        layout = base.rows_layout(augmentations, base.axis("share of trials", rangemode="tozero"), shapes=rules)
    else:
        layout = base.rows_layout(augmentations, base.axis("mean magnitude", range=[0, 1]))
    layout["height"] += 8 * len(augmentations) * min(len(groups), 6)
    return Figure(title, data, layout)
