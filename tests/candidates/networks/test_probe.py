import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score

from autotransfer.candidates.networks.probe import probe


def latents(counts, shift, width=8):
    rng = np.random.default_rng(0)
    subject = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    z = rng.normal(size=(len(subject), width)) + shift * rng.normal(size=(len(counts), width))[subject]
    return torch.from_numpy(z).float(), subject


def test_the_probe_agrees_with_scikit_learns_discriminant():
    z, subject = latents([300] * 5, 0.5)
    expected = cross_val_score(LinearDiscriminantAnalysis(), z.numpy(), subject, cv=4).mean()
    assert 0.4 < expected < 0.9
    assert probe(z, subject, 0) == (pytest.approx(expected, abs=0.02), 0.2)


@pytest.mark.parametrize(("counts", "width"), [([200] * 4, 8), ([3000, 100, 100, 100], 8), ([60] * 4, 500)])
def test_a_latent_without_the_subject_is_at_chance(counts, width):
    accuracy, chance = probe(*latents(counts, 0, width), 0)
    assert chance == 0.25 and accuracy == pytest.approx(chance, abs=0.07)


def test_the_subject_is_found_with_fewer_trials_than_features():
    assert probe(*latents([10] * 4, 0.5, 500), 0)[0] > 0.9


def test_the_subject_cannot_hide_in_a_direction_of_small_variance():
    z, subject = latents([200] * 2, 0)
    z[:, 1] = z[:, 0] + 0.02 * torch.from_numpy(subject)
    assert probe(z, subject, 0)[0] > 0.99


def test_names_scale_and_dead_features_do_not_matter():
    z, subject = latents([50] * 3, 0.5)
    assert probe(torch.cat([1e-6 * z, torch.ones(150, 1)], 1), np.array(["a", "b", "c"])[subject], 3) == pytest.approx(
        probe(z, subject, 3), abs=0.01
    )
    assert probe(torch.ones(150, 4), subject, 0) == pytest.approx((1 / 3, 1 / 3))


def test_subjects_of_one_trial_are_left_out():
    assert probe(*latents([2, 2, 1], 50), 0) == (1.0, 0.5)
    assert probe(*latents([20, 1], 1), 0) == (1.0, 1.0)
