"""The search of whole_search.py as a user would write it with braindecode and Optuna, run in their environment.

Arguments: the .npz file, and a JSON file with `grid`, `epochs`, `tune_folds`, `sizes` and `folds`.
Prints the winner's mean test score as JSON.
"""

import json
import sys
from pathlib import Path

import numpy as np
import optuna
import torch
from braindecode import EEGClassifier
from braindecode.models import EEGNet
from sklearn.metrics import balanced_accuracy_score

data, plan = np.load(sys.argv[1]), json.loads(Path(sys.argv[2]).read_text())
X = data["X"].astype(np.float32)
y, subject = (np.unique(data[key], return_inverse=True)[1] for key in ("y", "subject"))


def fit(params, fold):
    train = np.isin(subject, fold["train"])
    scaled = X / X[train].std()
    torch.manual_seed(0)
    module = EEGNet(X.shape[1], int(y.max()) + 1, X.shape[2], drop_prob=params["dropout"], **plan["sizes"])
    classifier = EEGClassifier(
        module,
        optimizer=torch.optim.AdamW,
        lr=params["learning_rate"],
        batch_size=128,
        max_epochs=plan["epochs"],
        train_split=None,
        iterator_train__drop_last=False,
        verbose=0,
    ).fit(scaled[train], y[train])
    return {
        split: [balanced_accuracy_score(y[subject == s], classifier.predict(scaled[subject == s])) for s in fold[split]]
        for split in ("validation", "test")
    }


def objective(trial):
    params = {name: trial.suggest_categorical(name, values) for name, values in plan["grid"].items()}
    return np.mean([score for fold in plan["folds"][: plan["tune_folds"]] for score in fit(params, fold)["validation"]])


study = optuna.create_study(direction="maximize", sampler=optuna.samplers.GridSampler(plan["grid"], seed=0))
study.optimize(objective)
print(json.dumps([score for fold in plan["folds"] for score in fit(study.best_params, fold)["test"]]))
