import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import safetensors.torch
import torch
from mne.decoding import CSP, Vectorizer
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.datasets import load_files
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import export_graphviz
from skops.io import dumps
from torch import nn

from autotransfer import AutoTransferClassifier, InputError, register_candidate, simulate
from autotransfer.candidates.estimators.own import own_candidates, own_for
from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.models.decoders import estimator
from autotransfer.models.decoders.base import restore_decoder
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from tests.searching import without_dashboards, write_space

TRIALS = simulate(subjects=6, trials=30, channels=4, samples=64, sfreq=64, effect=1.5, shift=0.3)
FOLD = Fold(0, (0, 1, 2, 3), (4,), (5,))


def dataset(**changes):
    data = Dataset.of(replace(TRIALS, **changes))
    return replace(data, signal=replace(data.signal, band=None))


DATA, X = dataset(), TRIALS.X.astype(float)


def run(model, data=DATA, **options):
    """The model's recipes, the notes on it, and each recipe's test answers, which its stored decoder must repeat."""
    with own_candidates.including({"mine": model}):
        recipes, notes = own_for(data, ["mine"], **options)
        outcomes = [run_fit(data, Fit("baselines", recipe, FOLD, 0, kept=True)) for recipe in recipes]
        for recipe, outcome in zip(recipes, outcomes, strict=True):
            if recipe.savable and not outcome.error:
                stored = safetensors.torch.save(recipe.fitted(data, FOLD, 0, outcome.weights).tensors())
                decoder = restore_decoder(
                    recipe.as_dict(), data.signal, data.task.width, safetensors.torch.load(stored)
                )
                scores = decoder.eval()(decoder.scale(torch.from_numpy(data.X[150:]))).detach().numpy()
                np.testing.assert_allclose(data.task.answers(scores), outcome.arrays["test"], atol=1e-4, rtol=1e-4)
    return recipes, " ".join(notes), [outcome.error or outcome.arrays["test"] for outcome in outcomes]


def tangent(last):
    return make_pipeline(Covariances(), TangentSpace(), last)


class Louder(ClassifierMixin, BaseEstimator):
    """It has nothing but `predict`, not even `classes_`."""

    def fit(self, X, y):
        self.names_, self.cut_ = np.unique(y), np.median(X[:, 0].var(1))
        return self

    def predict(self, X):
        return self.names_[(X[:, 0].var(1) > self.cut_).astype(int)]


class Broken(Louder):
    def fit(self, X, y):
        raise RuntimeError("no luck")


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(Covariances(), MDM()),
        make_pipeline(CSP(2), LinearDiscriminantAnalysis()),
        make_pipeline(Vectorizer(), StandardScaler(), LogisticRegression()),
        make_pipeline(FunctionTransformer(np.var, kw_args={"axis": -1}), StandardScaler(), SVC()),
        tangent(RandomForestClassifier(5, random_state=3)),
        tangent(HistGradientBoostingClassifier(max_iter=3)),
        tangent(KNeighborsClassifier()),
    ],
    ids=lambda model: type(model[0]).__name__ + type(model[-1]).__name__,
)
def test_a_librarys_pipeline_predicts_as_it_does_alone_and_is_stored_without_a_word(model):
    (recipe,), notes, (answers,) = run(model)
    assert (recipe.name, recipe.kind, recipe.savable, notes) == ("mine", "estimator", True, "")
    assert (
        DATA.classes[answers.argmax(1)].tolist() == clone(model).fit(X[:150], TRIALS.y[:150]).predict(X[150:]).tolist()
    )


def test_an_estimator_of_rows_gets_rows():
    flat = X.reshape(len(X), -1)
    expected = LinearDiscriminantAnalysis().fit(flat[:150], TRIALS.y[:150]).predict_proba(flat[150:])
    np.testing.assert_allclose(run(LinearDiscriminantAnalysis())[2][0], expected, atol=1e-3)


def test_a_rare_class_is_given_an_equal_prior():
    rare = np.arange(len(X)) % 10 == 0
    answers = run(tangent(LogisticRegression(C=1e-4)), dataset(y=rare))[2][0]
    assert answers[:, 1].mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("last", [Ridge(), SVR()], ids=["several outputs", "one at a time"])
def test_a_regressor_predicts_values_and_sits_out_a_classification(last):
    y = np.log(X[:, :2].var(2))
    assert np.corrcoef(run(tangent(last), dataset(y=y, task="regression"))[2][0][:, 1], y[150:, 1])[0, 1] > 0.5
    assert run(tangent(last))[:2] == ([], "The candidate 'mine' is a regressor, so this classification leaves it out.")


def test_ones_own_class_opens_only_where_it_was_registered(monkeypatch):
    _, notes, (answers,) = run(Louder())
    assert "registered again" in notes
    assert DATA.classes[answers.argmax(1)].tolist() == Louder().fit(X[:150], TRIALS.y[:150]).predict(X[150:]).tolist()
    monkeypatch.setattr(estimator, "vouched", set())
    with pytest.raises(InputError, match=r"uses .*Louder.*--plugin"):
        estimator.unpack(dumps(Louder()), "mine")


def test_a_stored_model_cannot_name_code_that_reaches_files():
    for function in (np.loadtxt, load_files, export_graphviz):
        with pytest.raises(InputError, match="not run unasked"):
            estimator.unpack(dumps(FunctionTransformer(function)), "mine")


def test_a_lambda_is_scored_but_said_to_be_unsavable():
    model = make_pipeline(FunctionTransformer(lambda X: np.log(X.var(-1))), LinearDiscriminantAnalysis())
    (recipe,), notes, (answers,) = run(model)
    assert not recipe.savable and "cannot be saved" in notes and "<lambda>" in notes
    assert (answers.argmax(1) == DATA.target[150:]).mean() > 0.6


def test_a_failure_is_the_fits_own():
    assert run(Broken())[2] == ["RuntimeError: no luck"]


def test_a_saved_model_abstains_from_the_one_trial_that_it_fails_on():
    with own_candidates.including({"mine": tangent(LogisticRegression())}):
        decoder = own_for(DATA, None)[0][0].fitted(DATA, FOLD, 0, None)
    x = torch.from_numpy(DATA.X[:3].copy())
    x[1] = 0
    with pytest.warns(UserWarning, match="'mine' fails on some trials"):
        scores = decoder(x)
    assert scores[1].tolist() == [0, 0]
    torch.testing.assert_close(scores[::2], decoder(x[::2]))


def test_a_plain_covariance_works_where_the_band_leaves_fewer_dimensions_than_channels():
    data = Dataset.of(simulate(subjects=6, trials=30, channels=16, samples=32, sfreq=64, effect=3, shift=0.3))
    with own_candidates.including({"mine": make_pipeline(Covariances(), MDM())}):
        narrow = replace(data, signal=replace(data.signal, band=(8.0, 13.0)))
        outcome = run_fit(narrow, Fit("baselines", own_for(narrow, None)[0][0], FOLD, 0))
    assert outcome.error is None and (outcome.arrays["test"].argmax(1) == data.target[150:]).mean() > 0.7


def test_other_parameters_are_another_candidate():
    ids = [run(tangent(LogisticRegression(C=C)))[0][0].id for C in (1, 1, 2)]
    assert ids[0] == ids[1] != ids[2]


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [("", SVC(), "name"), ("mine", SVC, "instance"), ("mine", StandardScaler(), "fit and predict"), ("mine", 3, "int")],
)
def test_what_is_no_candidate_is_refused(name, model, message):
    with pytest.raises(InputError, match=message):
        register_candidate(name, model)


class Power(nn.Module):
    """Named and ended as braindecode's models are."""

    def __init__(self, n_outputs=None, n_chans=None, n_times=None, width=6, halves=False):
        super().__init__()
        self.filters, self.final_layer = nn.Conv1d(n_chans, width, 5), nn.Conv1d(width, n_outputs, 1)
        self.halves = halves

    def forward(self, x):
        if self.halves:
            return sum(self.final_layer(self.filters(half).var(-1, keepdim=True).log()) for half in x.chunk(2, -1))
        return self.final_layer(self.filters(x).var(-1, keepdim=True).log())[..., 0].log_softmax(1)


def test_a_torch_module_is_trained_plain_and_censored():
    recipes, notes, answers = run(Power, epochs=40)
    assert [(recipe.name, recipe.censor) for recipe in recipes] == [("mine", "none"), ("mine", "mmd")]
    assert "registered again" in notes and not np.allclose(*answers)
    assert (answers[0].argmax(1) == DATA.target[150:]).mean() > 0.7


def test_a_function_is_told_the_sizes_in_turn_and_the_latent_is_the_last_layers_input():
    def build(a, b, c):
        return nn.Sequential(nn.Flatten(), nn.Linear(a * b, 7), nn.ELU(), nn.Linear(7, c))

    with own_candidates.including({"mine": build}):
        recipe = own_for(DATA, None, epochs=1)[0][0]
        network = recipe.fitted(DATA, FOLD, 0, run_fit(DATA, Fit("", recipe, FOLD, 0, kept=True)).weights)
    x = torch.from_numpy(DATA.X[:3])
    torch.testing.assert_close(pickle.loads(pickle.dumps(network)).encode(x), network.encoder.module[:3](x))
    assert "mine" not in own_candidates


def test_a_module_without_a_latent_is_not_censored_and_a_wrong_shape_is_named():
    recipes, notes, _ = run(lambda channels, classes: Power(classes, channels, halves=True), epochs=1)
    assert len(recipes) == 1 and "no latent" in notes
    _, notes, (error,) = run(lambda: nn.Flatten(), epochs=1)
    assert "should give (3, 2)" in notes and "should give" in error


def search_with(candidates, folder, workers):
    space = write_space(folder, {"folds": 3, "baselines": "none", "heads": {"parameters": {"encoder": ["waveform"]}}})
    search = AutoTransferClassifier(space, out=folder / "run", candidates=candidates, epochs=1, workers=workers)
    with without_dashboards():
        return search.fit(TRIALS)


@pytest.mark.slow
def test_a_pipeline_that_wins_opens_in_a_new_process_and_a_failure_costs_one_row(tmp_path):
    with pytest.warns(UserWarning, match="broken failed"):
        search = search_with({"mine": tangent(SVC()), "broken": Broken()}, tmp_path, workers=0)
    assert "mine" in [decoder.recipe["encoder"] for decoder in search.model_.networks]
    np.save(tmp_path / "X.npy", TRIALS.X)
    code = "import autotransfer as a, numpy as n; n.save('p', a.load('run').predict_proba(n.load('X.npy')))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "p.npy"), search.predict_proba(TRIALS.X), atol=1e-5)


@pytest.mark.slow
def test_ones_own_code_reaches_ray_workers_and_a_lambda_is_never_selected(tmp_path):
    best = make_pipeline(FunctionTransformer(lambda X: np.log(X.var(-1))), LinearDiscriminantAnalysis())
    with pytest.warns(UserWarning, match="cannot be saved"):
        search = search_with({"louder": Louder(), "torch": Power, "lambda": best}, tmp_path, workers=1)
    assert {"louder", "torch", "lambda"} <= set(search.leaderboard_["name"])
    assert "lambda" not in [decoder.recipe["encoder"] for decoder in search.model_.networks]
