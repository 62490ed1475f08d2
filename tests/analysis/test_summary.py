"""The figures of whole searches among exact heads, checked against their own files and against nulls."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from sklearn.metrics import balanced_accuracy_score, mean_absolute_error, recall_score
from typer.testing import CliRunner

from autotransfer import InputError, Trials, load
from autotransfer.analysis.within_person import class_blocks
from autotransfer.cli import app
from autotransfer.search.further_questions import answer_further
from autotransfer.store.folder import RunFolder
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_space

SPACE = {"folds": 4, "baselines": "none", "heads": {"parameters": {"encoder": ["covariance", "band_power"]}}}


def recorded(y, person, gains, seed=0, **table):
    """Noise with each person's own gains, and each trial's logarithmic `gains` of its first channels."""
    rng = np.random.default_rng(seed)
    size = 0.1 * rng.normal(size=(person.max() + 1, 3))[person]
    size[:, : len(gains)] += np.transpose(gains).reshape(len(y), -1)
    X = (rng.normal(size=(len(y), 3, 64)) * np.exp(size)[..., None]).astype(np.float32)
    task = "regression" if y.dtype.kind == "f" else "classification"
    return Trials(X, y, np.char.add("s", person.astype(str)), sfreq=64, columns=table, task=task)


def searched(trials, out, **request):
    return search_in_process(trials, out, space=write_space(out.parent, SPACE), **request)


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def further(out, trials):
    return answer_further(RunFolder(out), trials, 39, True, lambda work, _: work)


@pytest.fixture(scope="module")
def gestures(tmp_path_factory):
    person = np.repeat(range(12), 40)
    label = np.random.default_rng(0).integers(2, size=len(person))
    cap = np.where(person < 4, "=loose", "tight")
    trials = recorded(
        np.array(["Fist", "rest"])[label], person, [0.4 * label * (cap == "tight")], cap=cap, fold=person % 2
    )
    out = tmp_path_factory.mktemp("gestures") / "run"
    return trials, out, searched(trials, out)


def test_predictions_csv_gives_the_estimate_and_the_table(gestures):
    trials, out, summary = gestures
    table = pd.read_csv(out / "predictions.csv")
    assert table["label"].tolist() == trials.y.tolist() and set(table["cap"]) == {"'=loose", "tight"}
    assert table.groupby("subject")["fold"].nunique().max() == 1 and "table_fold" in table
    people = dict(list(table.groupby("subject")))
    own = {name: balanced_accuracy_score(rows["label"], rows["prediction"]) for name, rows in people.items()}
    assert own == approx(summary["estimate"]["subjects"]) and summary["above_chance"]
    hits = [recall_score(rows["label"], rows["prediction"], pos_label="Fist") for rows in people.values()]
    assert summary["positive"] == "Fist" and summary["metrics"]["sensitivity"]["mean"] == approx(np.mean(hits))


def test_the_worst_subgroup_is_named_and_a_persons_own_model_is_measured(gestures):
    summary = gestures[2]
    loose = np.mean([summary["estimate"]["subjects"][f"s{person}"] for person in range(4)])
    assert summary["subgroups"]["cap"]["=loose"]["mean"] == approx(loose) and summary["confounds"] == []
    assert (summary["worst_subgroup"]["column"], summary["worst_subgroup"]["value"]) == ("cap", "=loose")
    own = summary["within_person"]["subjects"]
    assert np.mean([own[f"s{person}"] for person in range(4)]) < 0.65 and own["s11"] > 0.85


def test_a_class_that_is_one_block_cannot_be_scored_within_the_person():
    assert class_blocks(np.repeat([0, 1], 20), np.zeros(40, int)) is None
    assert class_blocks(np.repeat([0, 1, 1, 0], 10), np.repeat([0, 1], 20)).tolist() == [0] * 20 + [1] * 20


def test_the_leaderboard_is_the_same_in_the_summary_the_file_and_the_terminal(gestures):
    _, out, summary = gestures
    rows, table = summary["leaderboard"], pd.read_csv(out / "leaderboard.csv")
    assert json.loads(command("leaderboard", out, "--json")) == rows
    assert len({row["name"] for row in rows}) == len(rows) >= 3 and table["id"].tolist() == [row["id"] for row in rows]
    assert [row["id"] for row in rows if row["selected"]] == [summary["selected"]["id"]]
    assert table["difference"].to_numpy() == approx((table["test_mean"] - table["test_mean"][0]).to_numpy(), abs=1e-8)
    printed = command("leaderboard", out)
    assert all(row["name"] in printed for row in rows) and summary["why_selected"] in printed


def test_two_runs_are_compared_on_the_people_whom_they_share(gestures, tmp_path):
    trials, out, summary = gestures
    shuffled = replace(trials, y=np.random.default_rng(0).permutation(trials.y))
    noise = searched(shuffled.take(trials.subject != "s0"), tmp_path / "noise")
    found = json.loads(command("compare", out, tmp_path / "noise", "--json"))
    gains = (pd.Series(noise["estimate"]["subjects"]) - pd.Series(summary["estimate"]["subjects"])).dropna()
    assert (found["subjects"], found["difference"]) == (11, approx(gains.mean())) and "s0" in found["warnings"][0]
    assert found["t_p"] >= stats.ttest_1samp(gains, 0).pvalue and found["verdict"] == "a_better"
    assert "no detectable difference" in command("compare", out, out) and not noise["above_chance"]
    searched(replace(trials, subject=np.char.add("other", trials.subject)), tmp_path / "others")
    with pytest.raises(InputError, match="no subject in common"):
        command("compare", out, tmp_path / "others")


def test_seven_random_patients_of_thirty_six_are_at_chance(tmp_path):
    person = np.repeat(range(36), 6)
    trials = recorded((person % 5 == 1).astype(int), person, [np.zeros(len(person))])
    summary = searched(trials, tmp_path / "run")
    table = pd.read_csv(tmp_path / "run/predictions.csv")
    assert summary["estimate"]["mean"] == approx(balanced_accuracy_score(table["label"], table["prediction"]))
    assert not summary["above_chance"] and not summary["explanation"]["learnt"]
    ranking = json.loads(command("select", tmp_path / "run/scores.csv", "--json"))["ranking"]
    assert ranking[0]["mean"] == approx(summary["selection"]["ranking"][0]["mean"])
    assert not any(curve["learnt"] for curve in further(tmp_path / "run", trials)["learning_curves"].values())


@pytest.mark.parametrize("shared", [0, 8])
def test_a_class_that_no_training_person_has_is_never_answered(tmp_path, shared):
    person = np.repeat(range(12), 8)
    trials = recorded(
        np.char.add("age ", np.where(person < shared, person % 2, person + 20).astype(str)), person, [0 * person]
    )
    summary = searched(trials, tmp_path / "run")
    assert not any(summary["estimate"]["subjects"][f"s{one}"] for one in range(shared, 12))
    assert not summary["above_chance"] and any("--task regression" in warning for warning in summary["warnings"])


def test_a_site_is_warned_of_and_the_controlled_figure_foretells_new_people(tmp_path):
    def study(people, usual):
        person = np.repeat(range(people), 6)
        label, clinic = person % 2, person % 2 == (person < usual * people)
        return recorded(label, person, [0.15 * label, 0.8 * clinic], people, site=np.where(clinic, "clinic", "campus"))

    known, new, scores = study(80, 0.85), study(200, 0.5), []
    tuning = {"head_tune": {"folds": 2, "parameters": {"mode": ["conditional"], "strength": [1]}}}
    for nuisance in ((), ("site",)):
        out = tmp_path / f"run{len(nuisance)}"
        summary = search_in_process(known, out, space=write_space(tmp_path, SPACE | tuning), nuisance=nuisance)
        scores.append(np.mean(load(out).predict(new.X) == new.y))
        low, high = summary["controlled"]["interval"]
        assert [each["column"] for each in summary["confounds"]] == ["site"] and low < scores[-1] < high
        assert summary["selection"]["controlled"] == bool(nuisance)
        if not nuisance:
            assert summary["estimate"]["mean"] > max(scores[0], summary["controlled"]["mean"]) + 0.1
            assert any("--nuisance site" in warning for warning in summary["warnings"])
    before, after = (summary["censored_nuisance"][side] for side in ("before", "after"))
    assert scores[1] > scores[0] + 0.05 and after["controlled"] > before["controlled"]
    assert after["probes"]["site"]["score"] < before["probes"]["site"]["score"]


def test_values_get_their_measures_intervals_and_every_question(tmp_path):
    person = np.repeat(range(10), 60)
    y = np.random.default_rng(0).normal(size=(len(person), 2)) * [1, 100]
    trials = replace(recorded(y, person, [0.4 * y[:, 0], 0.004 * y[:, 1]]), outputs=("force", "angle"))
    summary = searched(trials, tmp_path / "run")
    table, metrics = pd.read_csv(tmp_path / "run/predictions.csv"), summary["metrics"]
    own = table[table["subject"] == "s3"]
    true, said = (own[[f"{kind}_force", f"{kind}_angle"]] for kind in ("target", "prediction"))
    assert metrics["mae"]["subjects"]["s3"] == approx(mean_absolute_error(true, said), rel=1e-4)
    assert metrics["r"]["subjects"]["s3"] == approx(stats.pearsonr(true, said).statistic.mean(), rel=1e-4)
    assert table["target_angle"].between(table["low_angle"], table["high_angle"]).mean() == approx(0.9, abs=0.05)
    assert summary["above_chance"] and summary["explanation"]["learnt"] and summary["within_person"]["mean"] > 0.4
    assert summary["explanation"]["channels"]["2"] < 0.05 and summary["by_output"]["angle"]["r"] > 0.8
    asked = further(tmp_path / "run", trials)
    assert asked["permutation_test"]["p"] <= 0.05 and asked["learning_curves"]["by_subjects"]["learnt"]


@pytest.mark.parametrize("effect", [0, 0.3])
def test_with_one_value_a_person_the_person_is_the_unit(tmp_path, effect):
    person = np.repeat(range(40), 5)
    age = np.random.default_rng(1).normal(size=40)[person]
    summary = searched(recorded(50 + 10 * age, person, [effect * age]), tmp_path / "run")
    people = pd.DataFrame(summary["by_person"]["people"])
    assert summary["metrics"]["r"]["mean"] == approx(people["value"].corr(people["prediction"]), abs=1e-4)
    assert summary["above_chance"] == bool(effect) and summary["within_person"] is None


def test_a_target_that_drifts_as_the_signal_does_earns_no_skill(tmp_path):
    person = np.repeat(range(12), 60)
    walks = np.random.default_rng(0).normal(size=(2, 12, 60)).cumsum(2).reshape(2, -1)
    summary = searched(recorded(walks[0], person, [0.1 * walks[1]]), tmp_path / "run")
    assert not summary["above_chance"] and not summary["explanation"]["learnt"]


def test_the_sessions_of_one_person_are_one_piece_of_evidence(gestures, tmp_path):
    trials = replace(gestures[0], session=np.arange(len(gestures[0])) % 40 // 10)
    summary = searched(trials, tmp_path / "run", split_by="session")
    people = pd.Series(summary["estimate"]["subjects"]).groupby(lambda name: name.split("/")[0]).mean()
    reach = stats.t.ppf(0.975, 11) * people.sem() * 2**0.5
    assert summary["estimate"]["interval"][1] == approx(people.mean() + reach, abs=0.01) and len(people) == 12
    assert list(summary["subgroups"]["session"]) == ["0", "1", "2", "3"]


@pytest.mark.parametrize("release", ["1", "2"])
def test_a_run_of_an_earlier_release_gets_a_leaderboard_with_its_own_winner(release, tmp_path):
    run = shutil.copytree(Path(__file__).parents[1] / "formats" / release / "run", tmp_path / "run")
    winner, *others = json.loads(command("leaderboard", run, "--json"))
    assert winner["id"] == json.loads((run / "summary.json").read_text())["selected"]["id"] and len(others) >= 5


@pytest.mark.parametrize(("names", "positive"), [(["novel", "standard"], "novel"), (["go", "nogo"], "go")])
def test_the_positive_class_is_not_the_one_named_as_a_control(tmp_path, names, positive):
    trials = simulate(subjects=4, trials=12)
    named = replace(trials, y=np.array(names)[np.unique(trials.y, return_inverse=True)[1]])
    assert searched(named, tmp_path / "run")["positive"] == positive
