"""Your own adapter.

This one shifts a person's class scores by their median, so that every class gets predicted. A search tries it beside
the built-in adapters, and gives it the weight that it earns: here little or none, as `centring` does the same job. Run
the file to see those weights and what it does alone, or search with it:

    autotransfer --plugin own_adapter.py search trials.npz --out runs/adapter --space instant
"""

import matplotlib.pyplot as plt
import numpy as np
import torch

from autotransfer import Adapter, AutoTransferClassifier, register_adapter, simulate


@register_adapter("median_scores")
class MedianScores(Adapter):
    """Takes the median of a person's class scores for their bias."""

    ways = ("unlabelled", "online")

    def learn(self, seen, label):
        return {"median": seen.logits.quantile(0.5, dim=0)}

    def logits(self, state, trials):
        return trials.logits - state["median"]


if __name__ == "__main__":
    everyone = simulate(subjects=16, effect=0.8, shift=2)
    is_new = everyone.subject > "S08"
    search = AutoTransferClassifier("instant", folds=4, workers=0).fit(everyone.take(~is_new))
    print("The weights for unlabelled use:", search.summary_["adaptation"]["blends"]["unlabelled"])

    model, people, scores = search.model_, np.unique(everyone.subject[is_new]), []
    adapter = MedianScores(model.committee)
    for person in people:
        own = everyone.take(everyone.subject == person)
        seen = model.committee.read(torch.tensor(own.X))
        adapted = adapter.logits(adapter.learn(seen, torch.full((len(own),), -1)), seen)
        scores.append([np.mean(model.classes_[logits.argmax(1)] == own.y) for logits in (seen.logits, adapted)])
    zero_shot, alone = np.mean(scores, axis=0)
    print(f"zero-shot {zero_shot:.2f}, with this adapter alone {alone:.2f}")

    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    axes.plot(people, np.array(scores)[:, 0], "o", markersize=10, fillstyle="none", label="zero-shot")
    axes.plot(people, np.array(scores)[:, 1], "o", label="with this adapter alone")
    axes.set(xlabel="new person", ylabel="accuracy")
    figure.legend(loc="outside upper right", ncols=2)
    figure.savefig("own_adapter.png")
