"""Whole searches with the fits run in this process, for tests that are not about Ray or the dashboards."""

from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import yaml

from autotransfer.candidates.fit import run_fit
from autotransfer.progress import Observer
from autotransfer.request import Request
from autotransfer.search import run

TINY = {
    "folds": 3,
    "fixed": {"epochs": 3, "batch_size": 32, "learning_rate": 0.01, "encoder_options": {"latent": 8}},
    "backbone": {"folds": [1, 2], "keep": 2, "margin": 1, "parameters": {"encoder": ["covariance", "spectrum"]}},
    "tune": {
        "sampler": "tpe",
        "trials": 4,
        "round": 2,
        "folds": [1, 2],
        "parameters": {"censor": ["adversarial", "mmd"], "mode": ["marginal", "conditional"]},
    },
    "validate": {"ensembles": True},
    "baselines": "none",
}
HEADS = {
    "folds": 4,
    "baselines": "none",
    "validate": {"most": 1},
    "heads": {"parameters": {"encoder": ["covariance", "band_power", "waveform"]}},
    "head_tune": {"sampler": "tpe", "trials": 2, "folds": 2, "parameters": {"strength": {"log": [0.3, 30]}}},
}
MIXED = HEADS | {"fixed": TINY["fixed"], "backbone": TINY["backbone"] | {"behind": 1}, "tune": TINY["tune"]}


def write_space(folder, content=TINY):
    path = Path(folder) / "space-under-test.yaml"
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return str(path)


def write_npz(path, trials):
    np.savez(path, X=trials.X, y=trials.y, subject=trials.subject, sfreq=trials.sfreq, ch_names=trials.ch_names)
    return str(path)


def without_dashboards():
    return mock.patch.object(run, "mirrored", lambda *_: nullcontext())


def search_in_process(trials, out, /, *, fit=run_fit, workers=1, observer=None, write_report=None, **request):
    """Returns the summary. The space is `TINY` unless given. With several `workers`, fits end in reverse order."""
    out = Path(out)
    out.parent.mkdir(parents=True, exist_ok=True)
    if "space" not in request:
        request["space"] = write_space(out.parent)

    def run_here(driver, data, cluster, observer, on_workers):
        driver.workers = workers
        on_workers(workers)
        while not driver.exhausted:
            taken = [driver.take() for _ in range(workers)]
            for one in reversed([one for one in taken if one]):
                driver.finish(one, fit(data, one))

    with mock.patch.object(run, "run_fits", run_here), without_dashboards():
        return run.run_search(
            trials, Request(out, **request), observer or Observer(), write_report or (lambda *_: None)
        )
