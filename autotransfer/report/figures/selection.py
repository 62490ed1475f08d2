"""The candidates as the selection rule saw them."""

from collections.abc import Mapping
from typing import Any

from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.report.sentences import MEASURES, criterion

SHOWN = 20


def ranking(rule: Mapping[str, Any], colours: Mapping[str, str]) -> list[Figure]:
    """`rule` is the summary's `selection`. One candidate makes no figure."""
    if len(rule["ranking"]) == 1:
        return []
    shown = rule["ranking"][:SHOWN]
    labels = [base.shortened(base.config_label(row["config"])) for row in shown]
    colour = [colours[row["method"]] for row in shown]
    part = f", best {SHOWN} of {len(rule['ranking'])}" if len(rule["ranking"]) > SHOWN else ""

    def dots(key: str, name: str, symbol: str) -> base.Trace:
        hover = [f"{row['config']}: {name} {row[key]:.3f}" for row in shown]
        marker = {"color": colour, "symbol": symbol, "size": 10}
        return base.points([row[key] for row in shown], range(len(shown)), hover, marker, name)

    scores = [dots("q25", criterion(rule["quantile"]), "circle"), dots("mean", "mean", "diamond-open")]
    measure = "validation score, blended" if rule["corrupted_weight"] else MEASURES[rule["measure"]]
    wins = base.bars([row["wins"] for row in shown], [f"{row['wins']:.0%}" for row in shown], colour)
    share = base.axis("share of resamples won", range=[0, 1], tickformat=".0%")
    return [
        Figure(f"Validation scores{part}", scores, base.rows_layout(labels, base.axis(measure))),
        Figure(f"Wins when subjects are resampled{part}", [wins], base.rows_layout(labels, share)),
    ]
