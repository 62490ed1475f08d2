"""Your own encoder.

This one starts from fixed features, Hjorth's mobility and complexity of each channel, and learns one layer on them. Run
the file to see it train, with two people set aside for validation, or search with it:

    autotransfer --plugin own_encoder.py search trials.npz --out runs/encoder --space quick --set encoder=hjorth
"""

import matplotlib.pyplot as plt
import torch

from autotransfer import CensoredClassifier, Encoder, register_encoder, simulate

FLOOR = 1e-30  # keeps a flat channel's logarithm finite, and is far below any signal in volts


@register_encoder("hjorth")
class Hjorth(Encoder):
    """The logarithms of Hjorth's mobility and complexity, under a dense layer."""

    class Options(Encoder.Options):
        latent: int = 16

    def __init__(self, signal, options):
        super().__init__(signal, options)
        self.latent, width = options.latent, 2 * signal.channels
        self.layers = torch.nn.Sequential(torch.nn.BatchNorm1d(width), torch.nn.Linear(width, self.latent))

    def features(self, x):
        power, slope, curvature = ((part.var(-1) + FLOOR).log() / 2 for part in (x, x.diff(), x.diff(n=2)))
        return torch.stack([slope - power, curvature - 2 * slope + power], dim=1)

    def rescale(self, features, gain):
        return features  # both are ratios, which no gain changes

    def forward(self, features):
        return self.layers(features.flatten(1))


if __name__ == "__main__":
    trials = simulate(subjects=12, effect=1.5)
    lab, new = trials.take(trials.subject <= "S09"), trials.take(trials.subject > "S09")
    classifier = CensoredClassifier("hjorth", learning_rate=0.005, validation_subjects=2).fit(lab)
    print(f"Accuracy on new people: {classifier.score(new.X, new.y):.2f}")

    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    for name, losses in classifier.curves_.items():
        axes.plot(range(1, len(losses) + 1), losses, label=name)
    axes.set(xlabel="epoch", ylabel="cross-entropy")
    axes.legend()
    figure.savefig("own_encoder.png")
