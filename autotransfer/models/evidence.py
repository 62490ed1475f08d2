"""Whether unlabelled trials hold several classes. Without that, what looks like a person's offset may be a class.

Evidence is a number that no offset changes. It is about 4 for a recording like the training people's, and about 1 for
a recording of one class, where classes are easy to tell apart.
"""

from typing import TypeVar

import numpy as np
import torch

from autotransfer.models.committee import Committee, Readings
from autotransfer.trials.sampling import evenly_spaced

FULL = 4.5
# Where a search has set no other, trust is half at this evidence. It goes from none to whole over RAMP.
USUAL_LEAST, RAMP = 3.0, 1.0
COMPARED_TRIALS = 96

Numbers = TypeVar("Numbers", float, np.ndarray)


def evidence_of(committee: Committee, seen: Readings) -> float:
    """How widely the trials spread along what tells classes apart, and how usual their shares are once centred.

    For continuous values, how widely the predictions spread.
    """
    if not committee.has_classes:
        if "targets" not in committee.studied:
            return 0.0
        spread = (seen.logits - seen.logits.mean(0)).abs().mean(0) / committee.studied["targets"]["spread"]
        return min(FULL, FULL + 2 * float((spread.mean() + 1e-6).log()))
    z, usual = seen.coordinates - seen.coordinates.mean(0), committee.usual_shares
    along = z @ committee.class_axes
    if len(along) > COMPARED_TRIALS:  # sorted first, so that the trials' order changes nothing
        along = along[along[:, 0].argsort()[evenly_spaced(len(along), COMPARED_TRIALS)]]
    spread = (torch.cdist(along, along).square() / along.shape[1] + 0.1).log().mean()
    prior = committee.prior
    logits = prior.belief(prior.means - usual @ prior.means, 1 + prior.class_variance).logits(z)
    shares = ((logits + usual.log()).softmax(1).sum(0) + len(usual) * usual) / (len(z) + len(usual))
    divergence = (usual * (usual / shares).log()).sum().clamp(min=0)
    return min(FULL, float((2 * spread - (divergence + 0.01).log()).nan_to_num(0)))


def trust(evidence: Numbers, least: float) -> Numbers:
    """The share, from 0 to 1, that adapters get of the scores."""
    return np.clip((evidence - least) / RAMP + 0.5, 0, 1)
