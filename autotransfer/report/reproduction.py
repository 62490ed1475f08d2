"""What someone needs to repeat a search, or to describe it in a paper."""

import shlex
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from autotransfer.reading.flags import data_flags
from autotransfer.reading.settings import reading_options
from autotransfer.report import words
from autotransfer.report.blocks import Block, Folded, Table, Text, lead, note
from autotransfer.report.words import MEASURES, Summary, p_equals, scored_on
from autotransfer.selection.rule import criterion
from autotransfer.store.records import Search
from autotransfer.store.results import Results
from autotransfer.wording import counted, listed

SAMPLERS = {
    "tpe": "a tree-structured Parzen estimator",
    "random": "random search",
    "grid": "grid search",
    "gp": "a Gaussian process",
    "cmaes": "CMA-ES",
    "qmc": "quasi-Monte Carlo sampling",
}
CENSORING = {
    "helped": "at least one was significantly better at the 5% level",
    "no_difference": "none was significantly better at the 5% level",
    "hurt": "none was significantly better at the 5% level, and the best-ranked one was significantly worse",
}
SHUFFLED = {"trials": "trials within subjects", "blocks": "blocks within subjects", "people": "subjects"}


def reading_of(search: Search) -> dict[str, Any]:
    return reading_options(search.data.layout.recipe)


def section(results: Results, summary: Summary) -> Iterator[Block]:
    search, data = results.search, results.search.data
    commands = {"to search again": search_command(search)}
    if results.selected:
        commands["to browse every fit"] = "autotransfer ui ."
        if not summary["permutation_test"] or not summary["learning_curves"]:
            commands["to add two analyses"] = "autotransfer report . --permutations 999 --learning-curves"
    yield note("Run these in this report's folder.")
    yield Text("code", "\n".join(f"{command}   # {purpose}" for purpose, command in commands.items()))
    if search.settings.time:
        yield note("Under a time budget, how many configs are tried depends on the machine.")
    seconds = f"{summary['fit_seconds']:,.0f} s in fits, {summary['wall_seconds']:,.0f} s on the clock"
    facts = {
        "data": data.source,
        "fingerprints": ", ".join(f"{part} {digest}" for part, digest in data.fingerprints.items()),
        "classes" if results.task.has_classes else "outputs": listed(data.classes, 50),
        "subjects": listed(data.subjects, 50),
        "versions": ", ".join(f"{name} {version}" for name, version in search.versions.items()),
        "compute": f"{seconds}, {counted(summary['workers'], 'worker')}",
    }
    yield Table("The run", ["fact", "value"], list(facts.items()), ("value",))
    space = yaml.safe_dump(search.settings.space, sort_keys=False, allow_unicode=True)
    yield Folded(f"The space: {search.settings.space_name}", space)
    if results.selected:
        yield lead("Methods paragraph")
        yield Text("quote", methods_paragraph(results, summary))


def search_command(search: Search) -> str:
    """To be run in the search's folder, whose space.yaml holds what --set, --trials, --epochs and --folds changed."""
    settings = search.settings
    given = {
        "--holdout": ",".join(settings.holdout),
        "--nuisance": ",".join(settings.nuisance),
        "--split-by": settings.split_by,
        "--item": settings.item,
        "--choice": settings.choice,
        "--max-latency": settings.max_latency and f"{settings.max_latency:g}",
        "--from": settings.warm_start,
        "--time": settings.time and f"{settings.time:g}s",
    }
    command = ["autotransfer", *(["--plugin", "PLUGIN.py"] if settings.candidates else []), "search", "DATA"]
    command += [
        *data_flags(reading_of(search)),
        "--out",
        "NEW_DIR",
        "--space",
        "space.yaml",
        "--seed",
        str(settings.seed),
    ]
    command += [word for flag, value in given.items() if value for word in (flag, str(value))]
    return shlex.join(command + ["--align"] * settings.align)


def methods_paragraph(results: Results, summary: Summary) -> str:
    """For a search that has selected a candidate."""
    sentences = [*_data(results), *_exploration(results), *_selection(results, summary), *_outcome(summary)]
    return " ".join([*sentences, *_adaptation(summary), *_checks(summary)])


def _data(results: Results) -> list[str]:
    search = results.search
    data, layout, settings = search.data, search.data.layout, search.settings
    rate = f" at {layout.sfreq:g} Hz" if layout.sfreq else ""
    people = len(set(results.table.columns.get("subject", data.subjects)))
    trials = f"{data.trials:,} trials of {counted(people, 'subject')}"
    aim = f"classify {trials} into {len(data.classes)} classes"
    if not results.task.has_classes:
        aim = f"predict {counted(len(data.classes), 'continuous value')} from {trials}"
    dealt = f"The values of {settings.split_by}" if settings.split_by else "Subjects"
    sentences = [
        f"We used AutoTransfer {search.versions['autotransfer']} (seed {settings.seed}) to {aim} "
        f"({counted(layout.channels, 'channel')}, {layout.samples} samples{rate}).",
        *_preprocessing(reading_of(search)),
        f"{dealt} were dealt into {settings.folds} groups; each fold tested on one group, and was trained and "
        "validated on the others.",
    ]
    if settings.split_by:
        sentences.append(f"Below, a subject is one person's trials of one {settings.split_by}.")
    if settings.align:
        sentences.append("Each subject's trials were aligned by whitening with their own unlabelled mean covariance.")
    return sentences


def _preprocessing(reading: Mapping[str, Any]) -> list[str]:
    sentences = []
    if reference := reading.get("reference"):
        sentences.append(f"Signals were referenced to {_all_of(reference).replace('average', 'their average')}.")
    if notch := reading.get("notch"):
        sentences.append(f"Mains hum was removed at {_all_of(notch)} Hz.")
    if band := reading.get("band"):
        sentences.append(f"Signals were filtered to {band[0]:g}–{band[1]:g} Hz with a zero-phase Butterworth filter.")
    if window := reading.get("window"):
        again = f" and repeating every {reading['step']:g} s" if "step" in reading else ""
        sentences.append(
            f"Windows of {window[1] - window[0]:g} s were cut, starting {window[0]:g} s after each onset{again}."
        )
    if baseline := reading.get("baseline"):
        sentences.append(f"Each trial's mean from {baseline[0]} to {baseline[1]} s was subtracted.")
    if reject := reading.get("reject"):
        sentences.append(f"Trials that exceeded {_all_of(reject)} from peak to peak were rejected.")
    return sentences


def _all_of(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _exploration(results: Results) -> list[str]:
    sentences = []
    fitted = {record.config for record in results.records}
    for kind, noun in (("baseline", "textbook baseline"), ("estimator", "further estimator")):
        if names := sorted({results.entered[config].name for config in fitted if results.entered[config].kind == kind}):
            sentences.append(f"We fitted {counted(len(names), noun)} on the same folds ({'; '.join(names)}).")
    first = {record.config for record in results.records if record.stage == "heads"}
    if heads := {config for config in first if results.entered[config].kind == "head"}:
        kind = "linear discriminant" if results.task.has_classes else "ridge regression"
        features = ", ".join(sorted({results.configs[config]["encoder"] for config in heads}))
        sentences.append(
            f"We solved {counted(len(heads), kind)} in closed form on fixed features ({features}), "
            "each allowing for the variation within and between subjects, and with a ridge chosen on inner folds "
            "of the training subjects. Each was then refitted with the validation subjects before it was tested."
        )
        if any(record.metrics.get(f"mirror_{kind}") for record in results.records for kind in ("same", "swap")):
            sentences.append("Where those folds favoured it, left-right mirror images served as extra training trials.")
    if censored := {record.config for record in results.records if record.stage == "head_tune"}:
        of = ", ".join(results.search.settings.nuisance) or "the subject"
        sentences.append(f"We tried {counted(len(censored), 'version')} of the leading ones that censor {of}.")
    for stage, kind, key in (("backbone", "preprocessing and encoder", "encoder"), ("tune", "training", "censor")):
        records = [record for record in results.records if record.stage == stage]
        if records:
            sampler = results.search.settings.space[stage]["sampler"]
            tried = Counter(results.configs[config][key] for config in {record.config for record in records})
            sentences.append(
                f"We explored {counted(tried.total(), f'{kind} configuration')} ({key}s: {', '.join(sorted(tried))}) "
                f"by {SAMPLERS.get(sampler, sampler)}, on at most "
                f"{counted(len({record.fold for record in records}), 'fold')}."
            )
    return sentences


def _selection(results: Results, summary: Summary) -> list[str]:
    rule, sentences = summary["selection"], []
    if networks := [config for config in results.complete if results.entered[config].kind == "network"]:
        seeds = len(results.search.settings.seeds)
        sentences.append(f"We trained {counted(len(networks), 'network')} on every fold with {counted(seeds, 'seed')}.")
    stacks = [config for config in results.ensembles if results.entered[config].weights("test")]
    if stacks:
        sentences.append(
            f"We formed {counted(len(stacks), 'stack')}: a sum of the members' scores with non-negative weights, "
            "fitted to held-out predictions, in each fold without the subjects it scored."
        )
    if ensembles := len(results.ensembles) - len(stacks):
        sentences.append(f"We formed {counted(ensembles, 'ensemble')} of them.")
    chosen = summary["leaderboard"][0]["name"]
    if len(rule["ranking"]) == 1:
        return [*sentences, f"The only candidate was {chosen}."]
    score = MEASURES[rule["measure"]]
    if weight := rule["corrupted_weight"]:
        score += f", blended with that on corrupted trials (weight {weight:g})"
    if rule["controlled"]:
        score += f", with trials weighted so that {', '.join(summary['nuisance'])} did not go with the target"
    among = f"Among {len(rule['ranking'])} candidates we selected the highest {criterion(rule['quantile'])}"
    return [*sentences, f"{among} of per-subject validation {score}{words.within_margin(rule)}: {chosen}."]


def _outcome(summary: Summary) -> list[str]:
    def figure(key: str) -> str:
        mean, (low, high) = summary[key]["mean"], summary[key]["interval"]
        return f"{mean:.3f} ({'aligned; ' if summary['aligned'] else ''}95% interval {low:.3f} to {high:.3f})"

    sentences = [
        "Each subject was scored, as a test subject, by the candidate selected without their validation score.",
        f"Mean {words.measure(summary)} was {figure('estimate')}, with a lower quartile of "
        f"{summary['estimate']['q25']:.3f}; chance is {summary['chance']:.3f}.",
    ]
    if not words.has_classes(summary):
        sentences.append("Skill is 1 less a subject's mean absolute error over that of the training subjects' median.")
    if summary["textbook"]:
        sentences.append(f"For the best textbook baseline it was {figure('textbook')}.")
    if controlled := summary["controlled"]:
        sentences.append(f"Controlled for {', '.join(controlled['columns'])}, it was {figure('controlled')}.")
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


def _adaptation(summary: Summary) -> list[str]:
    adaptation = summary["adaptation"]
    if not adaptation or summary["by_person"]:
        return []
    sources = {
        "online": "each subject's earlier unlabelled trials",
        "unlabelled": "all of a subject's unlabelled trials",
    }
    sentences = [
        f"Learning from {source}, in a way chosen on other subjects, gave {adaptation[way]['mean']:.3f}."
        for way, source in sources.items()
        if way not in adaptation.get("left_alone", ())
    ]
    if point := words.usual_calibration(adaptation):
        doubt = " from the same blocks, which inflates the gain" if point["same_block"] else ""
        sentences.append(
            f"Calibration on {words.labelled(point)} changed the score from {point['before']['mean']:.3f} to "
            f"{point['after']['mean']:.3f} on {scored_on(point)}{doubt}."
        )
    return sentences


def _checks(summary: Summary) -> list[str]:
    sentences = []
    if (people := summary["by_person"]) and words.has_classes(summary):
        low, high = people["interval"]
        sentences.append(
            "With one answer a subject, from the mean log-probability of their trials, balanced accuracy was "
            f"{people['balanced_accuracy']:.3f} (95% interval {low:.3f} to {high:.3f}) and AUC {people['auc']:.3f}."
        )
    if test := summary["permutation_test"]:
        sentences.append(
            f"A selection among {test['candidates']} linear discriminants, which scored {test['observed']:.3f}, was "
            f"repeated on {counted(len(test['shuffled']), 'permutation')} of the labels of "
            f"{SHUFFLED.get(test['unit'], test['unit'])} ({p_equals(test['p'])})."
        )
    return sentences
