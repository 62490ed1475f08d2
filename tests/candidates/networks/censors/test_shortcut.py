import numpy as np
import pytest

from autotransfer.candidates.networks.censors.shortcut import censoring_may_help, shortcut_strength


def trials(counts):
    """Labels and subjects, as text, from each subject's number of trials of each class."""
    subject, label = np.nonzero(counts)
    repeats = np.array(counts)[subject, label]
    return np.repeat(label, repeats).astype(str), np.repeat(subject, repeats).astype(str)


@pytest.mark.parametrize(
    ("counts", "strength", "helps"),
    [
        pytest.param([[30, 30]] * 6, 0, False, id="balanced"),
        pytest.param([[90, 10]] * 6, 0, False, id="a class that is rare in everyone"),
        pytest.param([[33, 27], [27, 33]] * 3, 0.1, False, id="nearly balanced"),
        pytest.param([[30, 10], [10, 30]] * 3, 0.5, True, id="3:1"),
        pytest.param([[300, 10], [100, 30]] * 3, 0.5, True, id="3:1 on top of a rare class"),
        pytest.param(18 * np.eye(3, dtype=int) + 2, 0.75, True, id="three classes"),
        pytest.param(18 * np.eye(6, dtype=int) + 2, 0.6, False, id="six classes"),
        pytest.param([[20, 0], [0, 20]] * 3, 1, False, id="one label a person"),
        pytest.param([[20]] * 3, 0, False, id="one class"),
    ],
)
def test_the_regime_is_read_from_the_class_shares(counts, strength, helps):
    assert shortcut_strength(*trials(counts)) == pytest.approx(strength)
    assert censoring_may_help(*trials(counts)) is helps


def test_few_trials_with_random_labels_are_rarely_taken_for_a_shortcut():
    rng, subject = np.random.default_rng(0), np.arange(160) // 8
    assert np.mean([censoring_may_help(rng.integers(2, size=160), subject) for _ in range(200)]) < 0.05
