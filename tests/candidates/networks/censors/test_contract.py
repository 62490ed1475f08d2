"""What every registered censor must do, in every mode."""

import itertools
import re
from pathlib import Path

import pytest
import torch

from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.censors.censor import MODES
from tests.candidates.networks.censors.batch import LATENT, batch, censor

UNSEARCHED = [
    ("began", {"decoder": "shared"}),
    ("mige", {"reference": "batch"}),
    ("mige", {"score_estimator": "ssge", "gamma": 1.0}),
    ("mige", {"score_estimator": "tikhonov", "gamma": 1e-6}),
    ("mige", {"gamma": 1e-6}),
    ("pairwise_mmd", {"pairs": "bernoulli"}),
    ("pairwise_mmd", {"pairs": "clique", "clique_size": 2}),
]
MANUAL = Path(__file__).parents[4] / "docs" / "censors.md"


def searched(name):
    """Every combination of the choices that the default space makes, with ranges at their lower end."""
    values = {
        key: spec if isinstance(spec, list) else next(iter(spec.values()))[:1]
        for key, spec in censors[name].search.items()
    }
    return [(name, dict(zip(values, chosen, strict=True))) for chosen in itertools.product(*values.values())]


VARIANTS = [variant for name in censors for variant in searched(name)] + UNSEARCHED
every_variant = pytest.mark.parametrize(
    ("name", "options"), VARIANTS, ids=["-".join([name, *map(str, options.values())]) for name, options in VARIANTS]
)
every_mode = pytest.mark.parametrize("mode", MODES)


def penalise(made, z, subject, label, steps=3):
    for _ in range(steps):
        penalty = made(z, subject, label)
    return penalty, torch.autograd.grad(penalty, z)[0]


def awkward_batches():
    z, subject, label = batch(dtype=torch.float32)
    yield "empty and single-trial cells", z, subject, label
    yield "identical latents", torch.ones_like(z), subject, label
    yield "one latent a subject", z[subject], subject, label
    yield "a dead feature", z * (torch.arange(LATENT) > 0), subject, label
    yield "an outlier", z * torch.where(torch.arange(len(z)) == 0, 1e6, 1.0)[:, None], subject, label
    yield "one class", z, subject, torch.full_like(label, 2)
    yield "two trials a subject", *batch([[2], [2]], dtype=torch.float32)


@every_mode
@every_variant
def test_awkward_batches_give_finite_penalties_and_gradients(name, options, mode):
    made = censor(name, mode, options)
    for case, z, subject, label in awkward_batches():
        penalty, gradient = penalise(made, z.detach().requires_grad_(), subject, label, steps=1)
        assert penalty.shape == () and penalty.isfinite() and gradient.isfinite().all(), case


@every_mode
@every_variant
def test_renaming_subjects_changes_nothing(name, options, mode):
    z, subject, label = batch(dtype=torch.float32)
    named = penalise(censor(name, mode, options), z, subject, label)
    renamed = penalise(censor(name, mode, options), z, torch.tensor([3, 0, 4, 2, 1])[subject], label)
    torch.testing.assert_close(renamed, named)


@every_mode
@pytest.mark.parametrize("name", list(censors))
@pytest.mark.parametrize("counts", [[[4, 4]], [[1], [1], [1]], [[5], [1]], [[1]]])
def test_a_batch_with_nothing_to_compare_costs_nothing(name, mode, counts):
    penalty, gradient = penalise(censor(name, mode), *batch(counts, dtype=torch.float32))
    assert penalty == 0 and not gradient.any()


@every_mode
@pytest.mark.parametrize("name", list(censors))
@pytest.mark.parametrize("latent", [2, 3, 65])
def test_every_feature_of_any_width_gets_a_gradient(name, mode, latent):
    _, gradient = penalise(censor(name, mode, latent=latent), *batch(latent=latent, dtype=torch.float32))
    assert gradient.isfinite().all() and gradient.any(0).all()


@every_mode
@pytest.mark.parametrize("name", list(censors))
def test_shrinking_or_moving_the_latent_does_not_lower_the_penalty(name, mode):
    z, subject, label = batch(dtype=torch.float32)
    moved = z * torch.logspace(-1, 1, LATENT) + (3 * label[:, None] if mode == "conditional" else 3)
    penalties = [penalise(censor(name, mode), latents, subject, label)[0].item() for latents in (z, moved)]
    assert penalties[1] == pytest.approx(penalties[0], rel=1e-2, abs=1e-4)


@pytest.mark.parametrize("name", list(censors))
def test_the_manual_lists_the_censor_with_its_range_and_options(name):
    low, high = censors[name].strengths
    assert 0 < low < high
    manual = MANUAL.read_text(encoding="utf-8")
    assert re.search(rf"^\| `{name}` \|.*\| {low:g} \|.*\| {high:g} \|$", manual, re.MULTILINE)
    for option in censors[name].Options.model_fields:
        assert re.search(rf"^\| `{option}` \|.*`{name}`", manual, re.MULTILINE), option
