"""Every baseline passes one contract, and agrees with the library whose pipeline it is."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy import signal, stats
from sklearn.cross_decomposition import CCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from autotransfer.candidates.base import parse_recipe
from autotransfer.candidates.estimators import linear
from autotransfer.candidates.estimators.baseline import BaselineConfig, baselines_for
from autotransfer.candidates.estimators.forest import ForestConfig
from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.models.decoders.base import restore_decoder
from autotransfer.models.decoders.baseline import baselines
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate
from autotransfer.trials.trials import Trials

TRIALS = simulate(subjects=6, trials=30, channels=8, samples=128, sfreq=64, effect=1.0, shift=0.5)
FOLD = Fold(0, (0, 1, 2, 3), (4,), (5,))
RECIPES = [*(BaselineConfig(encoder=name) for name in baselines), ForestConfig(trees=10)]
each_recipe = pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.encoder)


def dataset(trials=TRIALS, **changes):
    """Without a band limit, so that a library sees what the baseline does."""
    data = Dataset.of(replace(trials, **changes))
    return replace(data, signal=replace(data.signal, band=None))


DATA = dataset()
VALUES = dataset(y=np.stack([TRIALS.X[:, 0].std(1), 50 + TRIALS.X[:, 1].std(1)], 1).astype(float), task="regression")


def answers(data, recipe, split="test"):
    outcome = run_fit(data, Fit("baselines", recipe, FOLD, 0))
    assert outcome.error is None
    return outcome.arrays[split]


@each_recipe
@pytest.mark.parametrize("data", [DATA, VALUES], ids=["classes", "values"])
def test_the_stored_decoder_gives_the_test_answers(recipe, data):
    if not recipe.suits(data):
        assert not data.task.has_classes and baselines[recipe.encoder].classes_only
        return
    assert parse_recipe(recipe.as_dict()).id == recipe.id
    decoder = restore_decoder(recipe.as_dict(), data.signal, 2, recipe.fitted(data, FOLD, 0, None).tensors())
    scores = decoder(decoder.scale(torch.from_numpy(data.X[data.rows_of(FOLD.test)])))
    np.testing.assert_allclose(data.task.answers(scores.numpy()), answers(data, recipe), atol=1e-3, rtol=1e-4)


@each_recipe
def test_no_label_of_a_scored_person_is_read_and_the_validation_people_teach_the_test(recipe):
    def flipped(person):
        other = np.where(TRIALS.y == "left", "right", "left")
        return dataset(y=np.where(DATA.subject == person, other, TRIALS.y))

    np.testing.assert_array_equal(answers(flipped(5), recipe), answers(DATA, recipe))
    # Up to a temperature, which a forest takes from trees that saw the validation people.
    margins = [np.diff(np.log(answers(data, recipe, "validation")))[:, 0] for data in (flipped(4), DATA)]
    assert np.corrcoef(margins)[0, 1] == pytest.approx(1, abs=1e-5)
    assert not np.array_equal(answers(flipped(4), recipe), answers(DATA, recipe))


@each_recipe
def test_the_unit_does_not_matter(recipe):
    scale = 2.0 ** round(np.log2(1e-12 / TRIALS.X.std()))
    assert np.abs(answers(dataset(X=TRIALS.X * np.float32(scale)), recipe) - answers(DATA, recipe)).mean() < 0.03


@each_recipe
def test_dead_and_copied_channels_a_flat_trial_and_an_untrained_class_do_no_harm(recipe):
    X, y = TRIALS.X.copy(), TRIALS.y.copy()
    X[:, 0], X[:, 1], X[[3, -1]] = 0, X[:, 2], 0
    y[-5:] = "feet"
    found = answers(dataset(X=X, y=y), recipe)
    assert found.shape == (30, 3) and (found.argmax(1) > 0).all()


def lda():
    return LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5])


def logistic():
    return LogisticRegression(class_weight="balanced")


def welch(X):
    hz, power = signal.welch(X, 64, nperseg=64)
    bands = [(hz >= low) & (hz < high) for low, high in ((1, 4), (4, 8), (8, 13), (13, 30), (30, 32))]
    return np.log(np.concatenate([power[..., band].mean(-1) for band in bands], 1))


def hudgins(X):
    slope = np.diff(X)
    crossings = [(np.diff(np.sign(each)) != 0).sum(-1) for each in (X, slope)]
    return np.concatenate([np.log(abs(X).mean(-1)), np.log(abs(slope).sum(-1)), *crossings], 1)


def moments(X):
    return np.concatenate([X.mean(-1), X.std(-1), stats.skew(X, -1), stats.kurtosis(X, -1)], 1)


LIBRARIES = {
    "csp": lambda: make_pipeline(Covariances("oas"), CSP(6), lda()),
    "mdm": lambda: make_pipeline(Covariances("oas"), MDM()),
    "tangent_space": lambda: make_pipeline(Covariances("oas"), TangentSpace(), logistic()),
    "xdawn": lambda: make_pipeline(
        XdawnCovariances(4, estimator="oas", xdawn_estimator="oas"), TangentSpace(), logistic()
    ),
    "band_power": lambda: make_pipeline(FunctionTransformer(welch), lda()),
    "hudgins": lambda: make_pipeline(FunctionTransformer(hudgins), lda()),
    "moments": lambda: make_pipeline(FunctionTransformer(moments), lda()),
}


@pytest.mark.parametrize("name", LIBRARIES)
def test_it_gives_the_probabilities_of_the_librarys_pipeline(name):
    X, known = TRIALS.X.astype(float), DATA.subject < 5
    expected = LIBRARIES[name]().fit(X[known], TRIALS.y[known]).predict_proba(X[~known])
    assert expected.std(0).min() > 0.05
    np.testing.assert_allclose(answers(DATA, BaselineConfig(encoder=name)), expected, atol=0.02)


def test_many_channels_take_the_log_euclidean_metric():
    trials = simulate(subjects=6, trials=8, channels=33, samples=128, effect=1.0, shift=0.2)
    data, X = dataset(trials), trials.X.astype(float)
    theirs = make_pipeline(Covariances("oas"), MDM("logeuclid")).fit(X[:40], trials.y[:40])
    np.testing.assert_allclose(answers(data, BaselineConfig(encoder="mdm")), theirs.predict_proba(X[40:]), atol=0.01)
    assert "log-Euclidean minimum distance to the mean" in [each.name for each in baselines_for(data, "all")]


@pytest.mark.parametrize("shares", [[0.7, 0.2, 0.1], [0.8, 0.2]])
def test_the_solvers_are_scikit_learns_with_unequal_classes(shares):
    rng, equal = np.random.default_rng(0), [1 / len(shares)] * len(shares)
    label = rng.choice(len(shares), 200, p=shares)
    z = (rng.normal(size=(200, 12)) @ rng.normal(size=(12, 12)) + rng.normal(size=(3, 12))[label]).astype(np.float32)
    for solver, theirs in ((linear.discriminant, lda().set_params(priors=equal)), (linear.logistic, logistic())):
        weight, bias = solver(torch.from_numpy(z), torch.from_numpy(label))
        ours = (torch.from_numpy(z) @ weight.T + bias).softmax(1)
        np.testing.assert_allclose(ours, theirs.fit(z, label).predict_proba(z), atol=0.02)


@pytest.mark.parametrize("width", [5, 80])
def test_the_ridge_is_scikit_learns_at_one_of_its_penalties(width):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(60, width))
    y = 3 + z[:, :2] + rng.normal(size=(60, 2))
    weight, bias = linear.ridge(torch.from_numpy(z), torch.from_numpy(y), np.arange(60) // 10)
    ours = z @ weight.numpy().T + bias.numpy()
    assert any(np.allclose(ours, Ridge(60 * each).fit(z, y).predict(z), atol=1e-4) for each in linear.RIDGES[:-2])


def test_canonical_correlation_finds_close_rates_and_is_scikit_learns():
    rng, rates, time = np.random.default_rng(0), 8 + 0.2 * np.arange(6), np.arange(256) / 128
    y = np.tile(np.arange(6), 36)
    wave = np.sin(2 * np.pi * (rates[y, None] * time + rng.random((len(y), 1))))
    X = (rng.normal(size=(len(y), 4, 256)) + rng.normal(size=(4, 1)) * wave[:, None]).astype(np.float32)
    data, recipe = dataset(Trials(X, y, np.arange(len(y)) // 36, sfreq=128)), BaselineConfig(encoder="cca")
    assert (answers(data, recipe).argmax(1) == y[-36:]).mean() > 0.9
    cca = recipe.fitted(data, FOLD, 0, None).encoder
    np.testing.assert_allclose(cca.rates, rates, atol=0.11)
    waves = np.stack([f(2 * np.pi * float(cca.rates[0]) * h * time) for f in (np.sin, np.cos) for h in (1, 2)], 1)
    expected = np.corrcoef(*(side[:, 0] for side in CCA(1).fit_transform(X[0].T, waves)))[0, 1]
    assert cca.feature_vector(cca.features(torch.from_numpy(X[:1])))[0, 0] == pytest.approx(expected, abs=1e-3)


def test_each_level_adds_to_the_one_before_and_a_list_of_values_gets_what_suits_it():
    cheap, every, thorough = (
        [each.name for each in baselines_for(DATA, level)] for level in ("cheap", "all", "thorough")
    )
    assert set(cheap) < set(every) and thorough == [*every, "EEGNet"] and len(set(every)) == len(list(baselines))
    assert {each.kind for each in baselines_for(DATA, "thorough")} == {"baseline"}
    assert {each.encoder for each in baselines_for(dataset(X=TRIALS.X[..., :5]), "all")} >= {
        "moments",
        "windowed_means",
    }
    assert "SPoC + ridge" in [each.name for each in baselines_for(VALUES, "cheap")]


@pytest.mark.parametrize("name", list(baselines))
def test_the_manual_lists_it(name):
    manual = (Path(__file__).parents[3] / "docs/extending.md").read_text(encoding="utf-8")
    (row,) = (line.split("|") for line in manual.splitlines() if line.startswith(f"| `{name}` |"))
    baseline, (cheap, values, trials) = baselines[name], (cell.strip() for cell in row[3:6])
    assert (bool(cheap), not values, trials) == (baseline.cheap, baseline.classes_only, f"{baseline.most_trials:,}")
