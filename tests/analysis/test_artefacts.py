import numpy as np
import pytest

from autotransfer.analysis.explanation.artefacts import artefact_warnings
from autotransfer.analysis.explanation.reliance import reliance
from autotransfer.analysis.explanation.spectrogram import Grid
from autotransfer.trials.positions import scalp_positions

NAMES = ["Fp1", "Fp2", "F7", "F8", "Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2"]
GRID = Grid(128, 64, start=-0.6)
TIME = np.arange(128) / 64 - 0.6


def warnings_for(gains, wave, informative=True):
    """The model is the matched filter of what was planted."""
    rng, subject = np.random.default_rng(0), np.repeat(range(8), 40)
    planted, label = np.outer([gains.get(name, gains.get("rest", 0)) for name in NAMES], wave), np.arange(320) % 2
    X = (rng.normal(size=(320, *planted.shape)) + informative * label[:, None, None] * planted).astype(np.float32)
    scores = np.tensordot(X, planted)
    found = reliance(X, label, subject, np.c_[-scores, scores], GRID)
    return " ".join(artefact_warnings(found, GRID, NAMES, scalp_positions(NAMES)))


def bump(at, hz=0):
    return np.exp(-0.5 * ((TIME - at) / 0.1) ** 2) * np.cos(2 * np.pi * hz * TIME)


@pytest.mark.parametrize("gains", [{"F7": 1, "F8": -1}, {"Fp1": 1, "Fp2": 1}, {"F7": 1.2, "F8": 0.1, "rest": 0.6}])
def test_slow_waves_by_the_eyes_are_warned_of_even_through_the_reference(gains):
    told = warnings_for(gains, bump(0.5))
    assert "eye movements" in told and next(iter(gains)) in told and "before the event" not in told


@pytest.mark.parametrize(
    ("gains", "hz"), [({"Pz": 1, "Cz": 1}, 0), ({"Fp1": 1, "Fp2": 1}, 20), ({"rest": 0.5}, 0)], ids=str
)
def test_slow_waves_elsewhere_and_fast_ones_by_the_eyes_are_not(gains, hz):
    assert not warnings_for(gains, bump(0.5, hz))


@pytest.mark.parametrize("hz", [0, 12])
def test_a_class_that_shows_before_the_event_is_warned_of(hz):
    assert "before the event" in warnings_for({"Cz": 1.5}, bump(-0.35, hz))


def test_a_level_that_lasts_after_the_event_is_not():
    assert not warnings_for({"Cz": 0.7}, TIME > 0.15)


def test_a_model_that_has_learnt_nothing_leans_on_nothing():
    assert not warnings_for({"F7": 1, "F8": -1}, bump(-0.35), informative=False)
