"""The sentences that open the page's sections: what the model relies on, and what is worth recording next."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.report.words import labelled
from autotransfer.selection import statistics
from autotransfer.wording import counted, listed

# The fewest labelled trials that give this share of the largest gain are worth collecting, if they gain this much.
ENOUGH_OF_THE_GAIN, SMALLEST_GAIN = 0.8, 0.01
# A person stands out by this many times the median person's scale, or distance, or by this share of wild trials.
ODD_SCALE, ODD_DISTANCE, ODD_TRIALS = 2.0, 1.5, 0.05


def calibration_advice(adaptation: Mapping[str, Any], above_chance: bool = True) -> str:
    """How much calibration is worth collecting. Only a clear gain that ends above chance counts."""
    curve = adaptation["calibrated"]
    if not curve:
        return "These data cannot tell what calibration is worth: most people have too few trials for it."
    if all(point["same_block"] for point in curve):
        return "These data cannot tell how much calibration is worth collecting: see the warning."
    curve = [point for point in curve if not point["same_block"]]
    # A search of an earlier release did not judge its points.
    clear = [point for point in curve if point.get("worthwhile", above_chance and _is_clear(_paired_gain(point)))]
    if not clear:
        return f"Calibration is not shown to be worth collecting: up to {labelled(curve[-1])} gave no clear gain."
    best = max(clear, key=_gain)
    enough = next(point for point in clear if _gain(point) >= ENOUGH_OF_THE_GAIN * _gain(best))
    free = adaptation["unlabelled"]["mean"] - adaptation["zero_shot"]["mean"]
    if free >= _gain(best) and "unlabelled" not in adaptation.get("left_alone", ()):
        return (
            f"Labels are not worth collecting: an unlabelled recording adds {free:.3f}, and no calibration adds more."
        )
    before, after = (enough[side]["mean"] for side in ("before", "after"))
    advice = f"Collect {labelled(enough)}: that raises the score from {before:z.3f} to {after:z.3f}."
    return f"{advice} More could not be tried on these data." if enough is curve[-1] else advice


def _gain(point: Mapping[str, Any]) -> float:
    return float(point["after"]["mean"] - point["before"]["mean"])


def _paired_gain(point: Mapping[str, Any]) -> dict[str, Any]:
    gains = pd.Series(point["after"]["subjects"]) - pd.Series(point["before"]["subjects"])
    return statistics.paired(gains.to_frame("gain").T)["gain"]


def _is_clear(gain: Mapping[str, Any]) -> bool:
    """With too few subjects for an interval, the mean has to do."""
    return bool(gain["difference"] >= SMALLEST_GAIN and (gain["interval"] is None or gain["interval"][0] > 0))


def reliance_verdict(found: Mapping[str, Any]) -> str:
    """`found` is the summary's `explanation`."""
    channels = found["channels"]
    if not found["learnt"] or not any(channels.values()):
        return (
            "Nothing stable was found: the model's scores do not clearly follow the target in any part of the signal."
        )
    names = sorted(channels, key=channels.get, reverse=True)
    leading = [name for name in names if channels[name] >= channels[names[0]] / 2]
    verdict = f"The model relies most on {listed(leading, 5)}, "
    verdict += f"{_where(found['frequencies']['hz'], found['frequencies']['weight'], 'Hz')} and "
    verdict += f"{_where(found['times']['seconds'], found['times']['weight'], 's')}."
    if found["stable"] is None:
        return f"{verdict} There are too few people to tell whether that holds across them."
    if not found["stable"]:
        return f"{verdict} In no channel does it clearly hold across people, so take it as a hint."
    return f"{verdict} It holds across people in {counted(len(found['stable']), 'channel')}."


def _where(places: Sequence[float], weights: Sequence[float], unit: str) -> str:
    """The span that holds the middle 60% of the weight."""
    low, high = np.take(places, np.searchsorted(np.cumsum(weights), np.array([0.2, 0.8]) * sum(weights)))
    low, high = (f"{float(f'{end:.3g}'):g}" for end in (round(low, 2), round(high, 2)))
    return f"around {low} {unit}" if low == high else f"from {low} to {high} {unit}"


def data_advice(curves: Mapping[str, Any]) -> str:
    """Whether more people or more trials are worth recording, from the last step of each learning curve."""
    nouns = {"by_subjects": "people", "by_trials": "trials a person"}
    gains = {noun: curves[key]["last_gain"] for key, noun in nouns.items() if curves[key]["last_gain"]}
    if not gains:
        return "There are too few people and trials to train on fewer."
    if not all(curves[key].get("learnt", True) for key in nouns):
        return "The model is not clearly above chance, so the curves give no advice."
    clear = sorted((noun for noun in gains if _is_clear(gains[noun])), key=lambda noun: -gains[noun]["difference"])
    sentences = [f"Record more {', then more '.join(clear)}." if clear else "More data gave no clear gain."]
    for key, noun in nouns.items():
        if gain := gains.get(noun):
            fewer, more = (point["size"] for point in curves[key]["points"][-2:])
            spread = " (95% interval {:+z.3f} to {:+z.3f})".format(*gain["interval"]) if gain["interval"] else ""
            sentences.append(f"From {fewer:.0f} to {more:.0f} {noun} gave {gain['difference']:+z.3f}{spread}.")
    return " ".join(sentences)


def oddities(person: Mapping[str, Any]) -> str:
    """What sets one of the summary's `worst_served` apart."""
    if person["scale"] is None:
        return "not measured"
    found = [
        f"{kind} {listed(person[f'{kind}_channels'], 3)}" for kind in ("flat", "wild") if person[f"{kind}_channels"]
    ]
    if person["wild_trials"] >= ODD_TRIALS:
        found.append(f"{person['wild_trials']:.0%} wild trials")
    if not 1 / ODD_SCALE < person["scale"] < ODD_SCALE:
        found.append("a large signal" if person["scale"] > 1 else "a small signal")
    if person["distance"] >= ODD_DISTANCE:
        found.append("far from the others")
    return "; ".join(found) or "no fault found in the recording"


def further_answers(summary: Mapping[str, Any]) -> list[str]:
    """For the terminal: what the permutation test and the learning curves say, where they were measured."""
    lines = []
    if test := summary["permutation_test"]:
        lines.append(
            f"The true labels score {test['observed']:.3f} in the permutation test, and {len(test['shuffled'])} "
            f"shuffles of {test['unit']} at most {max(test['shuffled']):.3f}: p = {test['p']:.3g}."
        )
    if summary["learning_curves"]:
        lines.append(data_advice(summary["learning_curves"]))
    return lines
