"""Small batches for the tests of censors."""

import torch

from autotransfer.candidates.networks.censors.base import Sizes, censors
from autotransfer.candidates.networks.censors.censor import Censor

SUBJECTS, CLASSES, LATENT = 5, 3, 7

# Trials of each subject (row) and class (column): unequal, empty and single-trial cells.
RAGGED = [[4, 3, 2], [2, 5, 1], [6, 0, 3], [0, 0, 0], [0, 1, 0]]


def batch(counts=RAGGED, latent=LATENT, dtype=torch.float64):
    """z, subject and label in a mixed order. Subjects and classes both shift z."""
    random = torch.Generator().manual_seed(0)
    cell = torch.repeat_interleave(torch.tensor(counts).flatten())
    cell = cell[torch.randperm(len(cell), generator=random)]
    subject, label = cell // len(counts[0]), cell % len(counts[0])
    noise, by_subject, by_class = (
        torch.randn(rows, latent, generator=random, dtype=dtype) for rows in (len(cell), len(counts), len(counts[0]))
    )
    return (noise + by_subject[subject] + by_class[label]).requires_grad_(), subject, label


def censor(name, mode, options=None, latent=LATENT, critic_steps=1):
    torch.manual_seed(0)
    sizes = {"latent": latent, "subjects": SUBJECTS, "classes": CLASSES}
    return Censor(name, mode, options or {}, **sizes, critic_steps=critic_steps, device="cpu")


def measure(name, **options):
    """In double precision, and with random weights, since a fresh critic's heads are zero."""
    torch.manual_seed(0)
    made = censors[name](Sizes(LATENT, SUBJECTS, CLASSES), censors[name].Options.parse(options)).double()
    with torch.no_grad():
        for weight in made.parameters():
            weight.normal_(std=0.3)
    return made
