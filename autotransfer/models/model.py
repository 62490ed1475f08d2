"""A trained classifier: one network, or the mean of several."""

import warnings
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import Tensor

from autotransfer.data.alignment import align
from autotransfer.data.arrays import as_trials
from autotransfer.data.trials import Layout, Trials
from autotransfer.errors import InputError
from autotransfer.models.chunks import chunk_trials
from autotransfer.models.files import StoredModel, read_model, write_model
from autotransfer.models.network import Network


class Model:
    """Averages its networks' probabilities. `subjects` names those it was trained or chosen on."""

    def __init__(
        self, networks: Sequence[Network], classes: np.ndarray, layout: Layout, subjects: Sequence[str], aligned: bool
    ) -> None:
        self.networks = [network.cpu().eval().requires_grad_(False) for network in networks]
        self.classes_ = classes
        self.layout = layout
        self.subjects = tuple(subjects)
        self.aligned = aligned
        self.sharing_features: dict[object, list[Network]] = {}
        for network in self.networks:
            self.sharing_features.setdefault(network.fixed_key, []).append(network)

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """The class of each trial, in the names the model was trained with. Arguments as for `predict_proba`."""
        return self.classes_[self.predict_proba(X, groups).argmax(axis=1)]

    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray:
        """(trials, classes), in the order of `classes_`.

        X is (trials, channels, samples) in the units of the training data, or MNE Epochs. `groups` says whose each
        trial is. Only an aligned model reads it, and takes the trials as one person's without it.
        """
        given = as_trials(X, groups=groups, layout=self.layout)
        prepared = self.prepare(given)
        for warning in prepared.warnings:
            warnings.warn(warning, stacklevel=2)
        return self.classify(prepared)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model into the folder `path`, for `autotransfer.load`."""
        write_model(StoredModel(self.networks, self.classes_, self.layout, self.subjects, self.aligned), path)

    def prepare(self, trials: Trials) -> Trials:
        return align(trials) if self.aligned else trials

    def classify(self, prepared: Trials) -> np.ndarray:
        with torch.no_grad():
            parts = [self.probabilities(part) for part in signal_chunks(prepared)]
        probabilities = torch.cat(parts).double().numpy()
        broken = np.flatnonzero(~np.isfinite(probabilities).all(axis=1))
        if len(broken):
            raise InputError(
                f"Trial {broken[0]} of {prepared.source} is too far from the training data's scale to be classified. "
                "Check its units."
            )
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def probabilities(self, x: Tensor) -> Tensor:
        """x: prepared signal, (trials, channels, samples). Differentiable."""
        logits = []
        for networks in self.sharing_features.values():
            fixed = networks[0].fixed(x)
            logits += [network.classifier(network.encode_fixed(fixed)) for network in networks]
        return torch.stack(logits).softmax(-1).mean(0)


def load(path: str | PathLike[str]) -> Model:
    """Open the model in a search's folder, in its `model/`, or where `save` wrote it."""
    return Model(*read_model(path))


def signal_chunks(trials: Trials) -> list[Tensor]:
    signal = torch.from_numpy(np.require(trials.X, requirements="W"))
    return list(signal.split(chunk_trials(trials.X.shape)))
