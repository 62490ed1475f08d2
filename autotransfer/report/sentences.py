"""A search's result in plain words, for the terminal and for the top of the page."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from autotransfer.data.wording import counted
from autotransfer.evaluation.selection import UNCENSORED
from autotransfer.evaluation.statistics import FEWEST

REPORT = "report.html"
SMALLEST_P = 0.001
VERDICTS = {
    "helped": "Censoring helped.",
    "hurt": "Censoring hurt.",
    "no_difference": "Censoring made no detectable difference.",
    "too_few_subjects": "There are too few subjects to tell whether censoring helps.",
    "not_compared": "Censoring cannot be judged.",
    "not_tried": "No censor was tried.",
}


def closing_lines(summary: Mapping[str, Any], folder: Path) -> list[str]:
    adaptation = summary.get("adaptation") or {"warnings": []}
    return [
        *(" ".join(answer) for answer in answers(summary).values()),
        *(f"Warning: {warning}" for warning in adaptation["warnings"]),
        "",
        f"Classify new people:  {predict_command(folder)}",
        f"Browse every fit:     {shlex.join(['autotransfer', 'ui', str(folder)])}",
        f"Report:               {folder / REPORT}",
    ]


def answers(summary: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """By topic: the answer in one sentence, and what backs it. The summary must have a selected candidate."""
    return {
        "Chosen": _chosen(summary),
        "What to expect": _expected(summary),
        **({"With the person's own data": _adapted(summary["adaptation"])} if summary.get("adaptation") else {}),
        **({"Held-out subjects": _held_out(summary)} if summary["holdout"] else {}),
        "Censoring": _censoring(summary),
        "Kind of figure": _kind(summary),
    }


def predict_command(folder: Path) -> str:
    return shlex.join(["autotransfer", "predict", str(folder), "NEW_DATA", "--out", "predictions.csv"])


def recipe(config: Mapping[str, Any]) -> str:
    """A single config in a few words."""
    censor = "no censor" if config["censor"] in UNCENSORED else censor_of(config)
    if config.get("decoder") == "exact":
        return f"an exact head on {config['encoder']} features with {censor}"
    evolution = f" and {config['evolution']} data evolution" if config["evolution"] else ""
    return f"the {config['encoder']} encoder with {censor}{evolution}"


def censor_of(config: Mapping[str, Any]) -> str:
    return f"the {config['censor']} censor ({config['mode']}, strength {config['strength']:.3g})"


def criterion(quantile: float) -> str:
    return {0: "minimum", 0.25: "lower quartile", 0.5: "median"}.get(quantile, f"{quantile:g} quantile")


def p_value(p: float) -> str:
    return f"< {SMALLEST_P}" if p < SMALLEST_P else f"{p:.3f}"


def signed(difference: float) -> str:
    return f"{difference:+z.3f}"


def _chosen(summary: Mapping[str, Any]) -> tuple[str, str]:
    selected, rule = summary["selected"], summary["selection"]
    if members := [member["config"] for member in selected["config"].get("members", ())]:
        encoders = ", ".join(dict.fromkeys(member["encoder"] for member in members))
        censors = ", ".join(dict.fromkeys(m["censor"] for m in members if m["censor"] not in UNCENSORED))
        what = f"an ensemble of {len(members)} configs ({encoders}) "
        if "weights" in selected["config"]:
            what = _stack(selected["config"])
        what += f"censored by {censors}" if censors else "with no censor"
    else:
        what = recipe(selected["config"])
    ranking = rule["ranking"]
    if len(ranking) == 1:
        why = "was the only candidate"
    else:
        scores = "validation scores" + ", clean and corrupted blended" * bool(rule["corrupted_weight"])
        why = f"had the best {criterion(rule['quantile'])} of {scores}, among {len(ranking)} candidates"
        why += f", and wins {ranking[0]['wins']:.0%} of the time when subjects are resampled"
    return f"The search chose {what}.", f"{selected['id']} {why}."


def _stack(stack: Mapping[str, Any]) -> str:
    voters = [member["config"] for member, weight in zip(stack["members"], stack["weights"], strict=True) if weight]
    heads = sum(config.get("decoder") == "exact" for config in voters)
    kinds = [counted(count, noun) for count, noun in ((heads, "exact head"), (len(voters) - heads, "network")) if count]
    return f"a stack of {' and '.join(kinds)} ({', '.join(dict.fromkeys(config['encoder'] for config in voters))}) "


def _adapted(adaptation: Mapping[str, Any]) -> tuple[str, str]:
    online, unlabelled, skewed = (adaptation[way]["mean"] for way in ("online", "unlabelled", "skewed"))
    details = [f"If 70% of that recording is one class, expect {skewed:.3f}."]
    if curve := adaptation["calibrated"]:
        point = min(curve, key=lambda point: abs(point["trials_per_class"] - 5))
        details.append(
            f"Calibration on {counted(point['trials_per_class'], 'labelled trial')} a class takes "
            f"{point['before']['mean']:.3f} to {point['after']['mean']:.3f}, scored on "
            f"{'another session' if point['scored_on'] == 'other_session' else 'later trials'}."
        )
        if point["same_block"]:
            details.append("That figure flatters: see the warning.")
    return f"Expect {online:.3f} when it learns online, and {unlabelled:.3f} from an unlabelled recording.", " ".join(
        details
    )


def _expected(summary: Mapping[str, Any]) -> tuple[str, str]:
    estimate, chance = summary["estimate"], summary["chance"]
    low, high = estimate["interval"]
    if low > chance:
        against = f"That is above chance ({chance:.3f})."
    else:
        against = f"That is {'below' if high < chance else 'not detectably better than'} chance ({chance:.3f})."
    return (
        f"On a new person, expect a balanced accuracy of {_figure(summary, 'estimate')}.",
        f"The 95% interval of that mean is {low:.3f} to {high:.3f}, and one person in four scores below "
        f"{estimate['q25']:.3f} (the lower quartile). {against}",
    )


def _held_out(summary: Mapping[str, Any]) -> tuple[str, str]:
    holdout = summary["holdout"]
    count, (low, high) = len(holdout["subjects"]), holdout["interval"]
    spread = f"The 95% interval is {low:.3f} to {high:.3f}, the lower quartile {holdout['q25']:.3f}."
    return (
        f"On {counted(count, 'held-out subject')}, the saved model scored {_figure(summary, 'holdout')}.",
        f"{spread if count > 1 else 'One person gives no interval.'} No stage saw them, so this is the clean figure.",
    )


def _censoring(summary: Mapping[str, Any]) -> tuple[str, str]:
    found, details = summary["statistics"]["censoring"], []
    if found["config"]:
        pair = found["pairs"][found["config"]["id"]]
        if pair["t_holm"] is None:
            test = f"a test needs {FEWEST} subjects, and there are {summary['statistics']['subjects']}"
        else:
            p = p_value(pair["t_holm"])
            test = f"p {'= ' * p[0].isdigit()}{p}, corrected for {counted(found['tried'], 'censored config')} tried"
        which = "The best that did" if found["verdict"] == "helped" else "The best censored config"
        details.append(
            f"{which}, with {censor_of(found['config']['config'])}, scored {signed(pair['difference'])}"
            f"{' (aligned)' * summary['aligned']} against the same network without it ({test})."
        )
    elif found["tried"]:
        details.append("No censored config was validated beside the same network without its censor.")
    if summary["baseline"] and found["tried"]:
        details.append(f"With uncensored candidates alone, the search gives {_figure(summary, 'baseline')}.")
    elif summary["baseline"]:
        details.append("So the estimate is also the uncensored baseline.")
    return VERDICTS[found["verdict"]], " ".join(details)


def _kind(summary: Mapping[str, Any]) -> tuple[str, str]:
    if summary["aligned"]:
        kind = "These figures are aligned, not zero-shot: they use each new person's unlabelled trials."
    else:
        kind = "The estimate is zero-shot: the model learns nothing from the new person."
    return kind, (
        f"The estimate is a leave-out figure: each of the {len(summary['estimate']['subjects'])} subjects is scored by "
        "the candidate chosen without them. Earlier stages saw them, so it is slightly optimistic"
        + ("." if summary["holdout"] else "; --holdout gives a clean one.")
    )


def _figure(summary: Mapping[str, Any], key: str) -> str:
    return f"{summary[key]['mean']:.3f}{' (aligned)' * summary['aligned']}"
