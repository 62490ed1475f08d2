"""What someone needs to repeat a search, or to describe it in a paper."""

import shlex
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from autotransfer.data.flags import data_flags
from autotransfer.data.settings import reading_options
from autotransfer.data.wording import counted
from autotransfer.findings.results import Results
from autotransfer.report.sentences import criterion, recipe
from autotransfer.store.records import Search

SAMPLERS = {"tpe": "a tree-structured Parzen estimator", "random": "random search", "grid": "grid search"}


def reading_of(search: Search) -> dict[str, Any]:
    return reading_options(search.data["layout"]["recipe"])


def search_command(search: Search, folder: Path) -> str:
    """space.yaml holds what --set, --trials, --epochs and --folds changed."""
    settings = search.settings
    words = ["autotransfer", "search", "DATA", *data_flags(reading_of(search)), "--out", "NEW_DIR"]
    words += ["--space", str(folder / "space.yaml"), "--seed", str(settings["seed"]), *["--align"] * settings["align"]]
    if settings["holdout"]:
        words += ["--holdout", ",".join(settings["holdout"])]
    if settings["time"]:
        words += ["--time", f"{settings['time']:g}s"]
    return shlex.join(words)


def methods_paragraph(results: Results, summary: Mapping[str, Any]) -> str:
    """For a search that has selected a candidate."""
    sentences = [*_data(results.search), *_exploration(results), *_selection(results, summary), *_outcome(summary)]
    return " ".join(sentences)


def _data(search: Search) -> list[str]:
    data, layout, settings = search.data, search.data["layout"], search.settings
    rate = f" at {layout['sfreq']:g} Hz" if layout["sfreq"] else ""
    sentences = [
        f"We used AutoTransfer {search.versions['autotransfer']} (seed {settings['seed']}) to classify "
        f"{data['trials']:,} trials of {len(data['subjects'])} subjects into {len(data['classes'])} classes "
        f"({counted(layout['channels'], 'channel')}, {layout['samples']} samples{rate}).",
        *_preprocessing(reading_of(search)),
        f"Subjects were dealt into {settings['folds']} groups; each fold tested on one group, validated on the next "
        "and trained on the rest.",
    ]
    if settings["align"]:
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
            "choosing each one's ridge on inner folds of the training subjects."
        )
    for stage, kind, key in (("backbone", "preprocessing and encoder", "encoder"), ("tune", "training", "censor")):
        records = [record for record in results.records if record.stage == stage]
        if records:
            tried = Counter(results.configs[config][key] for config in {record.config for record in records})
            sentences.append(
                f"We explored {counted(tried.total(), f'{kind} configuration')} ({key}s: {', '.join(sorted(tried))}) "
                f"by {SAMPLERS[results.search.settings['space'][stage]['sampler']]}, on at most "
                f"{counted(len({record.fold for record in records}), 'fold')}."
            )
    return sentences


def _selection(results: Results, summary: Mapping[str, Any]) -> list[str]:
    rule, selected = summary["selection"], summary["selected"]["config"]
    ensembles, weight = len(rule["ranking"]) - len(results.validated), rule["corrupted_weight"]
    seeds = results.search.settings["space"]["validate"]["seeds"]
    if "weights" in selected:
        recipes = "; ".join(recipe(member["config"]) for member in selected["members"])
        chosen = f"a weighted sum of logits, with weights fitted without the scored subjects ({recipes})"
    elif "members" in selected:
        recipes = "; ".join(recipe(member["config"]) for member in selected["members"])
        chosen = f"an ensemble that averages the probabilities of {len(selected['members'])} configurations ({recipes})"
    else:
        chosen = recipe(selected)
    return [
        f"We trained {counted(len(results.complete), 'configuration')} on every fold with {counted(seeds, 'seed')}"
        + f", and formed {counted(ensembles, 'ensemble')} of them" * bool(ensembles)
        + ".",
        f"We selected the highest {criterion(rule['quantile'])} of per-subject validation balanced accuracy"
        + f", blended with that on corrupted trials (weight {weight:g})" * bool(weight)
        + f": {chosen}.",
    ]


def _outcome(summary: Mapping[str, Any]) -> list[str]:
    def figure(key: str) -> str:
        mean, (low, high) = summary[key]["mean"], summary[key]["interval"]
        return f"{mean:.3f} ({'aligned; ' * summary['aligned']}95% t interval {low:.3f} to {high:.3f})"

    sentences = [
        "Each subject was scored, as a test subject, by the candidate selected without their validation score.",
        f"Mean balanced accuracy was {figure('estimate')}, with a lower quartile of {summary['estimate']['q25']:.3f}; "
        f"chance is {summary['chance']:.3f}.",
    ]
    censoring = summary["statistics"]["censoring"]
    if summary["baseline"] and censoring["tried"]:
        sentences.append(f"Among uncensored candidates alone it was {figure('baseline')}.")
    if censoring["verdict"] in ("helped", "hurt", "no_difference"):
        pairs = censoring["pairs"].values()
        sentences.append(
            f"We compared {counted(len(pairs), 'censored configuration')} with the same network without the censor, by "
            f"two-sided paired t-tests over folds with Holm's correction for the {censoring['tried']} tried; "
            + ("at least one" if censoring["verdict"] == "helped" else "none")
            + " was significantly better at the 5% level"
            + ", and the best-ranked one was significantly worse" * (censoring["verdict"] == "hurt")
            + "."
        )
    if summary["holdout"]:
        held = counted(len(summary["holdout"]["subjects"]), "further subject")
        sentences.append(f"On {held} kept out of every stage, the final model scored {figure('holdout')}.")
    return sentences
