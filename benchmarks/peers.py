"""The textbook pipelines of each paradigm, leaving one subject out: zero-shot, aligned and calibrated.

They get every textbook step that a search gets: each person's mean feature is subtracted where their recording may be
used, and their labelled trials are pooled with the other people's.

A set's peer is the best of its paradigm's pipelines. That is picked on these same scores, which favours the peer.
"""

import json
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import MDWM, TLCenter, TLClassifier, encode_domains
from scipy import linalg, signal
from sklearn.base import BaseEstimator, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from autotransfer.analysis.adaptation.calibration_trials import Split, calibration_splits
from autotransfer.files import write_json
from autotransfer.reading.read import read_trials
from autotransfer.selection.estimate import describe
from autotransfer.trials.alignment import align
from autotransfer.trials.tasks import balanced_accuracy, by_subject
from autotransfer.trials.trials import Trials

LABELLED = 5
EEG_BANDS = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))
# The peers are told the flicker rates, as their users would tell them. The search is not.
FLICKER_HZ = (13, 17, 21)
MANY_CHANNELS = 32
# Of a calibration trial, against one of the other people's.
OWN_WEIGHT = 10

Pipeline = tuple[np.ndarray, BaseEstimator]
"""What is computed of each trial without labels, and the estimator that is fitted to that."""


def logistic() -> BaseEstimator:
    return LogisticRegression(max_iter=300, class_weight="balanced")


def shrunk_lda(trials: Trials) -> BaseEstimator:
    classes = len(np.unique(trials.y))
    return LinearDiscriminantAnalysis("lsqr", shrinkage="auto", priors=[1 / classes] * classes)


def covariances(X: np.ndarray) -> np.ndarray:
    return Covariances("oas").transform(X) + 1e-9 * X.var() * np.eye(X.shape[1])


def tangent_logistic(trials: Trials, X: np.ndarray) -> Pipeline:
    """One reference point serves every fold. It reads no label, and saves most of the time."""
    return TangentSpace("riemann").fit_transform(covariances(X)), logistic()


def tangent_lda(trials: Trials, X: np.ndarray) -> Pipeline:
    return tangent_logistic(trials, X)[0], shrunk_lda(trials)


def log_band_power(trials: Trials, X: np.ndarray) -> Pipeline:
    hz, density = signal.welch(X, trials.sfreq, nperseg=min(X.shape[-1], int(trials.sfreq)))
    inside = [(low <= hz) & (hz < high) for low, high in EEG_BANDS]
    power = np.hstack([density[..., band].mean(-1) for band in inside if band.any()])
    return np.log(power), make_pipeline(StandardScaler(), logistic())


def canonical_correlation(trials: Trials, X: np.ndarray) -> Pipeline:
    phase = 2 * np.pi * np.arange(X.shape[-1]) / trials.sfreq
    correlations = np.empty((len(X), len(FLICKER_HZ)))
    for column, hz in enumerate(FLICKER_HZ):
        waves = np.exp(1j * np.outer(phase, [hz, 2 * hz]))
        reference = np.hstack([waves.real, waves.imag])
        correlations[:, column] = [np.cos(linalg.subspace_angles(x.T - x.mean(1), reference).min()) for x in X]
    return correlations, make_pipeline(StandardScaler(), logistic())


def hudgins_lda(trials: Trials, X: np.ndarray) -> Pipeline:
    def size(x: np.ndarray) -> np.ndarray:
        return np.log(np.abs(x).mean(-1) + 1e-3)

    def crossings(x: np.ndarray) -> np.ndarray:
        return np.mean(x[..., :-1] * x[..., 1:] < 0, axis=-1)

    return np.hstack([measure(x) for x in (X, np.diff(X)) for measure in (size, crossings)]), shrunk_lda(trials)


def windowed_means_lda(trials: Trials, X: np.ndarray) -> Pipeline:
    step = round(trials.sfreq / (8 if X.shape[1] > MANY_CHANNELS else 20))
    reach = 5 * np.median(X.std(-1))
    windows = np.lib.stride_tricks.sliding_window_view(np.clip(X, -reach, reach), step, axis=-1)[:, :, ::step]
    return windows.mean(-1).reshape(len(X), -1), shrunk_lda(trials)


def xdawn_covariances() -> XdawnCovariances:
    return XdawnCovariances(nfilter=3, estimator="oas", xdawn_estimator="oas")


def xdawn_tangent(trials: Trials, X: np.ndarray) -> Pipeline:
    return X, make_pipeline(xdawn_covariances(), TangentSpace("logeuclid"), logistic())


OSCILLATIONS = {"tangent space": tangent_logistic, "log band power": log_band_power}
EMG = {"tangent space": tangent_logistic, "tangent space, LDA": tangent_lda, "Hudgins' features": hudgins_lda}
PIPELINES: dict[str, dict[str, Callable[[Trials, np.ndarray], Pipeline]]] = {
    "eegmat": OSCILLATIONS | {"tangent space, LDA": tangent_lda},
    "eegmmidb_imagery": OSCILLATIONS,
    "ssvep_exo": {"canonical correlation": canonical_correlation, "log band power": log_band_power},
    "uci_emg": EMG,
    "uci_erp": {"windowed means": windowed_means_lda, "xDAWN covariances": xdawn_tangent},
    "emg_kanoga": EMG,
}


def across_subjects(trials: Trials, pipeline: Pipeline) -> dict:
    features, estimator = pipeline
    predicted = cross_val_predict(estimator, features, trials.y, groups=trials.subject, cv=LeaveOneGroupOut())
    return describe(pd.Series(by_subject(trials.y, predicted, trials.subject)))


def splits_of(trials: Trials) -> dict[str, Split]:
    """Each person's calibration and scored trials, as rows of `trials`: the very ones that a search uses."""
    label, splits = np.unique(trials.y, return_inverse=True)[1], {}
    for person in np.unique(trials.subject):
        rows = np.flatnonzero(trials.subject == person)
        if own := calibration_splits(trials.take(rows), label[rows]).get(LABELLED):
            splits[str(person)] = Split(rows[own.given], rows[own.scored], own.scored_on, own.in_block)
    return splits


def calibrated(trials: Trials, predict: Callable[[str, Split], np.ndarray]) -> dict:
    classes, label = np.unique(trials.y, return_inverse=True)
    scores = {
        person: balanced_accuracy(label[split.scored], np.searchsorted(classes, predict(person, split)))
        for person, split in splits_of(trials).items()
    }
    return describe(pd.Series(scores))


def own_trials_alone(trials: Trials, pipeline: Pipeline) -> dict:
    features, estimator = pipeline

    def predict(person: str, split: Split) -> np.ndarray:
        return clone(estimator).fit(features[split.given], trials.y[split.given]).predict(features[split.scored])

    return calibrated(trials, predict)


def centred(trials: Trials, pipeline: Pipeline) -> Pipeline:
    """The pipeline on features less their person's mean."""
    features, estimator = pipeline[0].copy(), pipeline[1]
    for person in np.unique(trials.subject):
        features[trials.subject == person] -= features[trials.subject == person].mean(0)
    return features, estimator


def pooled_with_others(trials: Trials, pipeline: Pipeline) -> dict:
    """Fitted to the other people's trials and the person's labelled ones, which count `OWN_WEIGHT` times."""
    features, estimator = pipeline

    def predict(person: str, split: Split) -> np.ndarray:
        rows = np.concatenate([np.flatnonzero(trials.subject.astype(str) != person), split.given.repeat(OWN_WEIGHT)])
        return clone(estimator).fit(features[rows], trials.y[rows]).predict(features[split.scored])

    return calibrated(trials, predict)


def paradigm_covariances(name: str, trials: Trials, X: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From the rows that may be learnt from, to every trial's covariance as pyRiemann's examples form it."""
    if name == "uci_erp":
        return lambda known: xdawn_covariances().fit(X[known], trials.y[known]).transform(X)
    if name == "ssvep_exo":
        bands = [signal.butter(4, (hz - 0.5, hz + 0.5), "bandpass", fs=trials.sfreq, output="sos") for hz in FLICKER_HZ]
        X = np.hstack([signal.sosfiltfilt(band, X) for band in bands])
    fixed = covariances(X)
    return lambda known: fixed


def transfer_learning(name: str, trials: Trials, X: np.ndarray) -> dict[str, dict]:
    """pyRiemann's re-centring and its weighted means (MDWM), with the other subjects as the source."""
    matrices_for, said = paradigm_covariances(name, trials, X), {}
    everyone, metric = trials.subject.astype(str), "logeuclid" if X.shape[1] > MANY_CHANNELS else "riemann"
    sources, formed = None, None
    for person, split in splits_of(trials).items():
        others = np.flatnonzero(everyone != person)
        matrices, known = matrices_for(others), np.concatenate([others, split.given])
        if matrices is not formed:
            sources, formed = _recentred(matrices, trials.y, everyone, person, metric), matrices
        own = np.concatenate([split.given, split.scored])
        centre = TLCenter(person, metric).fit(
            *encode_domains(matrices[split.given], trials.y[split.given], everyone[split.given])
        )
        vectors = sources.copy()
        vectors[own] = _at_identity(centre.transform(matrices[own]))
        coded = encode_domains(matrices[known], trials.y[known], everyone[known])[1]
        weights = dict.fromkeys(everyone, 1.0) | {person: OWN_WEIGHT}
        recentred = TLClassifier(person, logistic(), weights).fit(vectors[known], coded)
        alone = MDM(metric).fit(matrices[split.given], trials.y[split.given])
        # Means of thousands of matrices take minutes in the Riemannian metric.
        weighted = MDWM(0.5, person, "logeuclid").fit(matrices[known], coded)
        said[person] = {
            "transfer: re-centred tangent space": recentred.predict(vectors[split.scored]),
            "transfer: MDWM": weighted.predict(matrices[split.scored]),
            "alone: MDM": alone.predict(matrices[split.scored]),
        }
    return {
        method: calibrated(trials, lambda person, _, method=method: said[person][method]) for method in said[person]
    }


def _recentred(matrices: np.ndarray, y: np.ndarray, subject: np.ndarray, person: str, metric: str) -> np.ndarray:
    return _at_identity(TLCenter(person, metric).fit_transform(*encode_domains(matrices, y, subject)))


def _at_identity(matrices: np.ndarray) -> np.ndarray:
    return TangentSpace().fit(np.eye(matrices.shape[1])[None]).transform(matrices)


def peer_figures(data: Path, cache: Path) -> dict[str, dict[str, dict]]:
    """By way of use (`zero-shot`, `aligned`, `calibrated`), each pipeline's figure."""
    if not cache.exists():
        trials, figures = read_trials(data), {"zero-shot": {}, "aligned": {}, "calibrated": {}}
        X, aligned = trials.X.astype(float) / trials.X.std(dtype=float), align(trials).X.astype(float)
        with warnings.catch_warnings(action="ignore"):
            for name, make in PIPELINES[data.stem].items():
                pipeline = make(trials, X)
                figures["zero-shot"][name] = across_subjects(trials, pipeline)
                whitened = make(trials, aligned / aligned.std())
                figures["aligned"][name] = across_subjects(trials, whitened)
                figures["aligned"][f"{name}, centred"] = across_subjects(trials, centred(trials, pipeline))
                figures["aligned"][f"{name}, aligned and centred"] = across_subjects(trials, centred(trials, whitened))
                figures["calibrated"][f"transfer: pooled, {name}"] = pooled_with_others(trials, pipeline)
                figures["calibrated"][f"alone: {name}"] = own_trials_alone(trials, pipeline)
            figures["calibrated"] |= transfer_learning(data.stem, trials, X)
        cache.parent.mkdir(parents=True, exist_ok=True)
        write_json(cache, figures)
    return json.loads(cache.read_text())
