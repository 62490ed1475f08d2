"""A site that goes with the diagnosis.

Most patients were recorded at one site and most controls at another, whose amplifier has other gains. A plain search
learns the amplifier and promises too much. It warns, and its controlled figure says what to expect. Censoring the site
wins some of the loss back, on new people in whom the site tells nothing.
"""

import matplotlib.pyplot as plt
import numpy as np

import autotransfer

rng = np.random.default_rng(0)


def study(people, usual):
    """`usual` is the share of each group that was recorded at its usual site."""
    patient = np.arange(people) % 2 == 1
    at_clinic = patient == (np.arange(people) < usual * people)
    gains = np.exp(0.12 * rng.normal(size=(people, 6)))
    gains[patient, 0] *= 1.3  # the disease
    gains[at_clinic, 1:4] *= [1.6, 0.6, 1.5]  # the amplifier
    person = np.repeat(range(people), 8)
    X = (rng.normal(size=(len(person), 6, 128)) * gains[person, :, None]).astype(np.float32)
    y, site = np.where(patient, "patient", "control")[person], np.where(at_clinic, "clinic", "campus")[person]
    return autotransfer.Trials(X, y, person, sfreq=128, columns={"site": site})


known, new = study(80, usual=0.9), study(200, usual=0.5)
figures = {}
for name, nuisance in (("plain", ()), ("site censored", ["site"])):
    search = autotransfer.AutoTransferClassifier("instant", nuisance=nuisance, folds=5, workers=0).fit(known)
    figures[name] = [search.summary_[key]["mean"] for key in ("estimate", "controlled")]
    figures[name].append(np.mean(search.predict(new.X) == new.y))
    print(name, "estimate {:.2f}, controlled {:.2f}, new people {:.2f}".format(*figures[name]))

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
for shift, (name, values) in zip((-0.2, 0.2), figures.items(), strict=True):
    axes.bar(np.arange(3) + shift, values, 0.4, label=name)
axes.set(ylabel="balanced accuracy", ylim=(0.5, 1), xticks=range(3))
axes.set_xticklabels(["estimate", "controlled", "new people"])
axes.legend()
figure.savefig("confounded_site.png")
