"""Networks and their censors on continuous targets, and on columns of the table."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.censors.censor import MODES, Censor
from autotransfer.candidates.networks.censors.nuisance import levels
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.probe import nuisance_probes
from autotransfer.errors import InputError
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.trials import Trials

RNG = np.random.default_rng(0)
PEOPLE, EACH = 40, 12
SUBJECT = np.repeat(np.arange(PEOPLE), EACH)
FOLD = Fold(0, tuple(range(28)), (28, 29), tuple(range(30, 40)))
TESTED = SUBJECT >= 30
AGE = RNG.uniform(20, 80, PEOPLE)[SUBJECT]


def trials(y, *log_gains, **others):
    """Noise whose channels have these gains."""
    X = np.random.default_rng(1).normal(size=(len(y), len(log_gains), 32)) * np.exp(np.stack(log_gains, 1))[..., None]
    return Trials(X.astype(np.float32), y, SUBJECT, sfreq=32, **others)


def fit(data, **config):
    config = {"encoder": "time_domain", "encoder_options": {"latent": 8}, "learning_rate": 0.01, "epochs": 1} | config
    outcome = run_fit(data, Fit("validate", Config.parse(config), FOLD, 0, probed=True))
    assert outcome.error is None
    return outcome


SIZE = RNG.normal(size=(len(SUBJECT), 2))
COLUMNS = {"site": np.array(["a", "b", "", "c"])[SUBJECT % 4], "age": np.where(SUBJECT % 7, AGE, np.nan)}
VALUES = trials([1e4, 0] + [100, 1e-3] * SIZE, *(0.5 * SIZE.T), AGE / 50, task="regression", columns=COLUMNS)


@pytest.mark.parametrize(
    "config",
    [{}, {"checkpoint": "best_accuracy"}, {"evolution": "langevin", "evolution_options": {"steps": 1}}],
    ids=["plain", "best", "evolved"],
)
def test_a_network_learns_values_of_any_size(config):
    outcome = fit(Dataset.of(VALUES), epochs=20, **config)
    error = np.abs(outcome.arrays["test"] - VALUES.y[TESTED]).mean(0)
    assert (error < 0.5 * np.array([100, 1e-3])).all() and outcome.metrics["train_accuracy"] > 0.4


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("censor", list(censors))
def test_every_censor_and_mode_acts_on_values_and_on_several_columns_with_gaps(censor, mode):
    for data in (Dataset.of(VALUES), Dataset.of(VALUES, ("site", "age"))):
        censored, twin = fit(data, censor=censor, mode=mode), fit(data, censor=censor, mode=mode, strength=0)
        assert np.isfinite(censored.curves["penalty"]).all()
        assert not np.array_equal(censored.arrays["test"], twin.arrays["test"])


@pytest.mark.parametrize("setting", [{"policy": "dada"}, {"class_ratio": 2}, {"encoder": "xdawn"}])
def test_what_only_classes_have_is_named(setting):
    with pytest.raises(InputError, match="needs classes"):
        Config.parse(setting).check(Dataset.of(VALUES))


def test_conditional_mode_leaves_alone_what_the_target_explains():
    """Two people differ in their target, within one band of it, and the latent is just that target."""
    who = torch.arange(200) % 2
    values = (who + 0.3 * torch.randn(200, generator=torch.Generator().manual_seed(0)))[:, None]
    z = values + 0.1 * torch.randn(200, 4, generator=torch.Generator().manual_seed(1))
    censor = Censor("coral", "conditional", {}, latent=4, subjects=2, classes=1, critic_steps=1, device="cpu")
    assert censor(z, who, who * 0, values) < 0.02 < 1 < censor(z, who, who * 0)


def test_a_trial_without_a_value_takes_no_part():
    z, site = torch.randn(30, 3, generator=torch.Generator().manual_seed(0)), torch.arange(30) % 3 - 1
    censor = Censor("mmd", "marginal", {}, latent=3, subjects=2, classes=1, critic_steps=1, device="cpu")
    assert censor(z, site, site * 0) == censor(z[site >= 0], site[site >= 0], site[site >= 0] * 0)


def test_levels_of_groups_quantities_and_gaps():
    assert levels(np.array(["b", "", "a"])).tolist() == [1, -1, 0]
    assert levels(np.array([7.0, np.nan, 2.0])).tolist() == [1, -1, 0]
    assert levels(np.arange(60.0)).tolist() == [0] * 20 + [1] * 20 + [2] * 20


@pytest.mark.parametrize("kind", ["site", "age"])
def test_censoring_a_confound_serves_people_who_lack_it_and_hides_it_from_the_probe(kind):
    label = SUBJECT % 2
    confound = np.where(TESTED, SUBJECT // 2 % 2, np.where(SUBJECT % 7 < 1, 1 - label, label))
    confound = confound if kind == "site" else confound + AGE / 200
    planted = trials(label, 0.35 * label, 1.0 * confound, columns={kind: confound})
    data = Dataset.of(planted, (kind,))
    twin, censored = (fit(data, epochs=30, censor="mmd", mode="conditional", strength=each) for each in (0, 30))
    before, after = ((each.arrays["test"].argmax(1) == label[TESTED]).mean() for each in (twin, censored))
    assert after > before + 0.08
    assert censored.metrics[f"probe/{kind}"] < twin.metrics[f"probe/{kind}"] - 0.05


def test_the_probe_finds_a_site_neither_through_the_class_nor_through_the_person():
    label = SUBJECT % 2
    site = np.where(SUBJECT % 5, label, 1 - label)
    data, rows = Dataset.of(trials(label, 0 * AGE, columns={"site": site}), ("site",)), np.arange(len(label))
    rng, found = np.random.default_rng(0), []
    for effect in [0] * 8 + [5]:
        z = rng.normal(size=(PEOPLE, 30))[SUBJECT] + 0.1 * rng.normal(size=(len(rows), 30))
        z[:, 0] += 10 * label
        z[:, 1:9] += effect * site[:, None]
        found.append(nuisance_probes(data, rows, torch.from_numpy(z).float(), 0))
    assert np.mean([each["probe/site"] for each in found[:-1]]) == pytest.approx(0.5, abs=0.08)
    assert found[-1] == {"probe/site": pytest.approx(1, abs=0.05), "probe_chance/site": 0.5}


class OnlyRows:
    """Trials that can be read only a few at a time, as those of a store."""

    def __init__(self, X):
        self._X, self.shape, self.nbytes = X, X.shape, X.nbytes

    def __len__(self):
        return len(self._X)

    def __getitem__(self, rows):
        return self._X[rows]


@pytest.mark.parametrize("encoder", ["time_domain", "eegnet"])
def test_a_network_streams_its_batches_from_a_lazy_signal(encoder):
    data, config = Dataset.of(VALUES), {"encoder": encoder, "encoder_options": {}}
    lazy = replace(data, X=OnlyRows(data.X), key=f"lazy {encoder}")
    np.testing.assert_array_equal(fit(lazy, **config).arrays["test"], fit(data, **config).arrays["test"])


def test_the_probe_is_at_chance_where_people_differ_in_their_classes_and_not_in_the_site():
    rng, label = np.random.default_rng(0), np.arange(len(SUBJECT)) % 2
    site = np.where(rng.random(len(label)) < 0.85, label, 1 - label)
    data = Dataset.of(trials(label, 0 * AGE, columns={"site": site}), ("site",))
    z = rng.normal(size=(PEOPLE, 2, 30))[SUBJECT, label] + 3 * label[:, None] + 0.3 * rng.normal(size=(len(label), 30))
    found = nuisance_probes(data, np.arange(len(label)), torch.from_numpy(z).float(), 0)
    assert found["probe/site"] == pytest.approx(0.5, abs=0.08)
