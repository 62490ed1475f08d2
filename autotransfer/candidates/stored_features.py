"""A decoder's fixed features of a whole data set, from the feature store."""

import numpy as np

from autotransfer.features.store import Features, feature_store
from autotransfer.models.decoders.base import Decoder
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
