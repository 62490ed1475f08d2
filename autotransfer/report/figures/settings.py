"""Which settings mattered in the two exploring stages."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.evaluation.importance import importance
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.search.comparisons import Comparisons

FAMILIES = {"backbone": "encoder", "tune": "censor"}
SHOWN = 10


def settings(compared: Comparisons) -> list[Figure]:
    figures, earlier = [], pd.DataFrame()
    for stage, family in FAMILIES.items():
        fits = compared.first_rung(stage)
        if not fits:
            continue
        table = pd.DataFrame([_flat(compared.results.configs[config]) for config in fits], index=list(fits))
        score = pd.Series(
            {config: np.mean([s for r in fits[config] for s in r.scores["validation"].values()]) for config in fits}
        )
        # What the backbone stage varied reaches the tune stage as one choice.
        if chosen := [key for key in table if key in earlier and earlier[key].nunique(dropna=False) > 1]:
            number = table.groupby(chosen, dropna=False).ngroup() + 1
            table = table.drop(columns=chosen).assign(backbone=table["encoder"] + " " + number.astype(str))
        earlier = table
        varied = [key for key in table if key == family or table[key].nunique() > 1]
        shares = importance(table[varied], score, family)[:SHOWN]
        if len(shares):
            texts = [f"{row.share:.0%}" + f", best: {row.best}" * (row.share >= 0.005) for row in shares.itertuples()]
            labels = [base.shortened(name.split("_options.")[-1]) for name in shares["setting"]]
            layout = base.rows_layout(labels, base.axis("share of variance", range=[0, 1], tickformat=".0%"))
            data = [base.bars(shares["share"], texts, base.ACCENT)]
            figures.append(Figure(f"Settings in the {stage} stage, {len(fits)} configs", data, layout))
    return figures


def _flat(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys. What is not a number becomes text, so that a missing value can only mean a missing key."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value if type(value) in (int, float, str) else json.dumps(value)
    return flat
