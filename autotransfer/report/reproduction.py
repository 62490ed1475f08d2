"""What someone needs to repeat a search, or to describe it in a paper."""

import shlex
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from autotransfer.reading.flags import data_flags
from autotransfer.reading.settings import reading_options
from autotransfer.report.sentences import MEASURES, criterion, is_head, p_equals, recipe, scored_on, voters
from autotransfer.selection.rule import NO_CENSOR
from autotransfer.store.records import Search
from autotransfer.store.results import Results
from autotransfer.wording import counted

SAMPLERS = {"tpe": "a tree-structured Parzen estimator", "random": "random search", "grid": "grid search"}
CENSORING = {
    "helped": "at least one was significantly better at the 5% level",
    "no_difference": "none was significantly better at the 5% level",
    "hurt": "none was significantly better at the 5% level, and the best-ranked one was significantly worse",
}
SHUFFLED = {"trials": "trials within subjects", "blocks": "blocks within subjects", "people": "subjects"}


def reading_of(search: Search) -> dict[str, Any]:
    return reading_options(search.data.layout.recipe)


def search_command(search: Search, folder: Path) -> str:
    """space.yaml holds what --set, --trials, --epochs and --folds changed."""
    settings = search.settings
    words = ["autotransfer", "search", "DATA", *data_flags(reading_of(search)), "--out", "NEW_DIR"]
    words += ["--space", str(folder / "space.yaml"), "--seed", str(settings.seed)]
    if settings.align:
        words.append("--align")
    if settings.holdout:
        words += ["--holdout", ",".join(settings.holdout)]
    if settings.time:
        words += ["--time", f"{settings.time:g}s"]
    return shlex.join(words)


def methods_paragraph(results: Results, summary: Mapping[str, Any]) -> str:
    """For a search that has selected a candidate."""
    sentences = [*_data(results.search), *_exploration(results), *_selection(results, summary), *_outcome(summary)]
    return " ".join([*sentences, *_adaptation(summary["adaptation"]), *_checks(summary)])


def _data(search: Search) -> list[str]:
    data, layout, settings = search.data, search.data.layout, search.settings
    rate = f" at {layout.sfreq:g} Hz" if layout.sfreq else ""
    sentences = [
        f"We used AutoTransfer {search.versions['autotransfer']} (seed {settings.seed}) to classify "
        f"{data.trials:,} trials of {len(data.subjects)} subjects into {len(data.classes)} classes "
        f"({counted(layout.channels, 'channel')}, {layout.samples} samples{rate}).",
        *_preprocessing(reading_of(search)),
        f"Subjects were dealt into {settings.folds} groups; each fold tested on one group, validated on the next "
        "and trained on the rest.",
    ]
    if settings.align:
        sentences.append("Each subject's trials were aligned by whitening with their own unlabelled mean covariance.")
    return sentences


def _preprocessing(reading: Mapping[str, Any]) -> list[str]:
    sentences = []
    if band := reading.get("band"):
        sentences.append(f"Signals were filtered to {band[0]:g}–{band[1]:g} Hz with a zero-phase Butterworth filter.")
    if window := reading.get("window"):
        again = f" and repeating every {reading['step']:g} s" if "step" in reading else ""
        sentences.append(
            f"Windows of {window[1] - window[0]:g} s were cut, starting {window[0]:g} s after each onset{again}."
        )
    return sentences


def _exploration(results: Results) -> list[str]:
    sentences = []
    if heads := {record.config for record in results.records if record.stage == "heads"}:
        features = ", ".join(sorted({results.configs[config]["encoder"] for config in heads}))
        sentences.append(
            f"We solved {counted(len(heads), 'linear discriminant')} in closed form on fixed features ({features}), "
            "each with the sum of the covariances within and between subjects, and with a ridge chosen on inner folds "
            "of the training subjects. Each was then refitted with the validation subjects before it was tested."
        )
        if any(record.metrics.get(f"mirror_{kind}") for record in results.records for kind in ("same", "swap")):
            sentences.append("Where those folds favoured it, left-right mirror images served as extra training trials.")
    if censored := {record.config for record in results.records if record.stage == "head_tune"}:
        sentences.append(
            f"We tried {counted(len(censored), 'censored version')} of the leading discriminant, which give the "
            "covariance between subjects more weight."
        )
    for stage, kind, key in (("backbone", "preprocessing and encoder", "encoder"), ("tune", "training", "censor")):
        records = [record for record in results.records if record.stage == stage]
        if records:
            tried = Counter(results.configs[config][key] for config in {record.config for record in records})
            sentences.append(
                f"We explored {counted(tried.total(), f'{kind} configuration')} ({key}s: {', '.join(sorted(tried))}) "
                f"by {SAMPLERS[results.search.settings.space[stage]['sampler']]}, on at most "
                f"{counted(len({record.fold for record in records}), 'fold')}."
            )
    return sentences


def _selection(results: Results, summary: Mapping[str, Any]) -> list[str]:
    rule, sentences = summary["selection"], []
    if networks := [config for config in results.complete if not is_head(results.configs[config])]:
        seeds = len(results.search.settings.seeds)
        sentences.append(f"We trained {counted(len(networks), 'network')} on every fold with {counted(seeds, 'seed')}.")
    stacks = [config for config in results.ensembles if "weights" in results.configs[config]]
    if stacks:
        sentences.append(
            f"We formed {counted(len(stacks), 'stack')}: a sum of logits with non-negative weights, fitted for the "
            "least class-balanced log loss on held-out predictions, in each fold without the subjects it scored."
        )
    if ensembles := len(results.ensembles) - len(stacks):
        sentences.append(f"We formed {counted(ensembles, 'ensemble')} of them.")
    chosen = _candidate(summary["selected"]["config"])
    if len(rule["ranking"]) == 1:
        return [*sentences, f"The only candidate was {chosen}."]
    score = MEASURES[rule["measure"]]
    if weight := rule["corrupted_weight"]:
        score += f", blended with that on corrupted trials (weight {weight:g})"
    among = f"Among {len(rule['ranking'])} candidates we selected the highest {criterion(rule['quantile'])}"
    return [*sentences, f"{among} of per-subject validation {score}: {chosen}."]


def _candidate(config: Mapping[str, Any]) -> str:
    members = voters(config)
    if not members:
        return recipe(config)
    if "weights" not in config:
        recipes = "; ".join(map(recipe, members))
        return f"an ensemble that averages the probabilities of {len(members)} configurations ({recipes})"
    plain = [member for member in members if is_head(member) and member["censor"] == NO_CENSOR]
    parts = [recipe(member) for member in members if member not in plain]
    if plain:
        features = ", ".join(dict.fromkeys(member["encoder"] for member in plain))
        parts.insert(0, f"{counted(len(plain), 'uncensored discriminant')} (features: {features})")
    return f"a stack of {' and '.join(parts)}"


def _outcome(summary: Mapping[str, Any]) -> list[str]:
    def figure(key: str) -> str:
        mean, (low, high) = summary[key]["mean"], summary[key]["interval"]
        return f"{mean:.3f} ({'aligned; ' if summary['aligned'] else ''}95% t interval {low:.3f} to {high:.3f})"

    sentences = [
        "Each subject was scored, as a test subject, by the candidate selected without their validation score.",
        f"Mean balanced accuracy was {figure('estimate')}, with a lower quartile of {summary['estimate']['q25']:.3f}; "
        f"chance is {summary['chance']:.3f}.",
    ]
    censoring = summary["statistics"]["censoring"]
    if summary["baseline"] and censoring["tried"]:
        sentences.append(f"Among uncensored candidates alone it was {figure('baseline')}.")
    if censoring["verdict"] in CENSORING:
        sentences.append(
            f"We compared {counted(len(censoring['pairs']), 'censored configuration')} with the same one without the "
            f"censor, by two-sided paired t-tests over folds with Holm's correction for the {censoring['tried']} "
            f"tried; {CENSORING[censoring['verdict']]}."
        )
    if summary["holdout"]:
        held = counted(len(summary["holdout"]["subjects"]), "further subject")
        sentences.append(f"On {held} kept out of every stage, the final model scored {figure('holdout')}.")
    return sentences


def _adaptation(adaptation: Mapping[str, Any] | None) -> list[str]:
    if not adaptation:
        return []
    sentences = [
        "With the way of adapting chosen on other subjects, mean balanced accuracy was "
        f"{adaptation['online']['mean']:.3f} when the model learnt from each subject's earlier unlabelled trials, and "
        f"{adaptation['unlabelled']['mean']:.3f} from all their unlabelled trials."
    ]
    if curve := adaptation["calibrated"]:
        point = min(curve, key=lambda point: abs(point["trials_per_class"] - 5))
        doubt = " from the same blocks, which inflates the gain" if point["same_block"] else ""
        sentences.append(
            f"Calibration on {counted(point['trials_per_class'], 'labelled trial')} a class changed it from "
            f"{point['before']['mean']:.3f} to {point['after']['mean']:.3f} on {scored_on(point)}{doubt}."
        )
    return sentences


def _checks(summary: Mapping[str, Any]) -> list[str]:
    sentences = []
    if people := summary["by_person"]:
        low, high = people["interval"]
        sentences.append(
            "With one answer a subject, from the mean log-probability of their trials, balanced accuracy was "
            f"{people['balanced_accuracy']:.3f} (95% interval {low:.3f} to {high:.3f}) and AUC {people['auc']:.3f}."
        )
    if test := summary["permutation_test"]:
        sentences.append(
            f"A selection among {test['candidates']} linear discriminants, which scored {test['observed']:.3f}, was "
            f"repeated on {counted(len(test['shuffled']), 'permutation')} of the labels of {SHUFFLED[test['unit']]} "
            f"({p_equals(test['p'])})."
        )
    return sentences
