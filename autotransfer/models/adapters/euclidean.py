"""Euclidean alignment (He and Wu 2020) of a person to the training subjects."""

import torch
from torch import Tensor

from autotransfer.models.adapters.base import UNLABELLED, Adapter, State, adapters
from autotransfer.models.adapters.centring import centred
from autotransfer.models.committee import Readings
from autotransfer.trials.sampling import evenly_spaced

# Of the mean eigenvalue. Keeps the directions that a common reference empties from being blown up into noise.
RIDGE = 1e-3
CENTRED_TRIALS = 256


@adapters.register("euclidean")
class Euclidean(Adapter):
    """Mixes the person's channels so that they vary together as the training subjects' did, and then centres.

    The paper whitens everyone before training. Here the model is trained once for every way of use, so the person is
    whitened and then given the training data's covariance.
    """

    ways = (UNLABELLED,)
    costly = True
    _last: Readings | None = None

    def applies(self) -> bool:
        return self.committee.covariance is not None

    def learn(self, seen: Readings, label: Tensor) -> State:
        assert seen.signal is not None
        x = seen.signal - seen.signal.mean(-1, keepdim=True)
        products = (x @ x.mT).double()
        power = products.diagonal(dim1=1, dim2=2).mean(1).clamp(min=1e-300)
        own = (products / power[:, None, None]).mean(0)
        mixing = (_power(own.new_tensor(self.committee.covariance), 0.5) @ _power(own, -0.5)).to(x)
        some = seen.signal[evenly_spaced(len(x), CENTRED_TRIALS)]
        return {"mixing": mixing, **centred(self.committee, self._read(mixing @ some).coordinates)}

    def logits(self, state: State, trials: Readings) -> Tensor:
        assert trials.signal is not None
        return super().logits(state, self._read(state["mixing"] @ trials.signal))

    def _read(self, x: Tensor) -> Readings:
        """A search scores the very trials that were learnt from, and the decoders need not run on them twice."""
        if self._last is None or self._last.signal is None or not torch.equal(self._last.signal, x):
            self._last = self.committee.read(x)
        return self._last


def _power(covariance: Tensor, exponent: float) -> Tensor:
    values, vectors = torch.linalg.eigh(covariance)
    return (vectors * (values.clamp(min=0) + RIDGE) ** exponent) @ vectors.T
