"""The printed critics against the divergence paper's Algorithms 1 to 4, written as loops."""

import math

import pytest
import torch
from torch.nn.functional import logsigmoid, one_hot

from autotransfer.candidates.networks.censors.base import Sizes, censors
from autotransfer.candidates.networks.censors.censor import MODES, Censor
from tests.candidates.networks.censors.batch import CLASSES, LATENT, SUBJECTS, batch, censor
from tests.candidates.networks.censors.test_papers import Loops, mean

NAMES = ("adversarial", "density_ratio", "wasserstein")


def printed(name, sizes, hidden=64):
    torch.manual_seed(0)
    return censors[name](sizes, censors[name].Options(critic="mlp", hidden=hidden)).double().eval()


@pytest.fixture(params=[1, CLASSES], ids=["marginal", "conditional"])
def case(request):
    """The loops, the sizes, and each trial's latent beside its one-hot class if there are strata."""
    loops = Loops(request.param > 1)
    inputs = loops.z if request.param == 1 else torch.cat([loops.z, one_hot(torch.tensor(loops.label), CLASSES)], 1)
    return loops, Sizes(LATENT, SUBJECTS, request.param), inputs


def joint_and_product(layers, loops, inputs):
    torch.manual_seed(1)
    shuffled = [loops.subject[i] for i in torch.randperm(len(inputs))]
    named = torch.eye(SUBJECTS)
    return [
        [layers(torch.cat([z, named[s]]))[0] for z, s in zip(inputs, who, strict=True)]
        for who in (loops.subject, shuffled)
    ]


def test_the_adversary_chooses_among_all_subjects(case):
    loops, sizes, inputs = case
    made = printed("adversarial", sizes)
    losses = [-made.critic.layers(z).log_softmax(0)[s] for z, s in zip(inputs, loops.subject, strict=True)]
    loss = mean(mean(losses[i] for i in loops.pool(y)) for y in loops.strata)
    loops.agree(made.critic_loss(loops.z, loops.cells), loss)
    loops.agree(made(loops.z, loops.cells), math.log(SUBJECTS) - loss)


def test_the_density_ratio_is_learnt_against_one_shuffle(case):
    loops, sizes, inputs = case
    made = printed("density_ratio", sizes)
    joint, product = joint_and_product(made.critic.layers, loops, inputs)
    torch.manual_seed(1)
    loss = mean(-logsigmoid(value) for value in joint) + mean(-logsigmoid(-value) for value in product)
    loops.agree(made.critic_loss(loops.z, loops.cells), loss)
    loops.agree(made(loops.z, loops.cells), mean(joint))


def test_the_wasserstein_critic_is_spectrally_normalised(case):
    loops, sizes, inputs = case
    made = printed("wasserstein", sizes)
    joint, product = joint_and_product(made.scorer.layers, loops, inputs)
    torch.manual_seed(1)
    loops.agree(made(loops.z, loops.cells), mean(joint) - mean(product))
    norms = [torch.linalg.matrix_norm(layer.weight, 2).item() for layer in made.scorer.layers[::2]]
    assert norms == pytest.approx([1] * 4, abs=0.1)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("latent", "weights"), [(128, 56_000), (64, 48_000)])
def test_a_width_of_128_gives_the_papers_sizes(name, latent, weights):
    made = printed(name, Sizes(latent, 56, 1), hidden=128)
    assert sum(weight.numel() for weight in made.parameters()) == pytest.approx(weights, rel=0.02)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("mode", MODES[:2])
def test_it_learns_to_find_a_subject_that_is_there(name, mode):
    z, subject, label = batch([[20, 20]] * 4, dtype=torch.float32)
    unrelated = z[torch.randperm(len(z), generator=torch.Generator().manual_seed(0))]
    found, imagined = (
        censor(name, mode, {"critic": "mlp"}, critic_steps=60)(x, subject, label) for x in (z, unrelated)
    )
    assert found > 2 * imagined and found > 0.1


def test_without_standardising_a_smaller_latent_lowers_the_penalty():
    z, subject, label = batch()
    sizes = {"latent": LATENT, "subjects": SUBJECTS, "classes": CLASSES, "critic_steps": 1, "device": "cpu"}
    made = Censor("coral", "marginal", {}, **sizes, standardize=False)
    assert made(z / 10, subject, label) < made(z, subject, label) / 10


def test_a_critic_learning_rate_is_the_size_of_adams_first_step():
    sizes = {"latent": LATENT, "subjects": SUBJECTS, "classes": CLASSES, "critic_steps": 1, "device": "cpu"}
    made = Censor("adversarial", "marginal", {}, **sizes, critic_learning_rate=1e-4)
    made(*batch(dtype=torch.float32))
    assert made.measures[0].critic.heads.weight.abs().max().item() == pytest.approx(1e-4, rel=1e-3)
