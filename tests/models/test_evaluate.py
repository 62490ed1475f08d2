"""`evaluate`, `predict --by-person`, and what a search says of adapting."""

import copy
import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from autotransfer import Model, simulate
from autotransfer.analysis.adaptation import blends
from autotransfer.analysis.adaptation.attempts import Attempt, NewPerson
from autotransfer.analysis.adaptation.figures import Figures
from autotransfer.models.committee import Committee
from autotransfer.selection.estimate import describe
from autotransfer.trials.tasks import Classification
from tests.models.conftest import EVERYONE
from tests.searching import search_in_process, write_npz, write_space

NEW = EVERYONE.take(EVERYONE.subject > "S12")


@pytest.fixture
def study(tmp_path):
    site, age = np.where(NEW.subject > "S14", "north", "south"), np.arange(len(NEW)) // 20 + 30
    np.savez(tmp_path / "new.npz", X=NEW.X, y=NEW.y, subject=NEW.subject, sfreq=NEW.sfreq, site=site, age=age)
    return tmp_path / "new.npz"


@pytest.mark.parametrize("way", [(), ("--adapt", "unlabelled"), ("--adapt", "online")])
def test_evaluate_scores_what_predict_answers(searched, study, command, way):
    table = pd.read_csv(io.StringIO(command("predict", searched, study, *way)[1]))
    found = json.loads(command("evaluate", searched, study, *way, "--by", "site,age", "--json")[1])
    expected = {
        name: balanced_accuracy_score(NEW.y[own.index], own.prediction) for name, own in table.groupby("subject")
    }
    assert found["score"]["subjects"] == pytest.approx(expected) and found["chance"] == pytest.approx(1 / 3)
    assert found["subgroups"]["site"]["north"]["mean"] == pytest.approx((expected["S15"] + expected["S16"]) / 2)
    assert list(found["subgroups"]["age"]) == ["30 to 33", "34 to 37", "38 to 41"] and not found["trained_on"]


def test_evaluate_calibrates_on_early_trials_and_scores_later_ones(searched, study, command):
    code, out, _ = command("evaluate", searched, study, "--adapt", "calibrated", "--trials", 3, "--by", "site")
    assert code == 0 and "120 trials of 4 subjects, calibrated" in out and "north" in out
    assert "Lower --trials" in command("evaluate", searched, study, "--adapt", "calibrated", "--trials", 50)[2]


def test_evaluate_warns_of_training_people_and_refuses_what_it_cannot_score(searched, study, command, tmp_path):
    _, out, err = command(
        "evaluate", searched, write_npz(tmp_path / "all.npz", EVERYONE.take(slice(540, 660))), "--json"
    )
    assert json.loads(out)["trained_on"] == ["S10"] and "flatter" in err
    assert "Did you mean 'site'" in command("evaluate", searched, study, "--by", "sites")[2]
    np.savez(tmp_path / "bare.npz", X=NEW.X, sfreq=NEW.sfreq)
    assert "needs labels" in command("evaluate", searched, tmp_path / "bare.npz")[2]


def test_a_trial_store_gives_what_its_trials_give(searched, study, command, tmp_path):
    assert command("prepare", study, "--out", tmp_path / "store")[0] == 0
    for way in ("zero-shot", "unlabelled", "online", "calibrated"):
        scores = [
            command("evaluate", searched, data, "--adapt", way, "--json")[1] for data in (study, tmp_path / "store")
        ]
        assert json.loads(scores[0])["score"] == json.loads(scores[1])["score"]


def test_by_person_gives_the_geometric_mean_of_a_persons_trials(model, searched, study, command):
    table = pd.read_csv(io.StringIO(command("predict", searched, study, "--by-person")[1]), index_col="subject")
    pooled = stats.gmean(model.predict_proba(NEW.X[NEW.subject == "S15"]).clip(1.2e-7))
    np.testing.assert_allclose(table.loc["S15"].filter(like="p_").astype(float), pooled / pooled.sum(), atol=1e-4)
    assert len(table) == 4 and table.loc["S15", "prediction"] == model.classes_[pooled.argmax()]


def test_a_member_that_cannot_adapt_does_not_stop_the_others(model):
    able, unable = model.networks[0], copy.deepcopy(model.networks[0])
    unable.population = None
    alone, both = (
        Model(Committee(decoders, weights), model.classes_, model.layout, [], False).calibrate(NEW.take(slice(20)))
        for decoders, weights in (([able], [1.0]), ([able, unable], [0.5, 0.5]))
    )
    np.testing.assert_allclose(both.predict_proba(NEW.X[:60]), alone.predict_proba(NEW.X[:60]), atol=1e-4)


def person(name, right_before, right_after, hard_after=None):
    """Forty trials, of which so many are right without and with the adapter."""

    def attempt(after):
        logits = [np.eye(2)[(np.arange(40) % 2) ^ (np.arange(40) >= right)] for right in (right_before, after)]
        by_name = dict(zip(("none", "centring"), logits, strict=True))
        return Attempt(np.arange(40) % 2, np.full(40, 1 / 40), logits[0], by_name, np.full(40, 9.0))

    attempts = dict.fromkeys(("unlabelled", "online", "skewed"), attempt(right_after))
    return NewPerson(str(name), name, {}, attempts | ({"mostly_rest": attempt(hard_after)} if hard_after else {}))


def figures(people, choices_for):
    return Figures(people, choices_for, describe, Classification((0, 1))).all()


def test_people_who_were_made_clearly_worse_are_counted():
    people = [person(0, 30, 38), person(1, 30, 4), person(2, 30, 29), person(3, 36, 20)]
    found = figures(people, lambda _: {"unlabelled": blends.Choice({"centring": 1.0})})
    assert found["worse"] == {"unlabelled": 2, "online": 0}


def test_a_blend_that_harms_a_hard_stream_is_not_chosen():
    assert "centring" in blends.choose([person(n, 28, 36 + n % 2, 28) for n in range(8)], "unlabelled").blend
    assert blends.choose([person(n, 28, 36 + n % 2, 20) for n in range(8)], "unlabelled") == blends.Choice()


def test_no_gain_is_promised_for_a_way_in_which_the_saved_model_learns_nothing():
    people = [person(n, 28, 36 + n % 2) for n in range(8)]
    saved = blends.choose_all(people) | {"online": blends.Choice()}
    found = figures(people, blends.choices_without_each(people, saved))
    assert found["online"]["subjects"] == found["zero_shot"]["subjects"] != found["unlabelled"]["subjects"]


def test_no_calibration_is_worthwhile_where_labels_mean_nothing(tmp_path):
    trials = simulate(subjects=8, trials=40, channels=3, samples=32, sfreq=32)
    trials = replace(trials, y=np.random.default_rng(0).permutation(trials.y))
    space = {"folds": 4, "baselines": "none", "heads": {"parameters": {"encoder": ["band_power"]}}}
    found = search_in_process(trials, tmp_path / "run", space=write_space(tmp_path, space))["adaptation"]
    assert found["calibrated"] and not any(point["worthwhile"] for point in found["calibrated"])
    assert all(found[way]["interval"][0] < 0.5 for way in ("online", "unlabelled"))
