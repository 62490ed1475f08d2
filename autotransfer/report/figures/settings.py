"""Which settings mattered in the two exploring stages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.selection.importance import importance
from autotransfer.store.records import Record

FAMILIES = {"backbone": "encoder", "tune": "censor"}
SHOWN, FEWEST_CONFIGS = 10, 4


def settings(compared: Comparisons) -> list[Figure]:
    figures = []
    tried = {stage: compared.first_rung(stage) for stage in FAMILIES}
    flat = {config: base.flat(compared.results.configs[config]) for fits in tried.values() for config in fits}
    backbones = {config: flat[config] for config in tried["backbone"]}
    for stage, fits in tried.items():
        if len(fits) < FEWEST_CONFIGS:
            continue
        rows = [flat[config] if stage == "backbone" else _on_backbone(flat[config], backbones) for config in fits]
        table, family = pd.DataFrame(rows, index=list(fits)), FAMILIES[stage]
        varied = [key for key in table if key == family or table[key].nunique() > 1]
        shares = importance(table[varied], pd.Series(fits).map(_mean_score), family)[:SHOWN]
        if len(shares):
            texts = [
                f"{row.share:.0%}" + (f", best: {row.best}" if row.share >= 0.005 else "")
                for row in shares.itertuples()
            ]
            labels = [base.shortened(name.split("_options.")[-1]) for name in shares["setting"]]
            layout = base.rows_layout(labels, base.axis("share of variance", range=[0, 1], tickformat=".0%"))
            data = [base.bars(shares["share"], texts, base.ACCENT)]
            figures.append(Figure(f"Settings in the {stage} stage, {len(fits)} configs", data, layout))
    return figures


def _mean_score(records: list[Record]) -> float:
    return float(np.mean([score for record in records for score in record.scores["validation"].values()]))


def _on_backbone(config: dict[str, Any], backbones: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """What the backbone stage varied reaches the tune stage as one choice, so it counts as one setting."""
    keys = {key for one in backbones.values() for key in one}
    varied = {key for key in keys if len({one.get(key) for one in backbones.values()}) > 1}
    for name, backbone in backbones.items():
        if all(config.get(key) == backbone.get(key) for key in varied):
            return {key: config[key] for key in config if key not in varied} | {"backbone": base.config_label(name)}
    return config
