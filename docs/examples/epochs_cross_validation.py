"""MNE Epochs in scikit-learn's cross-validation.

The estimators take Epochs as they are, with their rate and channel names. scikit-learn hands `groups` only to the
splitter, so `params` hands the subjects to `fit` as well, where a censor needs them.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

from autotransfer import CensoredClassifier, simulate

trials = simulate(subjects=5, trials=30, effect=2)
y, subject = np.where(trials.y == "left", 1, 2), trials.subject
events = np.column_stack([np.arange(len(y)) * 128, np.zeros_like(y), y])
info = mne.create_info(list(trials.ch_names), trials.sfreq, "eeg")
epochs = mne.EpochsArray(trials.X, info, events, event_id={"left": 1, "right": 2}, verbose=False)

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
for encoder in ("covariance", "waveform"):
    classifier = CensoredClassifier(
        encoder, censor="mmd", mode="conditional", strength=1, epochs=30, learning_rate=0.01
    )
    scores = cross_val_score(classifier, epochs, y, groups=subject, cv=LeaveOneGroupOut(), params={"groups": subject})
    print(f"{encoder}: {scores.mean():.2f}")
    axes.plot(np.unique(subject), scores, "o", label=encoder)
axes.axhline(0.5, color="grey", linestyle=":", label="chance")
axes.set(xlabel="person left out", ylabel="accuracy", title="The class is in a rhythm's power, not in its waveform")
figure.legend(loc="outside right center")
figure.savefig("epochs_cross_validation.png")
