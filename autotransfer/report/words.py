"""The words and number formats that the page, the closing lines and the methods paragraph share."""

from collections.abc import Mapping
from typing import Any

from autotransfer.wording import counted

Summary = Mapping[str, Any]

NOTHING = "–"
SMALLEST_P = 0.001
FIGURE = ("mean", "95% interval", "lower quartile")
MEASURES = {
    "balanced_accuracy": "balanced accuracy",
    "skill": "skill",
    "auc": "AUC",
    "accuracy": "accuracy",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "kappa": "Cohen's kappa",
    "f1": "F1",
    "log_loss": "log loss",
    "r": "correlation r",
    "r2": "R²",
    "mae": "mean absolute error",
    "rmse": "root mean squared error",
    "coverage": "share inside the 90% interval",
}


def has_classes(summary: Summary) -> bool:
    return summary.get("task") != "regression"


def measure(summary: Summary) -> str:
    return MEASURES["balanced_accuracy" if has_classes(summary) else "skill"]


def unseen(summary: Summary) -> str:
    """What a figure holds for: whatever the folds held out."""
    return f"a new {summary.get('split_by') or 'person'}"


def aligned_mark(summary: Summary) -> str:
    return " (aligned)" if summary["aligned"] else ""


def number(value: float | None, form: str = "z.3f") -> str:
    return NOTHING if value is None else format(value, form)


def signed(difference: float | None) -> str:
    return number(difference, "+z.3f")


def span(interval: list[float] | None, form: str = "z.3f") -> str:
    return NOTHING if interval is None else " to ".join(format(end, form) for end in interval)


def cells(figure: Mapping[str, Any]) -> list[str]:
    """A figure under the columns of `FIGURE`."""
    return [number(figure["mean"]), span(figure["interval"]), number(figure.get("q25"))]


def within_margin(rule: Mapping[str, Any]) -> str:
    return f", of those whose mean is within {rule['margin']:g} of the best" if rule.get("margin") else ""


def p_value(p: float | None) -> str:
    return f"< {SMALLEST_P}" if p is not None and p < SMALLEST_P else number(p)


def p_equals(p: float) -> str:
    return f"p {p_value(p)}" if p < SMALLEST_P else f"p = {p_value(p)}"


def labelled(point: Mapping[str, Any]) -> str:
    """How much a point of the calibration curve was given."""
    if "trials_per_class" in point:
        return f"{counted(point['trials_per_class'], 'labelled trial')} a class"
    return counted(point["trials"], "labelled trial") + (f" ({point['seconds']:.3g} s)" if point["seconds"] else "")


def amount(point: Mapping[str, Any]) -> int:
    return int(point.get("trials_per_class") or point["trials"])


def usual_calibration(adaptation: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """The point to quote: about five trials a class, or the most that values were given."""
    curve = adaptation["calibrated"]
    return min(curve, key=lambda point: abs(point.get("trials_per_class", 1 / amount(point) + 5) - 5), default=None)


def scored_on(point: Mapping[str, Any]) -> str:
    """Which trials scored a point of the calibration curve."""
    return "another session" if point["scored_on"] == "other_session" else "later trials"


def names(summary: Summary) -> dict[str, str]:
    """What the leaderboard calls each candidate."""
    return {row["id"]: row["name"] for row in summary["leaderboard"]}


def censor_of(config: Mapping[str, Any]) -> str:
    strength = f", strength {config['strength']:.3g}" if "strength" in config else ""
    return f"the {config['censor']} censor ({config['mode']}{strength})"
