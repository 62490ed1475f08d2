from copy import deepcopy

import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy

from autotransfer.candidates.networks.augmentations import AUGMENTATIONS
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.evolution import evolutions
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.step import Step
from autotransfer.features.base import encoders
from autotransfer.models.decoders.network import Network
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.simulate import simulate

DATA = Dataset.of(simulate(subjects=3, trials=8, channels=3, samples=52))
BATCH = torch.arange(24), torch.from_numpy(DATA.target), torch.from_numpy(DATA.subject)
CLASS_WEIGHTS = torch.tensor([0.2, 0.8])
SMALL = {"wavelet_resnet": {"pretrained": False, "size": 8}}


def make_step(**config):
    torch.manual_seed(0)
    network = Network(Config(**config), DATA.signal, 2)
    network.gain.fill_(DATA.power.mean() ** -0.5)
    inputs = Inputs(DATA, network)
    with torch.no_grad():
        network.encoder.calibrate(network.encoder.features(inputs.scaled(BATCH[0])))
    return Step(inputs, network.config, CLASS_WEIGHTS, [3])


def gradients_of(step, strength=1.0):
    """What the optimiser is given in one step."""
    step.optimizer.step = lambda: None
    step(*BATCH, strength)
    return [weight.grad for weight in step.network.parameters() if weight.requires_grad]


def test_an_evolving_step_follows_algorithm_1_written_out():
    rate, beta, label = 0.3, 0.05, BATCH[1]
    options = {"rate": rate, "beta": beta, "gamma": 0, "steps": 3}
    step = make_step(evolution="langevin", evolution_options=options, encoder_options={"dropout": 0})
    network, x = deepcopy(step.network).eval(), step.inputs.scaled(BATCH[0])
    # Without batch statistics the trials are independent, and the weighted mean's gradient gives the sum's exactly.
    step.network.eval()

    clean = torch.autograd.grad(cross_entropy(network(x), label, CLASS_WEIGHTS), list(network.parameters()))
    shifted = deepcopy(network)
    for weight, gradient in zip(shifted.parameters(), clean, strict=True):
        weight.data += beta * gradient
    for judge in (network, shifted, shifted):
        x = x.detach().requires_grad_()
        x = x + rate * torch.autograd.grad(cross_entropy(judge(x), label, reduction="sum"), x)[0]
    evolved = torch.autograd.grad(cross_entropy(network(x.detach()), label, CLASS_WEIGHTS), list(network.parameters()))

    expected = [one + other for one, other in zip(clean, evolved, strict=True)]
    torch.testing.assert_close(gradients_of(step), expected, rtol=1e-3, atol=1e-4)


def test_evolution_keeps_the_balance_of_task_and_penalty_and_does_not_follow_the_penalty():
    shared = {"censor": "coral", "encoder_options": {"dropout": 0}}

    def share_of_penalty(**config):
        strong, none = (gradients_of(make_step(**shared, **config), strength) for strength in (50.0, 0.0))
        return torch.cat([(one - other).flatten() for one, other in zip(strong, none, strict=True)])

    plain = share_of_penalty()
    evolving = share_of_penalty(evolution="langevin", evolution_options={"beta": 0})
    assert (evolving - 2 * plain).norm() < 1e-3 * plain.norm()


@pytest.mark.parametrize(
    ("encoder", "censor"), [*((name, "mmd") for name in encoders), *(("eegnet", name) for name in censors)]
)
@pytest.mark.parametrize("evolution", list(evolutions))
def test_evolution_and_augmentation_go_with_every_encoder_and_censor(encoder, censor, evolution):
    step = make_step(
        encoder=encoder,
        encoder_options=SMALL.get(encoder, {}),
        censor=censor,
        projection=True,
        evolution=evolution,
        evolution_options={"steps": 2},
        augment=dict.fromkeys(AUGMENTATIONS, 0.3),
    )
    learnt = [weight for weight in step.network.parameters() if weight.requires_grad]
    before = deepcopy(learnt)
    assert np.isfinite(step(*BATCH, 1.0).tolist()).all()
    assert all(new.isfinite().all() and not torch.equal(new, old) for new, old in zip(learnt, before, strict=True))


def test_augmentation_reaches_an_encoder_whose_features_are_cached():
    plain, augmented = (
        make_step(encoder="covariance", encoder_options={"noise": 0}, augment=augment)(*BATCH, 1.0)[0]
        for augment in ({}, {"channel_dropout": 1})
    )
    assert abs(plain - augmented) > 1e-3
