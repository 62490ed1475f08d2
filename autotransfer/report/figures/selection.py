"""The leaderboard."""

from autotransfer.report import words
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure

SHOWN = 16
KINDS = {
    "stack": (base.ACCENT, "circle"),
    "head": (base.COLOURS[2], "square"),
    "network": (base.COLOURS[4], "triangle-up"),
    "estimator": (base.SPARE[0], "star"),
    "baseline": (base.GREY, "x"),
}


def leaderboard(summary: words.Summary) -> Figure:
    """The first candidates, and the first of every kind."""
    board = summary["leaderboard"]
    firsts = {row["kind"]: row["id"] for row in reversed(board)}.values()
    ranked = [(rank, row) for rank, row in enumerate(board, 1) if rank <= SHOWN or row["id"] in firsts]
    shown, data = [row for _, row in ranked], []
    for kind, (colour, symbol) in KINDS.items():
        if rows := [place for place, row in enumerate(shown) if row["kind"] == kind]:
            trace = base.row_means(rows, [shown[place]["test"] for place in rows], colour, kind)
            data.append(trace | {"marker": {"color": colour, "symbol": symbol, "size": 9}})
    if summary["selection"]["measure"] != "auc":
        lower = [row["validation"]["q25"] for row in shown]
        marker = {"color": base.INK, "symbol": "diamond-open", "size": 8}
        hover = [f"validation quartile {value:.3f}" for value in lower]
        data.append(base.points(lower, range(len(shown)), hover, marker, "validation quartile"))
    labels = [base.shortened(f"{rank}. {row['name']}", 52) for rank, row in ranked]
    layout = base.rows_layout(
        labels, base.axis(words.measure(summary)), shapes=[base.rule("x", summary["chance"], "chance")]
    )
    return Figure("Leaderboard" + (f", {len(shown)} of {len(board)}" if len(shown) < len(board) else ""), data, layout)
