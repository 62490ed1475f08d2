import pytest

from autotransfer import load
from autotransfer.candidates.fit import run_fit
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process


@pytest.mark.slow
def test_it_tries_both_dynamics_with_and_without_a_censor_and_ends_with_a_model(tmp_path):
    trials, fits = simulate(subjects=4, trials=12, channels=2, samples=32), []

    def fit(data, one):
        fits.append(one)
        return run_fit(data, one)

    summary = search_in_process(trials, tmp_path / "run", fit=fit, space="robust", folds=3, epochs=1)

    tried = {(one.config.evolution, one.config.censored) for one in fits if one.config.kind == "network"}
    assert tried >= {(name, censored) for name in ("langevin", "hamiltonian") for censored in (True, False)}
    assert summary["fits"]["failed"] == 0 and all(one.corrupted for one in fits)
    assert load(tmp_path / "run").predict(trials.X).shape == (48,)
