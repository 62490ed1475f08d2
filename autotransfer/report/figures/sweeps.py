"""The divergence paper's sweeps: what each strength gains over no censoring."""

from collections.abc import Mapping

import numpy as np

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure

# Fewer make dots, and no sweep.
FEWEST_STRENGTHS = 3
MODES = {"marginal": ("circle", "solid"), "conditional": ("square", "dash"), "complementary": ("diamond", "dot")}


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
