"""What every kind of candidate needs of its encoder's fixed features on a data set."""

import math
from typing import Any

import numpy as np

from autotransfer.features.base import encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.features.store import Features, feature_store
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.decoders.base import Decoder, seen_signal
from autotransfer.trials.dataset import Dataset

# Limiting trials to their band takes as long as most features do. Up to this size they are kept so limited.
LIMITED_BYTES = 2**27


def fixed_features(data: Dataset, decoder: Decoder) -> Features:
    """`decoder.fixed` of every trial, computed once for all the decoders that share it."""
    limit = decoder.limit
    if limit.band and isinstance(data.X, np.ndarray) and data.X.nbytes <= LIMITED_BYTES:
        limited = feature_store.features(data, ("limited", limit.band), limit)
        return feature_store.features(data, decoder.fixed_key, decoder.fixed_of_limited, limited)
    return feature_store.features(data, decoder.fixed_key, decoder.fixed)


def features_suit(config: Architecture, data: Dataset) -> bool:
    """Whether the config's encoder is worth trying on what it would see of these data."""
    kind: Any = encoders[config.encoder]
    if kind.uses_labels and not data.task.has_classes:
        return False
    if not issubclass(kind, FixedFeatures):
        return True
    encoder = kind(seen_signal(config, data.signal), kind.Options.parse(config.encoder_options))
    return bool(encoder.suits(data.task.class_count))


def set_gain(decoder: Decoder, power: np.ndarray) -> None:
    """Bring training trials of this `power` to unit variance, unless the decoder scales each trial by itself."""
    if decoder.config.normalize == "global":
        decoder.gain.fill_(1 / math.sqrt(power.mean() or 1.0))
