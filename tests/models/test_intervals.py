import numpy as np
import pytest

from autotransfer.models.intervals import fit_intervals, interval


def people(rng, count, trials):
    """Each errs by an offset and a size of their own, and more where the value is large."""
    subject = np.repeat(range(count), trials)
    values = rng.uniform(0, 10, (len(subject), 1))
    errors = rng.normal(size=(count, 1))[subject] + rng.lognormal(0, 0.4, (count, 1))[subject] * rng.normal(
        size=values.shape
    )
    return values + errors * (0.5 + values / 4), values, subject


@pytest.mark.parametrize(("count", "trials"), [(8, 200), (25, 40), (30, 1)])
def test_the_intervals_hold_nine_in_ten_of_new_peoples_values(count, trials):
    rng = np.random.default_rng(0)
    truth, values, _ = people(rng, 2000, 1)
    ends = [interval(fit_intervals(*people(rng, count, trials)), values) for _ in range(60)]
    assert 0.88 <= np.mean([(low <= truth) & (truth <= high) for low, high in ends]) <= 0.93


def test_they_are_wider_where_errors_are_larger():
    low, high = interval(fit_intervals(*people(np.random.default_rng(0), 20, 100)), np.array([[1.0], [9.0]]))
    assert (high - low)[1] > 2 * (high - low)[0]
