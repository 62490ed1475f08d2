"""Whole searches that start from exact heads."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from autotransfer import load
from autotransfer.analysis.study import Study
from autotransfer.candidates.stacks.stack import Stack
from autotransfer.report.page import write_report
from autotransfer.request import Request
from autotransfer.search.preparation import prepare
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from autotransfer.trials.simulate import simulate
from tests.search.test_run import counting
from tests.searching import HEADS, MIXED, search_in_process, write_space

TRIALS = simulate(subjects=12, trials=40, channels=4, samples=64, sfreq=64, effect=0.9, shift=1.5)


def search(folder, trials=TRIALS, space=HEADS, **request):
    return search_in_process(trials, folder / "run", space=write_space(folder, space), **request)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder, keys = tmp_path_factory.mktemp("mixed"), []
    return folder / "run", search(folder, space=MIXED, fit=counting(keys), write_report=write_report), keys


def test_heads_and_networks_are_fitted_once_and_both_kinds_of_censor_are_judged(mixed):
    out, summary, keys = mixed
    assert len(keys) == len(set(keys)) == summary["fits"]["done"] + 2 * 6  # two networks' nesting fits
    assert set(pd.read_csv(out / "scores.csv").stage) == {
        "heads",
        "head_tune",
        "backbone",
        "tune",
        "compare",
        "validate",
    }
    assert {name.startswith("exact") for name in summary["statistics"]["censoring"]["pairs"]} == {True, False}
    assert json.loads((out / "summary.json").read_text()) == summary


def test_every_candidates_scores_are_those_of_the_model_that_a_user_would_run(mixed):
    out = mixed[0]
    results, prepared = Results(RunFolder(out).ledger()), prepare(TRIALS, Request(out, str(out / "space.yaml")))
    assert any(not member.startswith("exact") for stack in results.ensembles for member in results.members(stack))
    for stack in results.ensembles:
        fold = prepared.plan.folds[1]
        model = Study(results, prepared.data, prepared.searched, prepared.layout).fold_model(fold, stack)
        found = model.predict_proba(TRIALS.X[prepared.data.rows_of(fold.test)])
        np.testing.assert_allclose(found, results.predictions(stack, 1, 0)["test"], atol=2e-3)


def test_the_saved_stack_drops_its_lightest_members_up_to_a_tenth_of_the_weight():
    folds = [{"a": 1.0, "b": 0.74, "c": 0.14, "d": 0.12}, {"a": 1.0, "b": 0.76, "c": 0.14, "e": 0.1}]
    content = Stack.of([{"test": weights, "adapted": {"e": 2.0}} for weights in folds]).as_dict()
    assert content["members"] == ["a", "b", "c", "d", "e"]
    assert content["weights"] == pytest.approx(np.array([1, 0.75, 0.14, 0, 0]) * 2 / 1.89, rel=1e-3)
    assert content["adapted_weights"] == [0, 0, 0, 0, 2]


def test_an_interrupted_search_ends_as_an_unbroken_one(mixed, tmp_path):
    keys = []
    for stop in (2, 14, len(mixed[2]) - 3):
        with pytest.raises(KeyboardInterrupt):
            search(tmp_path, space=MIXED, fit=counting(keys, stop))
    search(tmp_path, space=MIXED, fit=counting(keys), workers=3)
    assert sorted(keys) == sorted(mixed[2])
    for name in ("scores.csv", "model/weights.safetensors", "model/model.json"):
        assert (tmp_path / "run" / name).read_bytes() == (mixed[0] / name).read_bytes()


def test_a_subjects_labels_have_no_say_in_the_weights_that_score_them(mixed, tmp_path):
    first = Results(RunFolder(mixed[0]).ledger())
    tested = np.isin(TRIALS.subject, [name for name, fold in first.fold_of.items() if fold == 2])
    flipped = np.where(tested, np.where(TRIALS.y == "left", "right", "left"), TRIALS.y)
    search(tmp_path, replace(TRIALS, y=flipped), HEADS | {"head_tune": None})
    second = Results(RunFolder(tmp_path / "run").ledger())
    (stack,) = second.ensembles
    assert second.configs[stack]["folds"][2] in [first.configs[name]["folds"][2] for name in first.ensembles]
    assert second.configs[stack]["folds"][1] not in [first.configs[name]["folds"][1] for name in first.ensembles]


def test_shuffled_labels_give_chance_in_every_way_of_use(tmp_path):
    trials = simulate(subjects=18, trials=80, channels=4, samples=64, sfreq=64, effect=1.5)
    y = np.random.default_rng(0).permuted(trials.y.reshape(18, 80), axis=1).ravel()
    summary = search(tmp_path, replace(trials, y=y))
    ways = summary["adaptation"]
    # Three standard errors of 1,440 coin flips, and of half as many.
    for figure in (summary["estimate"], ways["unlabelled"], ways["skewed"], ways["online"]):
        assert figure["mean"] == pytest.approx(0.5, abs=0.04)
    assert [point["after"]["mean"] for point in ways["calibrated"]] == pytest.approx([0.5] * 5, abs=0.056)


def test_the_promised_figures_hold_for_held_out_people_and_are_what_the_saved_model_gives_them(tmp_path):
    trials = simulate(subjects=28, trials=60, channels=4, samples=64, sfreq=64, effect=0.9, shift=2)
    held = tuple(np.unique(trials.subject)[16:])
    promised = search(tmp_path, trials, holdout=held)["adaptation"]
    kept, model = promised["holdout"], load(tmp_path / "run")
    assert promised["unlabelled"]["mean"] > promised["zero_shot"]["mean"] + 0.03
    for way in ("zero_shot", "unlabelled", "online"):
        assert kept[way]["mean"] == pytest.approx(promised[way]["mean"], abs=0.08)
    own = trials.take(trials.subject == held[0])
    for way, personal in (("unlabelled", model.adapt(own.X)), ("online", model.online())):
        assert np.mean(personal.predict(own.X) == own.y) == pytest.approx(kept[way]["subjects"][held[0]])
    rows = [np.flatnonzero(own.y == name) for name in model.classes_]
    given, scored = np.concatenate([each[:5] for each in rows]), np.concatenate([each[15:] for each in rows])
    right = model.calibrate(own.X[given], own.y[given]).predict(own.X[scored]) == own.y[scored]
    assert right.mean() == pytest.approx(kept["calibrated"][2]["after"]["subjects"][held[0]])


def test_calibration_inside_one_block_is_said_to_flatter(mixed, tmp_path):
    blocks = TRIALS.take(np.lexsort((TRIALS.y, TRIALS.subject)))
    assert any("flatter" in text for text in search(tmp_path, blocks, HEADS | {"head_tune": None})["warnings"])
    assert not any("flatter" in text for text in mixed[1]["warnings"])


@pytest.mark.parametrize("subjects", [3, 5])
def test_instant_runs_on_very_few_people_with_one_channel_and_short_trials(tmp_path, subjects):
    few = simulate(subjects=subjects, trials=8, channels=1, samples=8, sfreq=32)
    summary = search_in_process(few, tmp_path / "run", space="instant", write_report=write_report)
    assert summary["fits"]["failed"] == 0 and load(tmp_path / "run").predict(few.X).shape == (len(few),)


def test_people_with_one_label_each_are_searched(tmp_path):
    trials = simulate(subjects=12, trials=40, channels=4, samples=64, sfreq=64, effect=2, shift=0.3)
    groups = trials.take((trials.y == "left") == (trials.subject < "S07"))
    summary = search(tmp_path, groups, write_report=write_report)
    assert summary["estimate"]["mean"] > 0.8 and summary["adaptation"]["calibrated"] == []
    assert summary["adaptation"]["unlabelled"]["mean"] > summary["estimate"]["mean"] - 0.02
