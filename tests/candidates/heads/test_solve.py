"""Exact heads against their definition written as loops, and on awkward data."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from autotransfer import InputError
from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.candidates.heads.config import CENSOR, HeadConfig
from autotransfer.candidates.heads.mirror import opposite_channels
from autotransfer.candidates.heads.moments import Moments, Sums
from autotransfer.candidates.heads.solve import solve
from autotransfer.features.base import encoders
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate
from autotransfer.trials.tasks import balanced_accuracy

TRIALS = simulate(subjects=10, trials=40, channels=4, samples=64, sfreq=64, effect=2, shift=0.5)
FOLD = Fold(0, tuple(range(6)), (6, 7), (8, 9))


def fitted(trials=TRIALS, **recipe):
    """The outcome, and its balanced accuracy on the test subjects."""
    data = Dataset.of(trials)
    outcome = run_fit(data, Fit("heads", HeadConfig.parse(recipe), FOLD, 0))
    assert outcome.error is None
    return outcome, balanced_accuracy(data.target[data.rows_of(FOLD.test)], outcome.arrays["test"].argmax(1))


def drawn(people, each, seed=0):
    """z = μ_c + b_s + d_sc + e in three dimensions, with B = 4 I, D = I / 4 and W = I."""
    rng = np.random.default_rng(seed)
    subject, label = np.repeat(np.arange(people), 2 * each), np.tile([0, 1], people * each)
    z = np.array([[0, 0, 0], [1, 2, 0]])[label] + 2 * rng.normal(size=(people, 3))[subject]
    z += 0.5 * rng.normal(size=(people, 2, 3))[subject, label] + rng.normal(size=z.shape)
    return torch.tensor(z, dtype=torch.float32), label, subject


def test_the_moments_match_their_definition_written_as_loops():
    z, label, subject = drawn(people=5, each=7)
    found, z = Moments.of(Sums.of(z, label, subject, 2)), z.numpy()
    own = np.array([[z[(subject == s) & (label == c)].mean(0) for c in range(2)] for s in range(5)])
    mu = own.mean(0)
    b = (own - mu).mean(1)
    d = [own[s, c] - mu[c] - b[s] for s in range(5) for c in range(2)]
    e = [z[i] - own[subject[i], label[i]] for i in range(len(z))]
    np.testing.assert_allclose(found.means, mu, atol=1e-5)
    for matrix, rows, count in ((found.within, e, 70), (found.offsets, b, 5), (found.class_offsets, d, 5 * (2 - 1))):
        np.testing.assert_allclose(matrix, sum(np.outer(row, row) for row in rows) / count, atol=1e-4)


def test_the_moments_recover_how_people_were_drawn():
    found = Moments.of(Sums.of(*drawn(people=1500, each=40), 2))
    np.testing.assert_allclose(found.within, np.eye(3), atol=0.03)
    np.testing.assert_allclose(found.offsets, 4 * np.eye(3), atol=0.5)
    np.testing.assert_allclose(found.class_offsets, np.eye(3) / 4, atol=0.06)


def test_the_sums_of_two_groups_join_to_those_of_both():
    z, label, subject = drawn(people=6, each=5)
    parts = [Sums.of(z[rows], label[rows], subject[rows], 2) for rows in (subject < 2, subject >= 2)]
    for name, whole in vars(Sums.of(z, label, subject, 2)).items():
        torch.testing.assert_close(getattr(Sums.joined(parts), name), whole, atol=1e-4, rtol=1e-5)


def test_the_discriminant_is_scikit_learns_when_it_is_given_the_pooled_covariance():
    z, label, subject = drawn(people=8, each=10)
    moments = Moments.of(Sums.of(z, label, subject, 2))
    # With two classes, the spread of people's class means about μ is B + D / 2.
    weight, bias = moments.discriminant(moments.covariance(class_offsets=0.5), 0)
    theirs = LinearDiscriminantAnalysis("lsqr").fit(z.numpy(), label).predict_proba(z.numpy())
    np.testing.assert_allclose((z @ weight.T + bias).softmax(1), theirs, atol=1e-4)


@pytest.mark.parametrize("mode", ["marginal", "conditional"])
def test_a_censor_of_strength_0_is_its_twin_and_a_strong_one_hides_the_subject(mode):
    def spread_of_people(strength):
        config, data = HeadConfig.parse({"censor": CENSOR, "mode": mode, "strength": strength}), Dataset.of(TRIALS)
        solution = solve(data, config, FOLD, 0)
        score = solution.scores(np.arange(len(TRIALS))).diff()[:, 0].numpy()
        return np.std([score[data.subject == person].mean() for person in range(8)]) / score.std()

    np.testing.assert_array_equal(
        fitted(censor=CENSOR, mode=mode, strength=0)[0].arrays["test"], fitted()[0].arrays["test"]
    )
    assert spread_of_people(100) < spread_of_people(0) / 2


@pytest.mark.parametrize("encoder", ["covariance", "xdawn", "flicker"])
def test_nothing_of_the_test_subjects_reaches_the_head(encoder):
    tested = TRIALS.subject > "S08"
    X, y = np.where(tested[:, None, None], 3 * TRIALS.X[::-1], TRIALS.X), np.where(tested, "left", TRIALS.y)
    first, second = (
        solve(Dataset.of(trials), HeadConfig.parse({"encoder": encoder}), FOLD, 0)
        for trials in (TRIALS, replace(TRIALS, X=X, y=y))
    )
    torch.testing.assert_close(first.head.state_dict(), second.head.state_dict(), atol=0, rtol=0)
    torch.testing.assert_close(first.inner, second.inner, atol=0, rtol=0)


@pytest.mark.parametrize("encoder", ["xdawn", "flicker"])
def test_features_that_learn_from_labels_do_not_flatter_the_inner_folds(encoder):
    noise = simulate(subjects=10, trials=30, channels=16, samples=64, sfreq=64, effect=0)
    data = Dataset.of(noise)
    inner, rows = solve(data, HeadConfig.parse({"encoder": encoder}), FOLD, 0).inner, data.rows_of(FOLD.train)
    assert balanced_accuracy(data.target[rows], inner.numpy()[rows].argmax(1)) == pytest.approx(0.5, abs=0.11)


def without(keep):
    return TRIALS.take(keep | (TRIALS.subject > "S08"))


POSITION, IS_LEFT = np.arange(len(TRIALS)) % 40, TRIALS.y == "left"
AWKWARD = {
    "a person lacks a class": without((TRIALS.subject != "S01") | IS_LEFT),
    "one trial of a class": without(IS_LEFT | (np.cumsum(~IS_LEFT) % 20 == 0)),
    "one label a person": without(np.isin(TRIALS.subject, ["S01", "S03", "S05", "S07"]) == IS_LEFT),
    "one in six": without(IS_LEFT | (np.cumsum(~IS_LEFT) % 5 == 0)),
    "a wild trial": replace(
        TRIALS, X=TRIALS.X * np.where(np.arange(len(TRIALS)) == 3, 1e7, 1)[:, None, None].astype("f")
    ),
    "more features than trials": simulate(
        subjects=10, trials=12, channels=24, samples=64, sfreq=64, effect=3, shift=0.2
    ),
}


@pytest.mark.parametrize("trials", AWKWARD.values(), ids=AWKWARD)
def test_it_copes_with(trials):
    assert fitted(trials, encoder="band_power")[1] > 0.75


@pytest.mark.parametrize("name", [name for name in encoders if name != "wavelet_resnet"])
def test_every_encoder_takes_a_head_or_says_why_not(name):
    outcome = run_fit(Dataset.of(TRIALS), Fit("heads", HeadConfig.parse({"encoder": name}), FOLD, 0))
    assert outcome.error is None and np.allclose(outcome.arrays["test"].sum(1), 1)


def test_the_kernel_separates_what_no_plane_can():
    rng = np.random.default_rng(0)
    loud = rng.integers(2, size=(len(TRIALS), 2))
    X = (rng.normal(size=(len(TRIALS), 2, 64)) * (1 + 3 * loud[..., None])).astype("f")
    either = replace(TRIALS, X=X, y=loud.sum(1) % 2, ch_names=None)
    assert fitted(either, encoder="time_domain", kernel=True)[1] > 0.9 > 0.7 > fitted(either, encoder="time_domain")[1]


def test_channels_find_their_mirror_image_by_name():
    assert opposite_channels(["Fc3.", "EEG C4-REF", "Cz", "C3", "FC4", "T9", "T10"]) == (4, 3, 2, 1, 0, 6, 5)
    assert opposite_channels(["EMG1", "EMG2"]) is opposite_channels(["C3", "P3", "Cz"]) is None


@pytest.mark.parametrize(("louder", "mirror"), [([[1, 0], [0, 1]], "swap"), ([[0, 0], [1, 1]], "same")])
def test_the_head_finds_whether_a_mirror_image_swaps_the_labels(louder, mirror):
    # Sixteen pairs and few trials, so that twice the trials are worth much.
    names = [f"{row}{number}" for row in ("F", "FC", "C", "CP") for number in range(1, 9)]
    gains = 1 + 0.04 * np.tile(louder, 16)[IS_LEFT.astype(int), :, None]
    X = np.random.default_rng(0).normal(size=(len(TRIALS), 32, 64)) * gains
    outcome, _ = fitted(replace(TRIALS, X=X.astype("f"), ch_names=tuple(names)), encoder="band_power")
    assert outcome.metrics[f"mirror_{mirror}"] == 1


def test_a_mirror_without_names_is_refused():
    with pytest.raises(InputError, match="C3 and C4"):
        solve(Dataset.of(TRIALS), HeadConfig.parse({"mirror": "swap"}), FOLD, 0)
