"""An exact head solved on one fold, as a search records it."""

from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.heads.inner_folds import sampled_rows
from autotransfer.candidates.heads.solve import solve
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.tasks import balanced_accuracy


def fit_head(data: Dataset, fit: Fit, config: HeadConfig) -> Outcome:
    """The validation subjects are predicted without them, and the test subjects with them."""
    solution, fold = solve(data, config, fit.fold, fit.seed), fit.fold
    logits = solution.head.classifier(solution.latent)
    trained, sampled = data.rows_of(fold.train), sampled_rows(data.target, data.subject)
    accuracy = balanced_accuracy(data.target[trained], logits.numpy()[trained].argmax(1))
    metrics = {"train_accuracy": accuracy, "ridge": solution.ridge, f"mirror_{solution.mirror}": 1.0}
    arrays = {
        "validation": solution.inner[data.rows_of(fold.validation)].softmax(-1),
        "test": logits[data.rows_of(fold.test)].softmax(-1),
        "inner": solution.inner[sampled].clamp(-1e4, 1e4).half(),
        "centred": solution.centred[sampled].clamp(-1e4, 1e4).half(),
    }
    return Outcome(0, metrics=metrics, arrays={name: values.numpy() for name, values in arrays.items()})
