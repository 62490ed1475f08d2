from dataclasses import replace

import numpy as np
import pytest

from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate

TRIALS = simulate(subjects=14, trials=24)
DATA = Dataset.of(replace(TRIALS, session=np.arange(len(TRIALS)) % 2))


def predictions(data=DATA, **recipe):
    config = Config.parse({"encoder": "covariance", "epochs": 2, "batch_size": 48} | recipe)
    return run_fit(data, Fit("validate", config, Fold(0, tuple(range(12)), (12,), (13,)), 0)).arrays["test"]


@pytest.mark.parametrize(
    "censoring",
    [{"censor": name} for name in censors] + [{"censor": "adversarial", "projection": True, "nuisance": "session"}],
)
def test_a_censor_of_strength_0_predicts_what_its_twin_does(censoring):
    np.testing.assert_allclose(predictions(strength=0, **censoring), predictions(), atol=1e-6)


def test_a_censor_of_any_other_strength_does_not():
    assert np.abs(predictions(censor="mmd", strength=10) - predictions()).max() > 1e-3


def test_the_nuisance_auto_is_the_session_where_there_are_sessions_and_else_the_subject():
    auto, session, subject = (predictions(censor="mmd", nuisance=name) for name in ("auto", "session", "subject"))
    assert np.array_equal(auto, session) and not np.array_equal(auto, subject)
    plain = Dataset.of(replace(TRIALS, session=None))
    Config(censor="mmd", nuisance="auto").check(plain)
    assert np.array_equal(predictions(plain, censor="mmd", nuisance="auto"), predictions(plain, censor="mmd"))
