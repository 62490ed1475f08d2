import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from autotransfer.selection.stacking import blend_weights, stack_weights


def members(trials, target_share=0.5):
    """Two honest members, of which the second is three times too sure of itself, and one that guesses."""
    rng = np.random.default_rng(0)
    label = (rng.random(trials) < target_share).astype(int)
    evidence = [label - 0.5 + rng.normal(size=trials) for _ in range(2)]
    odds = np.stack([evidence[0], 3 * evidence[1], rng.normal(size=trials)])
    return np.stack([np.zeros_like(odds), odds], -1), label


@pytest.mark.parametrize("target_share", [0.5, 0.15])
def test_without_a_penalty_the_weights_are_those_of_a_balanced_logistic_regression(target_share):
    logits, label = members(4000, target_share)
    theirs = LogisticRegression(C=1e6, fit_intercept=False, class_weight="balanced").fit(logits[:2, :, 1].T, label)
    np.testing.assert_allclose(stack_weights(logits[:2], label, penalty=0), theirs.coef_[0], atol=0.01)


def test_a_probability_of_four_in_five_is_right_four_times_in_five():
    logits, label = members(20000)
    weights = stack_weights(logits[:, :2000], label[:2000])
    probabilities = softmax(np.tensordot(weights, logits[:, 2000:], 1), axis=1)
    about = np.abs(probabilities.max(1) - 0.8) < 0.05
    assert np.mean(probabilities.argmax(1)[about] == label[2000:][about]) == pytest.approx(0.8, abs=0.025)


def test_values_are_blended_by_the_inverse_of_their_errors_variance():
    rng = np.random.default_rng(0)
    target = rng.normal(size=(20_000, 2)) * [1, 1000]
    values = target + rng.normal(size=(3, *target.shape)) * target.std(0) * np.array([1, 2, 20])[:, None, None]
    assert blend_weights(values, target) == pytest.approx([0.8, 0.2, 0], abs=0.02)
