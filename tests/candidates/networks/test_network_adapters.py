"""The adapters that change a trained network: the person's own batch statistics, and minimum class confusion."""

import copy
import math
from functools import cache

import numpy as np
import pytest
import torch
from pytest import approx

import autotransfer
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.heads.solve import solve
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.loop import train
from autotransfer.candidates.population import population_of
from autotransfer.features.base import encoders
from autotransfer.models.adapters import batch_statistics, class_confusion
from autotransfer.models.adapters.base import adapters
from autotransfer.models.committee import Committee, Readings
from autotransfer.models.decoders.network import Network
from autotransfer.models.model import Model
from autotransfer.models.person import Guidance, no_labels
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate
from autotransfer.trials.tasks import balanced_accuracy

NAMES = ["batch_statistics", "class_confusion"]
TRIALS = simulate(subjects=5, trials=48, channels=3, samples=64, effect=3)
DATA = Dataset.of(TRIALS)
FOLD = Fold(0, (0, 1, 2), (3,), (4,))
X, LABEL = torch.from_numpy(DATA.X[DATA.subject == 4]), DATA.target[DATA.subject == 4]
SMALL = {"wavelet_resnet": {"pretrained": False, "size": 8}, "cnn1d": {"width": 4}}


@cache
def trained(encoder):
    config = Config.parse({"encoder": encoder, "epochs": 10, "batch_size": 36, "learning_rate": 0.01})
    fit = train(DATA, config, FOLD, 0)
    with torch.no_grad():
        fit.inputs.network.population = population_of(DATA, fit.rows, fit.inputs.latents(torch.from_numpy(fit.rows)))
    return fit.inputs.network


@torch.no_grad()
def adapted(name, committee, seen, scored=None):
    """The adapter's logits of the `scored` trials, by default those that it has seen."""

    def readings(x):
        return Readings(committee.logits(x), torch.empty(len(x), 0), x)

    adapter = adapters[name](committee)
    state = adapter.learn(readings(seen), no_labels(len(seen)))
    return adapter.logits(state, readings(seen if scored is None else scored))


def test_the_statistics_are_those_of_torchs_batch_norms_on_the_persons_trials(monkeypatch):
    monkeypatch.setattr(batch_statistics, "PRIOR_TRIALS", 0)
    committee = Committee([trained("eegnet")])
    reference = copy.deepcopy(trained("eegnet"))
    reference.encoder.norm.train(), reference.encoder.separable_norm.train()
    expected = reference(reference.scale(5 * X)).log_softmax(1)
    torch.testing.assert_close(adapted("batch_statistics", committee, 5 * X), expected, atol=0.02, rtol=0.01)
    assert not committee.logits(5 * X).allclose(expected, atol=0.2)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("encoder", ["power_map", "log_power"])
def test_a_person_whose_electrodes_have_other_gains_is_classified_again(name, encoder):
    committee, x = Committee([trained(encoder)]), X * torch.tensor([4, 1, 0.25])[:, None]
    before, after = (
        balanced_accuracy(LABEL, z.argmax(1).numpy()) for z in (committee.logits(x), adapted(name, committee, x))
    )
    assert after > 0.85 and after > before + 0.15


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("encoder", list(encoders))
def test_any_network_is_adapted_and_left_as_it_was(name, encoder):
    config = Config.parse({"encoder": encoder, "encoder_options": SMALL.get(encoder), "classifier_layers": 1})
    network = Network(config, DATA.signal, 2)
    network.gain.fill_(DATA.power.mean() ** -0.5)
    committee, before = Committee([network]), copy.deepcopy(network.state_dict())
    logits = adapted(name, committee, X[:12])
    assert logits.isfinite().all() and not logits.allclose(committee.logits(X[:12]))
    torch.testing.assert_close(network.state_dict(), before, atol=0, rtol=0)
    assert not any(module.training for module in network.modules())


@pytest.mark.parametrize("name", NAMES)
def test_one_trial_changes_nothing_and_flat_trials_break_nothing(name):
    committee = Committee([trained("log_power"), trained("power_map")])
    torch.testing.assert_close(adapted(name, committee, X[:1], X), committee.logits(X))
    assert adapted(name, committee, torch.zeros_like(X), X).isfinite().all()


@pytest.mark.parametrize("name", NAMES)
def test_of_a_stack_only_the_networks_with_a_say_are_adapted(name):
    head = solve(DATA, HeadConfig.parse({"encoder": "power_map"}), FOLD, 0).head
    decoders = [head, trained("eegnet"), trained("log_power")]
    assert not adapters[name](Committee(decoders, [1, 0, 0])).applies()
    alone = adapted(name, Committee(decoders[2:], [1]), X)
    torch.testing.assert_close(adapted(name, Committee(decoders, [1, 0, 0.5]), X), alone / 2)


@pytest.mark.parametrize("name", NAMES)
def test_a_personal_model_keeps_what_was_learnt_when_it_is_saved(name, tmp_path):
    networks, guidance = [trained("eegnet"), trained("power_map")], Guidance({"unlabelled": {name: 1.0}})
    model = Model(networks, DATA.classes, TRIALS.layout, [], False, guidance)
    model.adapt(2 * X.numpy()).save(tmp_path / "personal")
    found = autotransfer.load(tmp_path / "personal").predict_proba(2 * X[:3].numpy())
    np.testing.assert_allclose(found, adapted(name, model.committee, 2 * X)[:3].softmax(1), atol=1e-5)


def test_the_confusion_matches_its_definition_written_as_loops():
    logits = torch.randn(7, 3, generator=torch.Generator().manual_seed(0))
    p = (logits / class_confusion.TEMPERATURE).softmax(1).numpy()
    weights = [1 + math.exp(sum(q * math.log(q) for q in trial)) for trial in p]
    matrix = np.array(
        [[sum(w * t[a] * t[b] for w, t in zip(weights, p, strict=True)) for b in range(3)] for a in range(3)]
    )
    expected = sum(matrix[a, b] / matrix[a].sum() for a in range(3) for b in range(3) if a != b) / 3
    assert class_confusion.confusion(logits).item() == approx(expected, rel=1e-5)


def test_turning_the_last_layer_lowers_the_confusion():
    committee = Committee([trained("power_map")])
    before, after = (class_confusion.confusion(adapted(name, committee, X)) for name in NAMES)
    assert after < 0.9 * before
