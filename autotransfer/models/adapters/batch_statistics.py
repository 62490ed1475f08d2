"""Normalise inside each network with the person's own statistics, after Bakas et al. 2023."""

import copy

import torch
from torch import Tensor
from torch.nn.modules.batchnorm import _BatchNorm

from autotransfer.features.dense_head import FixedFeatures
from autotransfer.models.adapters.base import UNLABELLED, Adapter, State, adapters
from autotransfer.models.committee import Committee, Readings
from autotransfer.models.decoders.base import Decoder
from autotransfer.models.decoders.network import Network
from autotransfer.trials.chunks import chunk_trials

# The statistics come from one batch: as many trials as memory allows, within these bounds.
FEWEST_TRIALS, MOST_TRIALS = 32, 256
# The training subjects' statistics count for this many of the person's trials.
PRIOR_TRIALS = 4


@adapters.register("batch_statistics")
class BatchStatistics(Adapter):
    """Measures every batch norm's mean and variance anew, or those that standardise a network's fixed features.

    Its logits are those of the networks alone: the other adapters serve the exact heads of a stack. Like centring, it
    is biased where one class prevails, and the search weighs it accordingly.

    The state holds the tensors that it changed, each under `<decoder's index>.<name in the network>`.
    """

    ways = (UNLABELLED,)
    costly = True

    def __init__(self, committee: Committee) -> None:
        super().__init__(committee)
        decoders = committee.decoders
        self._networks = {index: decoders[index] for index in committee.voters if self.serves(decoders[index])}

    @staticmethod
    def serves(decoder: Decoder) -> bool:
        """Whether the decoder has something that this adapter changes."""
        return isinstance(decoder, Network) and (isinstance(decoder.encoder, FixedFeatures) or bool(_norms(decoder)))

    def applies(self) -> bool:
        return bool(self._networks)

    def learn(self, seen: Readings, label: Tensor) -> State:
        assert seen.signal is not None
        count = min(len(seen), MOST_TRIALS, max(FEWEST_TRIALS, 2 * chunk_trials(seen.signal.shape)))
        # Evenly spaced trials could keep step with the order of the classes.
        x = seen.signal[torch.randperm(len(seen), generator=torch.Generator().manual_seed(0))[:count]]
        state: State = {}
        for group in self.committee.sharing_features(list(self._networks)):
            fixed = self._networks[group[0]].fixed(x)
            for index in group:
                changes = self.changes(self._networks[index], fixed)
                state |= {f"{index}.{name}": value for name, value in changes.items()}
        return state

    def changes(self, network: Decoder, fixed: Tensor) -> State:
        """The tensors that one network gets for a person, from their trials as `network.fixed` gives them."""
        if len(fixed) < 2:
            return {}
        own = changed_copy(network, {})
        features = own.encoder.rescale(fixed, own.gain)
        if isinstance(own.encoder, FixedFeatures):
            own.encoder.head.calibrate(own.encoder.feature_vector(features))
        else:
            for norm in _norms(own):
                norm.train().momentum = 1.0
            own.latent_of(features)
        before, trust = network.state_dict(), len(fixed) / (len(fixed) + PRIOR_TRIALS)
        return {
            name: before[name].lerp(value, trust)
            for name, value in own.named_buffers()
            if name in before and value.is_floating_point() and not value.equal(before[name])
        }

    def logits(self, state: State, trials: Readings) -> Tensor:
        assert trials.signal is not None
        networks = [changed_copy(network, _part(state, index)) for index, network in self._networks.items()]
        weights = self.committee.weights and [self.committee.weights[index] for index in self._networks]
        return Committee(networks, weights).logits(trials.signal)


def changed_copy(network: Decoder, changes: State) -> Decoder:
    """A copy with some tensors replaced. It has buffers of its own, and shares the remaining weights."""
    copied = copy.deepcopy(network, {id(weight): weight for weight in network.parameters()})
    copied.load_state_dict(changes, strict=False, assign=True)
    return copied


def _norms(network: Decoder) -> list[_BatchNorm]:
    return [module for module in network.modules() if isinstance(module, _BatchNorm) and module.track_running_stats]


def _part(state: State, index: int) -> State:
    return {name.partition(".")[2]: value for name, value in state.items() if name.startswith(f"{index}.")}
