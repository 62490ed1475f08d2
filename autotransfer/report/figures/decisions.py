"""Decisions over time: a hypnogram, accuracy against repetitions, and what steady commands cost."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure

# From the top of a hypnogram down.
STAGES = ("w|wake|awake", "r|rem", "[ns]?1", "[ns]?2", "[ns]?3|[ns]?3.?[ns]?4|sws", "[ns]?4")


def timeline(example: Mapping[str, Any], classes: Sequence[Any]) -> Figure:
    """One recording's true classes, above the model's without and with context."""
    depths = [_depth(name) for name in classes]
    is_sleep = 0 in depths and sum(depth < len(STAGES) for depth in depths) > 2
    order = np.argsort(depths, kind="stable") if is_sleep else np.arange(len(classes))
    seconds, row_of = np.array(example["seconds"]), np.argsort(order)
    scale, unit = (3600, "hours") if seconds[-1] > 7200 else (60, "minutes") if seconds[-1] > 600 else (1, "seconds")
    panels = [
        ("label", "scorer" if is_sleep else "true class", base.INK),
        ("both", "model, --context both", base.ACCENT),
        ("alone", "model, without context", base.GREY),
    ]
    labels = [base.shortened(classes[index], 14) for index in order]
    layout: dict[str, Any] = {"xaxis": base.axis(unit if example["timed"] else "trial", anchor="y3")}
    data = []
    for place, (key, name, colour) in enumerate(panels):
        rows, number = row_of[example[key]], str(place + 1) if place else ""
        kept = np.diff(rows, prepend=-1) != 0
        kept[-1] = True
        times = seconds[kept] / (scale if example["timed"] else 1)
        data.append(base.line(times, rows[kept], colour, name, shape="hv", width=1.2) | {"yaxis": f"y{number}"})
        domain = {"domain": [(2 - place) * 0.35, (2 - place) * 0.35 + 0.3], "showgrid": True}
        layout[f"yaxis{number}"] = base.rows_layout(labels, {})["yaxis"] | domain
    title = f"{'Hypnogram' if is_sleep else 'Classes over time'} of {example['subject']}, the median subject"
    return Figure(title, data, layout | {"height": 60 + 3 * (30 + 16 * min(len(classes), 12))})


def repetitions(curve: Sequence[Mapping[str, Any]], stopping: Mapping[str, Any]) -> Figure:
    each = curve[-1]["flashes"] / curve[-1]["repetitions"] if len(curve) == 1 else curve[0]["flashes"]
    figures = [{"mean": point["accuracy"], "interval": point["interval"]} for point in curve]
    rates = stopping["rates"]
    hover = [f"--error-rate {rate['error_rate']:g}: {rate['accuracy']:.3f}" for rate in rates]
    marker = {"color": base.SPARE[0], "symbol": "diamond", "size": 9}
    data = [
        base.means([point["repetitions"] for point in curve], figures, base.ACCENT, "fixed repetitions"),
        base.points(
            [r["flashes"] / each for r in rates], [r["accuracy"] for r in rates], hover, marker, "stopping early"
        ),
    ]
    layout = {
        "xaxis": base.axis("repetitions of each stimulus", **({"dtick": 1} if len(curve) < 8 else {})),
        "yaxis": base.axis("share of choices that are right", range=[0, 1.03]),
        "shapes": [base.rule("y", 1 / stopping["answers"], "chance")],
        "height": 320,
    }
    return Figure("Choices against repetitions", data, layout)


def commands(found: Mapping[str, Any]) -> list[Figure]:
    settings, figures = found["settings"], []
    hover = [f"--false-activations {setting['asked']:g}" for setting in settings]
    for key, title, measure in (("delay", "Delay", "seconds"), ("missed", "Missed gestures", "share of gestures")):
        rates, values = ([setting[name] for setting in settings] for name in ("false_activations", key))
        steady = base.points(rates, values, hover, {"color": base.ACCENT, "size": 8}, "--false-activations")
        plain, marker = found["plain"], {"color": base.INK, "symbol": "x", "size": 10}
        data = [steady, base.points([plain["false_activations"]], [plain[key]], ["plain"], marker, "window by window")]
        layout = {
            "xaxis": base.axis("false activations a minute at rest", rangemode="tozero"),
            "yaxis": base.axis(measure, rangemode="tozero"),
        }
        data = [trace | {"cliponaxis": False} for trace in data]
        figures.append(Figure(f"{title} against false activations", data, layout | {"height": 260}))
    return figures


def _depth(name: object) -> int:
    bare = re.sub(r"sleep|stage|[\s_-]", "", str(name).lower())
    return next((depth for depth, pattern in enumerate(STAGES) if re.fullmatch(pattern, bare)), len(STAGES))
