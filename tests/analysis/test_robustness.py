import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import balanced_accuracy_score

from autotransfer import CensoredClassifier, InputError
from autotransfer.analysis.robustness.measure import _victim, measure_robustness
from autotransfer.models.model import Model
from autotransfer.reading.read import read_trials
from autotransfer.trials.simulate import simulate

TRIALS = simulate(subjects=6, trials=20, channels=3, samples=32, sfreq=64, effect=1.5, shift=0.3)
KNOWN, NEW = TRIALS.take(np.arange(80)), TRIALS.take(np.arange(80, 117))


def fit(trials=KNOWN, **config):
    return CensoredClassifier(sfreq=trials.sfreq, **config).fit(trials.X, trials.y, groups=trials.subject).model_


@pytest.fixture(scope="module")
def model():
    return fit(encoder="covariance", learning_rate=0.01)


@pytest.fixture(scope="module")
def figures(model):
    return measure_robustness(model, NEW)


def test_clean_figures_are_scikit_learns_overall_and_by_subject(model, figures):
    predicted = model.predict(NEW.X)
    assert figures["clean"] == pytest.approx(balanced_accuracy_score(NEW.y, predicted))
    assert {name: own["clean"] for name, own in figures["subjects"].items()} == pytest.approx(
        {s: balanced_accuracy_score(NEW.y[NEW.subject == s], predicted[NEW.subject == s]) for s in ("S05", "S06")}
    )
    assert figures["warnings"] == [] and figures["attacked"] == {"trials": 37, "clean": figures["clean"]}


def test_stronger_faults_and_attacks_cost_more(figures):
    severities, attacks = np.array(list(figures["severities"].values())), figures["attacks"]
    assert severities.shape == (7, 5) and severities[:, -1].mean() < severities[:, 0].mean() - 0.05
    assert figures["mean_corruption_error"] == pytest.approx(1 - np.mean(list(figures["corruptions"].values())))
    assert attacks["pgd_0.1"] < attacks["cw"] <= attacks["pgd_0.02"] <= figures["clean"]


def test_the_same_input_gives_the_same_json(model, figures):
    assert measure_robustness(model, NEW) == json.loads(json.dumps(figures, allow_nan=False))


@pytest.mark.parametrize(("asked", "each"), [(1, 2), (12, 6)])
def test_a_sample_for_the_attacks_covers_every_subject_and_class_evenly(model, asked, each):
    subjects = measure_robustness(model, NEW, asked)["subjects"]
    assert [own["attacked"]["trials"] for own in subjects.values()] == [each, each]


def test_an_aligned_ensemble_of_unlike_networks_is_measured_as_it_predicts(model):
    networks = [*model.networks, *fit(encoder="eegnet", normalize="trial", band=(4, 20), epochs=3).networks]
    ensemble = Model(networks, model.classes_, model.layout, model.subjects, aligned=True)
    figures = measure_robustness(ensemble, NEW, 8)
    assert figures["aligned"]
    assert figures["clean"] == pytest.approx(balanced_accuracy_score(NEW.y, ensemble.predict(NEW.X, NEW.subject)))
    assert max(figures["attacks"].values()) <= figures["attacked"]["clean"]


def test_the_attacked_function_is_the_models_own_when_folds_differ_in_scale():
    folds = [fit(replace(TRIALS, X=gain * TRIALS.X), encoder="covariance", epochs=3) for gain in (1, 3)]
    networks = [fold.networks[0] for fold in folds]
    both = Model(networks, folds[0].classes_, folds[0].layout, [], aligned=False)
    x = torch.from_numpy(NEW.X)
    change = torch.randn(x.shape, generator=torch.Generator().manual_seed(0))
    expected = both.probabilities(x + 2 * change / (networks[0].gain + networks[1].gain))
    torch.testing.assert_close(_victim(both, x)(change).softmax(1), expected, atol=1e-4, rtol=0)


def test_known_subjects_unnamed_subjects_and_absent_classes_are_warned_of(model):
    (known,) = measure_robustness(model, TRIALS.take(np.arange(70, 90)), 1)["warnings"]
    assert "trained on 1 of the 2 subjects" in known and "(S04)" in known
    figures = measure_robustness(model, replace(NEW.take(NEW.y == "left"), subject=None), 1)
    unnamed, absent = figures["warnings"]
    assert "names no subjects" in unnamed and "no trials of right" in absent and figures["subjects"] == {}


def test_missing_and_unknown_labels_are_refused(model):
    with pytest.raises(InputError, match="needs labels"):
        measure_robustness(model, replace(NEW, y=None))
    with pytest.raises(InputError, match=r"label Left, Right, which the model lacks. Its classes are left, right"):
        measure_robustness(model, replace(NEW, y=np.char.capitalize(NEW.y)))


@pytest.mark.slow
def test_default_evolution_withstands_pgd_on_unseen_people(real_data):
    trials = read_trials(real_data / "trials/uci_emg.npz")
    unseen = np.isin(trials.subject, np.unique(trials.subject)[::4])
    plain, evolved = (
        measure_robustness(fit(trials.take(~unseen), encoder="eegnet", evolution=evolution), trials.take(unseen), 500)
        for evolution in (None, "langevin")
    )
    assert evolved["attacks"]["pgd_0.1"] >= plain["attacks"]["pgd_0.1"] + 0.2
    assert evolved["clean"] >= plain["clean"] - 0.03
