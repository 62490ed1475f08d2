"""From a folder of recordings to a model and its report.

The script first writes a small study of simulated motor imagery, with a folder a person, in place of yours. It then
cuts the recordings into trials, searches, and draws each person's score from the fold that had not seen them.
`runs/study/report.html` has the whole report. On the command line, the two steps are one:

    autotransfer search study/ --events T1=left,T2=right --window 0 1 --space instant --out runs/study
"""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import autotransfer

simulated = autotransfer.simulate(subjects=9, effect=0.8, shift=1.5)
info = mne.create_info(["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"], simulated.sfreq, "eeg")
for person in np.unique(simulated.subject):
    own = simulated.take(simulated.subject == person)
    raw = mne.io.RawArray(np.hstack(own.X), info, verbose=False)
    raw.set_annotations(mne.Annotations(range(len(own)), 1, np.where(own.y == "left", "T1", "T2")))
    Path("study", person).mkdir(parents=True, exist_ok=True)
    raw.save(f"study/{person}/imagery_raw.fif", overwrite=True, verbose=False)

trials = autotransfer.read("study", events="T1=left,T2=right", window=(0, 1))
search = autotransfer.AutoTransferClassifier("instant", out="runs/study", workers=0).fit(trials)
estimate = search.summary_["estimate"]
print(f"Balanced accuracy on unseen people: {estimate['mean']:.2f}, lower quartile {estimate['q25']:.2f}")

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.plot(list(estimate["subjects"]), list(estimate["subjects"].values()), "o")
axes.axhspan(*estimate["interval"], alpha=0.15, label="95% interval of the mean")
axes.axhline(0.5, color="grey", linestyle=":", label="chance")
axes.set(xlabel="person, unseen", ylabel="balanced accuracy", ylim=(0.4, 1.02))
axes.legend(loc="lower right")
figure.savefig("folder_to_model.png")
