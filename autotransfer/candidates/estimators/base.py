"""What the candidates that are fitted all at once have in common."""

from typing import Literal

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.base import Recipe
from autotransfer.candidates.features import fixed_features
from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.networks.corruptions import corrupted_answers
from autotransfer.candidates.population import population_of
from autotransfer.features.store import feature_store
from autotransfer.models.decoders.base import Decoder
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.sampling import in_pieces

# Of a sample's features, whatever their shape: 128 MB.
SAMPLE_VALUES = 2**25
FEWEST_TRIALS = 200
INSPECTED_TRIALS = 1000


class Estimator(Recipe):
    """Fitted twice a fold: to the training subjects for the validation subjects, and to both for the test subjects."""

    kind = "estimator"
    threaded = refits = True

    decoder: str
    classifier_layers: Literal[0] = 0
    censor: Literal["none"] = "none"

    def learn(self, data: Dataset, rows: np.ndarray, seed: int) -> Decoder:
        """Fit a decoder to these trials, or to a sample of them."""
        raise NotImplementedError

    def latents(self, data: Dataset, decoder: Decoder, rows: np.ndarray) -> Tensor:
        features, step = fixed_features(data, decoder), 4 * chunk_trials(data.X.shape)
        return torch.cat([decoder.encode_fixed(features[part]) for part in in_pieces(rows, step)])

    @torch.no_grad()
    def fit(self, data: Dataset, fit: Fit) -> Outcome:
        fold, outcome = fit.fold, Outcome(0)
        early = self.learn(data, data.training_rows(fold.train), fit.seed)
        for split, decoder in (("validation", early), ("test", self._learnt(data, fold, fit.seed))):
            scores = decoder.classifier(self.latents(data, decoder, data.rows_of(getattr(fold, split))))
            outcome.arrays[split] = data.task.answers(scores.numpy())
        if fit.corrupted:
            outcome.arrays["corrupted"] = corrupted_answers(data, early, data.rows_of(fold.validation), fit.seed)
        outcome.metrics["train_accuracy"] = self.training_score(data, early, fold)
        return outcome

    def training_score(self, data: Dataset, decoder: Decoder, fold: Fold) -> float:
        rows = data.training_rows(fold.train)
        some = data.sample(rows, FEWEST_TRIALS, 0)
        scores = decoder.classifier(self.latents(data, decoder, some)).numpy()
        return data.task.score(data.target[some], data.task.answers(scores), data.target[rows])

    @torch.no_grad()
    def fitted(self, data: Dataset, fold: Fold, seed: int, weights: bytes | None) -> Decoder:
        decoder = self._learnt(data, fold, seed)
        if decoder.population is None and data.task.has_classes:
            rows = data.sample(data.training_rows(fold.train + fold.validation), INSPECTED_TRIALS, seed)
            decoder.population = population_of(data, rows, self.latents(data, decoder, rows))
        return decoder

    def _learnt(self, data: Dataset, fold: Fold, seed: int) -> Decoder:
        people = tuple(sorted(fold.train + fold.validation))
        return feature_store.get(
            (data.key, self.id, people, seed), lambda: self.learn(data, data.training_rows(people), seed), self._size
        )

    def _size(self, decoder: Decoder) -> int:
        return sum(buffer.nbytes for buffer in decoder.buffers())

    @property
    def _id_start(self) -> str:
        return f"{self.decoder}-{''.join(c if c.isalnum() else '_' for c in self.encoder)[:40]}"


def sample_size(most: int, values: int) -> int:
    """How many trials of so many `values` each a fit takes."""
    return min(most, max(FEWEST_TRIALS, SAMPLE_VALUES // values))
