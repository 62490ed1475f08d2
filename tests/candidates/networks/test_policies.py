from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy

from autotransfer import InputError
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.loop import train
from autotransfer.candidates.networks.policies import policies
from autotransfer.candidates.networks.policies.learner import PolicyLearner, set_aside
from autotransfer.models.decoders.network import Network
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate
from autotransfer.trials.trials import Trials

SURROGATE, SCALE, DROPOUT = "fourier_surrogate", "amplitude_scale", "channel_dropout"
TRIALS = simulate(subjects=6, trials=16, channels=3, samples=32)
DATA, FOLD = Dataset.of(TRIALS), Fold(0, (0, 1, 2, 3), (4,), (5,))


class Wave(NamedTuple):
    """A class: a wave of 8 Hz on four channels, of which up to `flat` are dead."""

    locked: bool = False
    amplitude: tuple[float, float] = (0.5, 2)
    flat: int = 0


def waves(classes, seed):
    rng = np.random.default_rng(seed)
    label = np.arange(8 * 80 * len(classes)) % len(classes)
    x = 0.2 * rng.normal(size=(len(label), 4, 32))
    for trial, wave in zip(x, (classes[c] for c in label), strict=True):
        phase = 0 if wave.locked else rng.uniform(0, 2 * np.pi)
        trial += rng.uniform(*wave.amplitude) * np.sin(2 * np.pi * 8 * np.arange(32) / 64 + phase)
        if wave.flat:
            trial[rng.permutation(4)[: rng.integers(1, wave.flat + 1)]] = 0
    return Dataset.of(Trials(x.astype(np.float32), label, np.arange(len(label)) * 8 // len(label), sfreq=64))


def learnt(policy, classes, augmentations, measure="probability", seed=0):
    """Each group's `measure` of two augmentations. Probabilities start at 0.19 of 0.38, and magnitudes at 0.58."""
    recipe = {"encoder_options": {"temporal_filters": 4, "dropout": 0}, "batch_size": 64, "learning_rate": 0.01}
    options = {"augmentations": augmentations, "search_epochs": 10}
    config = Config.parse(recipe | {"policy": policy, "policy_options": options, "epochs": 1})
    metrics = train(waves(classes, seed), config, Fold(0, tuple(range(8))), seed).metrics
    groups = range(len(classes)) if policy == "cadda" else ["all"]
    return [[metrics[f"policy/{group}/{name}/{measure}"] for name in augmentations] for group in groups]


@pytest.mark.parametrize(
    ("classes", "augmentations"),
    [
        ([Wave(locked=True), Wave()], [SURROGATE, SCALE]),
        ([Wave(amplitude=(0.95, 1)), Wave(amplitude=(1.2, 1.25))], [SCALE, SURROGATE]),
    ],
    ids=["classes differ in phase", "classes differ in amplitude"],
)
def test_dada_drops_the_augmentation_that_destroys_the_class(classes, augmentations):
    ((destroying, keeping),) = learnt("dada", classes, augmentations)
    assert destroying < 0.1 and keeping > 2 * destroying


def test_dada_weakens_an_augmentation_that_destroys_the_class_only_when_strong():
    far_apart = [Wave(amplitude=(0.6, 0.8)), Wave(amplitude=(1.2, 1.6))]
    ((destroying, keeping),) = learnt("dada", far_apart, [SCALE, SURROGATE], "magnitude")
    assert destroying < 0.35 and keeping > 0.45


def test_cadda_finds_out_for_each_class():
    # Random phases turn the first class into the last, and dead channels the second.
    locked, whole, _ = learnt("cadda", [Wave(locked=True, flat=2), Wave(), Wave(flat=2)], [SURROGATE, DROPOUT])
    assert locked[0] < 0.1 and locked[1] > 2 * locked[0]
    assert whole[1] < 0.1 and whole[0] > 2 * whole[1]


def fit(data=DATA, fold=FOLD, seconds=np.inf, **recipe):
    config = Config.parse({"encoder": "waveform", "epochs": 2, "batch_size": 16, "policy": "cadda"} | recipe)
    return train(data, config, fold, 0, seconds=seconds)


def test_the_subjects_that_score_a_fit_do_not_touch_its_policy():
    scoring = DATA.subject >= 4
    other = replace(TRIALS, X=np.where(scoring[:, None, None], -3 * TRIALS.X[::-1], TRIALS.X))
    assert fit(Dataset.of(other)).metrics == fit().metrics != fit(fold=Fold(0, (0, 1, 2, 4))).metrics


def test_the_final_network_trains_on_every_training_subject_with_the_policy():
    trained = fit()
    assert trained.rows.tolist() == DATA.rows_of(FOLD.train).tolist()
    assert trained.curves["train_loss"] != fit(policy=None).curves["train_loss"]


def test_a_censored_config_learns_its_twins_policy():
    assert fit(censor="mmd", strength=10).metrics == fit().metrics


def test_a_policy_search_that_runs_out_of_time_marks_the_fit():
    assert fit(epochs=1, policy_options={"search_epochs": 3}, seconds=1e-9).metrics["shortened"] == 1


def test_subjects_are_set_aside_whole_and_cover_the_labels():
    data = replace(DATA, target=DATA.subject % 2)
    for seed in range(10):
        kept, aside = set_aside(data, np.arange(len(data.X)), 1 / 3, np.random.default_rng(seed))
        assert not set(data.subject[kept]) & set(data.subject[aside])
        assert len(kept) == 2 * len(aside) and set(data.target[aside]) == {0, 1}


def test_trials_are_changed_as_often_as_the_metrics_say():
    torch.manual_seed(0)
    policy = policies["cadda"](policies["cadda"].Options(augmentations=SCALE), 2, 128)
    policy.use_logits.data[:, 0] = torch.tensor([-2.0, 2.0])
    label, x = torch.arange(4000) % 2, torch.ones(4000, 1, 2)
    changed = (policy(x, label) != x).any(2)[:, 0].float()
    for group in (0, 1):
        expected = policy.metrics()[f"policy/{group}/{SCALE}/probability"]
        assert changed[label == group].mean().item() == pytest.approx(expected, abs=0.03)


def test_the_finite_difference_is_each_trials_gradient_along_the_direction():
    torch.manual_seed(0)
    network = Network(Config(encoder="waveform"), DATA.signal, 2).eval()
    network.gain.fill_(DATA.power.mean() ** -0.5)
    inputs, rows = Inputs(DATA, network), np.arange(6)
    policy = policies["dada"](policies["dada"].Options(), 2, 128)
    learner = PolicyLearner(policy, inputs, torch.ones(2), DATA.target, rows, rows + 40)
    direction = learner.direction()
    features, label = (
        network.encoder.features(inputs.scaled(torch.from_numpy(rows))),
        torch.from_numpy(DATA.target[rows]),
    )
    losses = cross_entropy(network.classifier(network.encoder(features)), label, reduction="none")
    each = [torch.autograd.grad(loss, list(network.parameters()), retain_graph=True) for loss in losses]
    exact = [sum((one * other).sum() for one, other in zip(trial, direction, strict=True)) for trial in each]
    torch.testing.assert_close(learner.slopes(features, label, direction), torch.stack(exact), atol=2e-3, rtol=0.01)


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"policy": "dadda"}, "dada"),
        ({"policy_options": {"augmentations": "time_shift, bandstop"}}, "band_stop"),
        ({"policy_options": {"aside": 1}}, "aside is 1"),
        ({"fold": Fold(0, (0,))}, "at least 2"),
    ],
)
def test_mistakes_are_named(recipe, message):
    with pytest.raises(InputError, match=message):
        fit(**recipe)
