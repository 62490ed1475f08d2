"""What a space makes of the one course: baselines, finalists, lanes, a long search, warm starts and latency."""

import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from autotransfer import InputError, load, simulate
from autotransfer.candidates.fit import Outcome, run_fit
from autotransfer.request import Request
from autotransfer.search import budget, latency
from autotransfer.search.preparation import prepare
from autotransfer.spaces.space import built_in_spaces
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from tests.searching import HEADS, MIXED, TINY, search_in_process, write_space

TRIALS = simulate(subjects=8, trials=24, channels=3, samples=64, sfreq=64, effect=1.5)
OPEN = HEADS | {
    "head_tune": None,
    "fixed": {"epochs": 1, "batch_size": 64},
    "tune": TINY["tune"] | {"fills_time": True, "lanes": 2, "folds": 1},
    "validate": {"top": 1},
    "select": {"among": "all"},
}
OPEN["tune"]["parameters"] = TINY["tune"]["parameters"] | {"encoder": "band_power", "strength": {"log": [0.1, 10]}}


def search(tmp_path, space, trials=TRIALS, name="run", **request):
    return search_in_process(trials, tmp_path / name, space=write_space(tmp_path, space), **request)


def results(tmp_path, name="run"):
    return Results(RunFolder(tmp_path / name).ledger())


def test_a_copy_of_default_plans_what_default_plans_where_the_subject_is_a_shortcut(tmp_path):
    lopsided = TRIALS.take(((TRIALS.y == "left") == (TRIALS.subject < "S05")) | (np.arange(len(TRIALS)) % 5 == 0))
    copy = shutil.copy(built_in_spaces()["default"], tmp_path / "mine.yaml")
    named, copied, even = (
        prepare(trials, Request(tmp_path, space)).plan
        for trials, space in ((lopsided, "default"), (lopsided, str(copy)), (TRIALS, "default"))
    )
    assert named.space == copied.space and named.tune.trials == 2 * even.tune.trials


@pytest.mark.parametrize("space", ["default", "thorough"])
def test_the_armband_network_is_tried_on_armbands_alone(tmp_path, space):
    armband = simulate(subjects=8, trials=24, channels=8, samples=52, sfreq=200)
    for trials, tried in ((armband, True), (TRIALS, False)):
        plan = prepare(trials, Request(tmp_path, space)).plan
        for stage in [plan.backbone, plan.tune][: 1 + plan.tunes_encoder]:
            names = [name for name, _ in stage.parameters["encoder"].cases]
            assert ("ring_cnn" in names) == tried and "covariance" in names


def test_a_tune_stage_that_chooses_the_encoder_takes_no_options_from_the_backbone(tmp_path):
    backbone = {"behind": 1, "parameters": {"encoder": "covariance", "encoder_options.shrinkage": 0.1}}
    summary = search(tmp_path, OPEN | {"backbone": backbone})
    networks = [each for each in results(tmp_path).recipes.values() if each.kind == "network"]
    assert {each.encoder for each in networks} == {"covariance", "band_power"} and not summary["fits"]["failed"]


def test_top_counts_by_method_and_ensembles_are_formed_beside_heads_too(tmp_path):
    search(tmp_path, MIXED | {"head_tune": None, "validate": {"top": 1, "ensembles": True}})
    found = results(tmp_path)
    assert Counter(found.method(name) for name in found.complete if found.recipes[name].censored) == {
        "adversarial": 1,
        "mmd": 1,
    }
    assert any(name.startswith("ensemble-") for name in found.ensembles)


def test_a_baseline_wins_where_the_heads_are_blind_unless_it_may_not_compete(tmp_path):
    level = replace(TRIALS, X=np.random.default_rng(0).normal(size=TRIALS.X.shape).astype("f4"))
    level.X[level.y == "left", 0] += 2
    blind = {"folds": 4, "heads": {"parameters": {"encoder": "covariance"}}}
    won = search(tmp_path, blind | {"baselines": {"compete": True}}, level)
    assert won["estimate"]["mean"] > 0.95 and (load(tmp_path / "run").predict(level.X) == level.y).mean() > 0.95
    shown = search(tmp_path, blind, level, "shown")
    assert shown["estimate"]["mean"] < 0.7
    assert max(row["test"]["mean"] for row in shown["leaderboard"] if row["kind"] == "baseline") > 0.95


def test_lanes_give_the_same_scores_whatever_the_workers_and_overlap_their_rounds(tmp_path):
    search(tmp_path, OPEN, name="one")
    search(tmp_path, OPEN, name="many", workers=5)
    assert (tmp_path / "one/scores.csv").read_bytes() == (tmp_path / "many/scores.csv").read_bytes()
    # Five workers end their fits in reverse, so the second lane's come first only if both lanes ran at once.
    order = [
        [each.config for each in results(tmp_path, name).ledger.records() if each.stage == "tune"]
        for name in ("one", "many")
    ]
    assert order[1] == order[0][::-1]


def test_a_long_search_uses_its_time_has_a_model_all_along_and_goes_on_with_more(tmp_path, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(budget.Budget, "spent", property(lambda self: clock[0]))

    def slow(data, fit):
        clock[0] += 2
        assert fit.stage != "tune" or load(tmp_path / "run").classes_.tolist() == ["left", "right"]
        return replace(run_fit(data, fit), seconds=2)

    first = search(tmp_path, OPEN, time=100, fit=slow)
    tried = len(results(tmp_path).ledger.verdicts())
    assert 80 < clock[0] <= 100 and tried > OPEN["tune"]["trials"]
    second = search(tmp_path, OPEN, time=150, fit=slow)
    assert 125 < clock[0] <= 150 and len(results(tmp_path).ledger.verdicts()) > tried
    assert second["fits"]["done"] > first["fits"]["done"]
    ranking = second["selection"]["ranking"]
    assert ranking[0]["q25"] == max(row["q25"] for row in ranking)
    assert {"adversarial", "mmd"} <= {row["method"] for row in ranking}


def test_a_search_starts_with_an_earlier_runs_best_and_says_what_that_does(tmp_path):
    search(tmp_path, {"folds": 3, "baselines": "none", "heads": {"parameters": {"encoder": "power_map"}}}, name="old")
    space = {"folds": 3, "baselines": "none", "heads": {"parameters": {"encoder": "waveform"}}}
    summary = search(tmp_path, space, warm_start=tmp_path / "old")
    assert {each.family for each in results(tmp_path).recipes.values()} == {"power_map", "waveform"}
    assert any("chosen on 8 of these 8 subjects" in warning for warning in summary["warnings"])
    shutil.rmtree(tmp_path / "old")
    again = search(tmp_path, space, warm_start=tmp_path / "old", fit=lambda *_: Outcome(0, "ran again"))
    assert again["fits"] == summary["fits"]
    with pytest.raises(InputError, match="does not exist"):
        search(tmp_path, space, name="other", warm_start=tmp_path / "old")


def test_a_limit_on_latency_prunes_the_stack_and_a_resume_keeps_the_choice(tmp_path, monkeypatch):
    space = HEADS | {"head_tune": None, "heads": {"parameters": {"encoder": ["covariance", "band_power", "power_map"]}}}
    monkeypatch.setattr(latency, "decision_ms", lambda committee, *_: float(len(committee.decoders)))
    search(tmp_path, space, name="free")
    summary = search(tmp_path, space, max_latency=1.5)
    assert len(load(tmp_path / "free").networks) > 1 == len(load(tmp_path / "run").networks)
    assert [row["predict_ms"] for row in summary["leaderboard"] if row["selected"]] == [1]
    roomy = search(tmp_path, space, name="roomy", max_latency=2.5)  # two members would fit, but not in half of it
    assert [row["predict_ms"] for row in roomy["leaderboard"] if row["selected"]] == [1]
    monkeypatch.setattr(latency, "decision_ms", lambda *_: 0.001)
    RunFolder(tmp_path / "run").ledger().update(state="interrupted")
    assert search(tmp_path, space, max_latency=1.5)["selected"] == summary["selected"]
    with pytest.raises(InputError, match="above 0"):
        search(tmp_path, space, name="none", max_latency=0)


@pytest.mark.parametrize("sites", [2, 4])
def test_split_by_never_trains_or_validates_on_the_site_that_it_tests(tmp_path, sites):
    site = np.unique(TRIALS.subject, return_inverse=True)[1] % sites
    summary = search(tmp_path, HEADS | {"head_tune": None}, replace(TRIALS, columns={"site": site}), split_by="site")
    data = results(tmp_path).search.data
    assert list(summary["estimate"]["subjects"]) == data.subjects == sorted(set(TRIALS.subject))
    for fold in data.folds:
        assert not {each % sites for each in fold.test} & {each % sites for each in fold.train + fold.validation}
    assert sorted(each for fold in data.folds for each in fold.validation) == list(range(8))


@pytest.mark.parametrize("days", [2, 4])
def test_one_person_is_searched_across_their_sessions(tmp_path, days):
    session = np.arange(len(TRIALS)) * days // len(TRIALS)
    alone = replace(TRIALS, subject=np.full(len(TRIALS), "anna"), session=session)
    with pytest.raises(InputError, match="--split-by session"):
        search(tmp_path, HEADS, alone)
    summary = search(tmp_path, HEADS, alone, split_by="session")
    assert len(summary["estimate"]["subjects"]) == 4 and load(tmp_path / "run").subjects == ("anna",)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"nuisance": ("sight",)}, "'sight', which .* does not have.*site"),
        ({"nuisance": ("lab",)}, "confounds nothing"),
        ({"split_by": "lab"}, "nothing can be held out"),
        ({"split_by": "age"}, "1 trials? ha(s|ve) no value"),
        ({"split_by": "site", "folds": 6}, "finds 3 values"),
    ],
)
def test_a_column_that_cannot_serve_is_refused_before_anything_is_written(tmp_path, flags, message):
    rows = np.arange(len(TRIALS))
    columns = {"site": rows // 64, "lab": np.full(len(rows), "a"), "age": np.where(rows, 30.0, np.nan)}
    with pytest.raises(InputError, match=message):
        search(tmp_path, HEADS, replace(TRIALS, columns=columns), **flags)
    assert not (tmp_path / "run").exists()


def test_the_table_is_stored_as_columns_and_comes_back_whole(tmp_path):
    rows = np.arange(len(TRIALS))
    columns = {"target": rows % 3, "age": np.where(rows % 2, 30.5, np.nan), "note": np.array([1, "x", None] * 64)}
    search(tmp_path, HEADS | {"head_tune": None}, replace(TRIALS, columns=columns))
    found = results(tmp_path)
    np.testing.assert_array_equal(found.table.columns["age"], columns["age"])
    assert found.table.columns["note"][:3].tolist() == ["1", "x", None]
    assert found.table.target.tolist() == (TRIALS.y == "right").tolist()


def test_nothing_of_a_folds_test_subjects_reaches_the_weights_of_its_networks(tmp_path):
    space = HEADS | {"head_tune": None, "heads": {"parameters": {"encoder": "waveform"}}}
    space |= {
        "fixed": {"epochs": 8, "learning_rate": 0.03},
        "backbone": {"behind": 1, "parameters": {"encoder": "band_power"}},
    }

    def weights(name, trials):
        search(tmp_path, space, trials, name)
        (joined,) = (each for each in results(tmp_path, name).entered.values() if "other models" in each.name)
        return joined.folds

    before = weights("before", TRIALS)
    tested = np.isin(TRIALS.subject, [name for name, fold in results(tmp_path, "before").fold_of.items() if fold == 2])
    after = weights(
        "after", replace(TRIALS, y=np.where(tested, np.where(TRIALS.y == "left", "right", "left"), TRIALS.y))
    )
    assert len(before[2]["test"]) == 2 and after[2] == before[2] and after[1] != before[1]
