import pytest
import torch

from autotransfer.errors import InputError
from tests.candidates.networks.censors.batch import LATENT, batch, censor


def test_complementary_is_the_first_half_less_the_second():
    z, subject, label = batch()
    first, second = (
        censor("mmd", "marginal", latent=part.shape[1])(part, subject, label) for part in z.split([3, 4], 1)
    )
    torch.testing.assert_close(censor("mmd", "complementary")(z, subject, label), first - second)


def test_both_critics_of_complementary_mode_look_for_the_subject():
    z, subject, label = batch(dtype=torch.float32)
    found = []
    for half in (torch.arange(LATENT) < 3, torch.arange(LATENT) >= 3):
        found.append(censor("adversarial", "complementary", critic_steps=20)(z * half, subject, label))
    assert found[0] > 0.3 and found[1] < -0.3


@pytest.mark.parametrize("name", ["mmd", "pairwise_mmd"])
def test_conditional_mode_allows_what_the_class_implies(name):
    _, subject, label = batch([[240, 40], [40, 240]])
    z = torch.randn(len(label), LATENT, generator=torch.Generator().manual_seed(0)) + 3 * label[:, None]
    assert censor(name, "marginal")(z, subject, label) > 0.05
    assert abs(censor(name, "conditional")(z, subject, label)) < 0.015


def test_more_critic_steps_are_more_updates_on_the_same_batch():
    z, subject, label = batch(dtype=torch.float32)
    one = censor("density_ratio", "marginal")
    penalties = [one(z, subject, label) for _ in range(4)]
    assert penalties[-1] > penalties[0]
    torch.testing.assert_close(censor("density_ratio", "marginal", critic_steps=4)(z, subject, label), penalties[-1])


def test_critic_and_encoder_get_only_their_own_gradients():
    z, subject, label = batch(dtype=torch.float32)
    made = censor("adversarial", "marginal")
    penalty = made(z, subject, label)
    assert z.grad is None
    penalty.backward()
    assert z.grad.any()
    assert all(weight.grad is None for weight in made.measures[0].parameters())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("mdd", "marginal"), "mmd"),
        (("mmd", "conditonal"), "conditional"),
        (("mige", "marginal", {"gama": 0.1}), "gamma"),
        (("mige", "marginal", {"gamma": 0}), "gamma is 0"),
        (("mige", "marginal", {"score_estimator": "kde"}), "tikhonov"),
        (("mmd", "complementary", {}, 1), "one feature"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        censor(*arguments)
