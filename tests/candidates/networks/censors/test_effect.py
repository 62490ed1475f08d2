"""Every censor, trained for real, against a probe from scikit-learn on trials that training never saw."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.loop import train
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate

SUBJECTS, TRIALS = 6, 160
CHANCE = 1 / SUBJECTS


@cache
def dataset():
    return Dataset.of(simulate(subjects=SUBJECTS, trials=TRIALS, channels=6, samples=64, sfreq=64.0, effect=2.0))


def outcome(**censoring):
    """The task accuracy and the latents of each subject's later trials, and the subjects of those."""
    data = dataset()
    later = np.arange(len(data.X)) % TRIALS >= TRIALS // 2
    config = Config.parse({"encoder": "log_power", "epochs": 30, "learning_rate": 3e-3} | censoring)
    earlier = replace(data, subject=np.where(later, -1, data.subject))
    inputs = train(earlier, config, Fold(0, tuple(range(SUBJECTS))), 0, torch.device("cpu")).inputs
    z = inputs.latents(torch.from_numpy(np.flatnonzero(later)))
    return np.mean(inputs.network.classifier(z).argmax(1).numpy() == data.target[later]), z.numpy(), data.subject[later]


def margin(z, subject):
    probe = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)).fit(z[::2], subject[::2])
    return probe.score(z[1::2], subject[1::2]) - CHANCE


@pytest.fixture(scope="module")
def uncensored():
    accuracy, z, subject = outcome()
    assert accuracy > 0.85 and margin(z, subject) > 0.6
    return accuracy, z, subject


def strengths(name):
    """The inside of the default range, likeliest first."""
    return np.geomspace(*censors[name].strengths, 7)[[3, 4, 2, 5]]


@pytest.mark.parametrize("mode", ["marginal", "conditional"])
@pytest.mark.parametrize("name", list(censors))
def test_some_strength_halves_the_probes_margin_for_at_most_five_points(name, mode, uncensored):
    accuracy, revealed = uncensored[0], margin(*uncensored[1:])
    tried = {}
    for strength in strengths(name):
        censored, z, subject = outcome(censor=name, mode=mode, strength=strength)
        tried[strength] = censored, margin(z, subject)
        if censored >= accuracy - 0.05 and tried[strength][1] <= revealed / 2:
            return
    pytest.fail(f"(accuracy, margin) is {accuracy, revealed} uncensored, and by strength {tried}")


@pytest.mark.parametrize("name", list(censors))
def test_in_complementary_mode_the_first_half_loses_the_subject_and_the_second_keeps_it(name, uncensored):
    def margins(z, subject):
        return [margin(half, subject) for half in np.split(z, 2, axis=1)]

    before, tried = margins(*uncensored[1:]), {}
    for strength in strengths(name):
        first, second = tried[strength] = margins(*outcome(censor=name, mode="complementary", strength=strength)[1:])
        if first <= before[0] / 2 and second >= before[1]:
            return
    pytest.fail(f"The halves' margins are {before} uncensored, and by strength {tried}")
