"""Your own censor.

This one has a critic: a linear map that looks for the directions in which the subjects' means differ most. The
encoder is penalised for what it finds. Run the file to see the subjects merge in the latent, or search with it:

    autotransfer --plugin own_censor.py search trials.npz --out runs/censor --space quick --set censor=directions
"""

import matplotlib.pyplot as plt
import numpy as np
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from autotransfer import CensoredClassifier, Dependence, register_censor, simulate


@register_censor("directions")
class Directions(Dependence):
    """The variance of the subjects' means along learnt directions."""

    class Options(Dependence.Options):
        count: int = 16

    strengths = (0.1, 100.0)

    def __init__(self, sizes, options):
        super().__init__(sizes, options)
        self.directions = torch.nn.Parameter(torch.randn(sizes.latent, options.count))

    def forward(self, z, cells):
        along = z @ self.directions
        means = cells.members @ along / cells.size[:, None]  # z is centred, so alike subjects have means of 0
        return cells.mean(means.square().sum(1)) / along.var(0).sum()


if __name__ == "__main__":
    trials = simulate(subjects=4, trials=150, shift=2)
    options = {"latent": 8, "noise": 0}
    classifier = CensoredClassifier("band_power", encoder_options=options, strength=10, epochs=40, learning_rate=0.01)
    figure, panels = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained", sharex=True, sharey=True)
    for censor, axes in zip(("none", "directions"), panels, strict=True):
        z = classifier.set_params(censor=censor).fit(trials).transform(trials.X)
        probe = LinearDiscriminantAnalysis(n_components=2).fit(z, trials.subject)
        print(f"{censor}: the latent gives away the subject of {probe.score(z, trials.subject):.0%} of the trials")
        axes.scatter(*probe.transform(z).T, c=np.unique(trials.subject, return_inverse=True)[1], s=6)
        axes.set(title=f"censor={censor}", xticks=[], yticks=[])
    figure.supxlabel("The latent where subjects differ most; a colour a subject", fontsize="medium")
    figure.savefig("own_censor.png")
