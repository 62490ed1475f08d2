"""A search's result in plain words, for the terminal and for the top of the page."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from autotransfer.report.advice import calibration_advice
from autotransfer.selection.rule import UNCENSORED
from autotransfer.selection.statistics import FEWEST
from autotransfer.wording import counted

REPORT = "report.html"
SMALLEST_P = 0.001
MEASURES = {
    "balanced_accuracy": "balanced accuracy",
    "auc": "AUC",
    "accuracy": "accuracy",
    "kappa": "Cohen's kappa",
    "f1": "F1",
    "log_loss": "log loss",
}
VERDICTS = {
    "helped": "Censoring helped.",
    "hurt": "Censoring hurt.",
    "no_difference": "Censoring made no detectable difference.",
    "too_few_subjects": "There are too few subjects to tell whether censoring helps.",
    "not_compared": "Censoring cannot be judged.",
    "not_tried": "No censor was tried.",
}


def closing_lines(summary: Mapping[str, Any], folder: Path) -> list[str]:
    found = [summary[key] for key in ("explanation", "adaptation") if summary.get(key)]
    return [
        *(" ".join(answer) for answer in answers(summary).values()),
        *(f"Warning: {warning}" for each in found for warning in each["warnings"]),
        "",
        f"Classify new people:  {predict_command(folder)}",
        f"Browse every fit:     {shlex.join(['autotransfer', 'ui', str(folder)])}",
        f"Report:               {folder / REPORT}",
    ]


def answers(summary: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """By topic: the answer in one sentence, and what backs it. The summary must have a selected candidate."""
    told = {"Chosen": _chosen(summary), "What to expect": _expected(summary)}
    if summary.get("by_person"):
        told["By person"] = _by_person(summary)
    elif summary.get("adaptation"):
        told["With the person's own data"] = _adapted(summary["adaptation"], summary["estimate"]["mean"])
    if summary["holdout"]:
        told["Held-out subjects"] = _held_out(summary)
    return told | {"Censoring": _censoring(summary), "Kind of figure": _kind(summary)}


def predict_command(folder: Path) -> str:
    return shlex.join(["autotransfer", "predict", str(folder), "NEW_DATA", "--out", "predictions.csv"])


def recipe(config: Mapping[str, Any]) -> str:
    """A single config in a few words."""
    censor = "no censor" if config["censor"] in UNCENSORED else censor_of(config)
    if is_head(config):
        mapping = " under a Gaussian kernel" if config["kernel"] else ""
        return f"an exact head on {config['encoder']} features{mapping} with {censor}"
    parts = [censor]
    if config["evolution"]:
        parts.append(f"{config['evolution']} data evolution")
    if config.get("policy"):
        parts.append(f"a learnt {config['policy'].upper()} augmentation policy")
    return f"the {config['encoder']} encoder with {' and '.join(parts)}"


def is_head(config: Mapping[str, Any]) -> bool:
    return config.get("decoder") == "exact"


def voters(config: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The configs that have a say in an ensemble's or a stack's zero-shot answer. A single config has none."""
    members = [member["config"] for member in config.get("members", ())]
    return [member for index, member in enumerate(members) if "weights" not in config or config["weights"][index]]


def stack_members(config: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each member of the saved stack, with its shares of the weight. Empty for any other candidate."""
    if "weights" not in config:
        return []
    rows = zip(config["members"], config["weights"], config["adapted_weights"], strict=True)
    return [
        {
            "id": member["id"],
            "recipe": recipe(member["config"]),
            "share": weight / sum(config["weights"]),
            "adapted_share": adapted / sum(config["adapted_weights"]),
        }
        for member, weight, adapted in rows
        if weight or adapted
    ]


def scored_on(point: Mapping[str, Any]) -> str:
    """Which trials scored a point of the calibration curve."""
    return "another session" if point["scored_on"] == "other_session" else "later trials"


def aligned_mark(summary: Mapping[str, Any]) -> str:
    return " (aligned)" if summary["aligned"] else ""


def censor_of(config: Mapping[str, Any]) -> str:
    return f"the {config['censor']} censor ({config['mode']}, strength {config['strength']:.3g})"


def criterion(quantile: float) -> str:
    return {0: "minimum", 0.25: "lower quartile", 0.5: "median"}.get(quantile, f"{quantile:g} quantile")


def p_value(p: float) -> str:
    return f"< {SMALLEST_P}" if p < SMALLEST_P else f"{p:.3f}"


def p_equals(p: float) -> str:
    return f"p {p_value(p)}" if p < SMALLEST_P else f"p = {p_value(p)}"


def signed(difference: float) -> str:
    return f"{difference:+z.3f}"


def _chosen(summary: Mapping[str, Any]) -> tuple[str, str]:
    selected, rule = summary["selected"], summary["selection"]
    if members := voters(selected["config"]):
        encoders = ", ".join(dict.fromkeys(member["encoder"] for member in members))
        censors = ", ".join(dict.fromkeys(m["censor"] for m in members if m["censor"] not in UNCENSORED))
        what = _stack(members) if "weights" in selected["config"] else f"an ensemble of {len(members)} configs"
        what += f" ({encoders}) censored by {censors}" if censors else f" ({encoders}) with no censor"
    else:
        what = recipe(selected["config"])
    ranking = rule["ranking"]
    if len(ranking) == 1:
        why = "was the only candidate"
    else:
        scores = "validation AUCs" if rule["measure"] == "auc" else "validation scores"
        if rule["corrupted_weight"]:
            scores += ", clean and corrupted blended"
        why = f"had the best {criterion(rule['quantile'])} of {scores}, among {len(ranking)} candidates"
        why += f", and wins {ranking[0]['wins']:.0%} of the time when subjects are resampled"
    return f"The search chose {what}.", f"{selected['id']} {why}."


def _stack(voters: Sequence[Mapping[str, Any]]) -> str:
    heads = sum(map(is_head, voters))
    kinds = [counted(count, noun) for count, noun in ((heads, "exact head"), (len(voters) - heads, "network")) if count]
    return f"a stack of {' and '.join(kinds)}"


def _by_person(summary: Mapping[str, Any]) -> tuple[str, str]:
    found = summary["by_person"]
    low, high = found["interval"]
    return (
        f"From all their trials, {found['right']} of {len(found['people'])} people are classified rightly.",
        f"The balanced accuracy is {found['balanced_accuracy']:.3f}{aligned_mark(summary)}, with a 95% interval of "
        f"{low:.3f} to {high:.3f}. {_against_chance(low, high, summary['chance'])}",
    )


def _adapted(adaptation: Mapping[str, Any], estimate: float) -> tuple[str, str]:
    online, unlabelled, skewed = (adaptation[way]["mean"] for way in ("online", "unlabelled", "skewed"))
    details = [f"If 70% of that recording is one class, expect {skewed:.3f}."]
    if abs((zero_shot := adaptation["zero_shot"]["mean"]) - estimate) > 0.005:
        details.insert(0, f"These belong to the selected model alone, which scores {zero_shot:.3f} zero-shot.")
    if curve := adaptation["calibrated"]:
        point = min(curve, key=lambda point: abs(point["trials_per_class"] - 5))
        details.append(
            f"Calibration on {counted(point['trials_per_class'], 'labelled trial')} a class takes "
            f"{point['before']['mean']:.3f} to {point['after']['mean']:.3f}, scored on {scored_on(point)}."
        )
        details.append(
            "That figure flatters: see the warning." if point["same_block"] else calibration_advice(adaptation)
        )
    answer = f"Expect {online:.3f} when it learns online, and {unlabelled:.3f} from an unlabelled recording."
    return answer, " ".join(details)


def _against_chance(low: float, high: float, chance: float) -> str:
    if low > chance:
        return f"That is above chance ({chance:.3f})."
    return f"That is {'below' if high < chance else 'not detectably better than'} chance ({chance:.3f})."


def _expected(summary: Mapping[str, Any]) -> tuple[str, str]:
    estimate = summary["estimate"]
    low, high = estimate["interval"]
    # Where each person has one label, this interval is too narrow to judge by.
    against = "" if summary.get("by_person") else f" {_against_chance(low, high, summary['chance'])}"
    return (
        f"On a new person, expect a balanced accuracy of {_figure(summary, 'estimate')}.",
        f"The 95% interval of that mean is {low:.3f} to {high:.3f}, and one person in four scores below "
        f"{estimate['q25']:.3f} (the lower quartile).{against}",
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
            test = f"{p_equals(pair['t_holm'])}, corrected for {counted(found['tried'], 'censored config')} tried"
        which = "The best that did" if found["verdict"] == "helped" else "The best censored config"
        kind = "head" if is_head(found["config"]["config"]) else "network"
        details.append(
            f"{which}, with {censor_of(found['config']['config'])}, scored {signed(pair['difference'])}"
            f"{aligned_mark(summary)} against the same {kind} without it ({test})."
        )
    elif found["tried"]:
        details.append("No censored config was validated beside its twin without the censor.")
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
    return f"{summary[key]['mean']:.3f}{aligned_mark(summary)}"
