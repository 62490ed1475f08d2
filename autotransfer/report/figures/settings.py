"""What the explored settings did: which of them mattered, and the divergence paper's sweeps of the strength."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.selection.importance import importance
from autotransfer.store.records import Record

# Fewer make dots, and no sweep.
FEWEST_STRENGTHS = 3
MODES = {"marginal": ("circle", "solid"), "conditional": ("square", "dash"), "complementary": ("diamond", "dot")}
FAMILIES = {"backbone": "encoder", "tune": "censor"}
SHOWN, FEWEST_CONFIGS = 10, 4


def sweeps(compared: Comparisons, colours: Mapping[str, str]) -> list[Figure]:
    """A figure a censor, all on one scale. Lines join configs that differ in nothing but their strength."""
    sweep = compared.sweep[compared.sweep["strength"] > 0].sort_values("strength", kind="stable")
    sweep = sweep[sweep.groupby("method")["strength"].transform("nunique") >= FEWEST_STRENGTHS]
    if sweep.empty:
        return []
    low, high = min(0, sweep["gain"].min()), max(0, sweep["gain"].max())
    margin = max(0.08 * (high - low), 0.005)
    figures = []
    for method, configs in sweep.groupby("method"):
        data, colour = [], colours[method]
        rest = [repr(compared.censored[config] | {"strength": None}) for config in configs["config"]]
        for _, alike in configs.groupby(np.array(rest)):
            if len(alike) > 1:
                dash = MODES[alike["mode"].iloc[0]][1]
                data.append(base.line(alike["strength"], alike["gain"], colour, dash=dash, width=1))
        for (mode, projected), group in configs.groupby(["mode", "projection"]):
            hover = [f"{row.config}: λ {row.strength:.3g}, {row.gain:+.3f}" for row in group.itertuples()]
            name, symbol = mode, MODES[mode][0]
            if projected:
                name, symbol = f"{name}, projected", f"{symbol}-open"
            marker = {"color": colour, "symbol": symbol, "size": 8}
            data.append(base.points(group["strength"], group["gain"], hover, marker, name))
        decades = np.log10(configs["strength"])
        ends = [np.floor(decades.min()) - 0.15, np.ceil(decades.max()) + 0.15]
        layout = {
            "xaxis": base.axis("strength λ", type="log", dtick=1, range=ends),
            "yaxis": base.axis("gain over no censor", range=[low - margin, high + margin]),
            "shapes": [base.rule("y", 0, dash="solid")],
            "height": 260,
        }
        figures.append(Figure(f"Sweep of {method}", data, layout))
    return figures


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
