"""Replay a recording through the live decoder.

A new person imagines one hand for five seconds, then the other. Their signal reaches the decoder in chunks of 16
samples, as it would from an amplifier, and the decoder answers four times a second. For a file, this does the same:

    autotransfer live runs/mine --replay anna.edf --step 0.25 --smooth 3
"""

import matplotlib.pyplot as plt
import numpy as np

import autotransfer

everyone = autotransfer.simulate(subjects=9, effect=1.5)
lab, anna = everyone.take(everyone.subject != "S09"), everyone.take(everyone.subject == "S09")
model = autotransfer.CensoredClassifier("covariance", epochs=20).fit(lab).model_

left, right = (np.flatnonzero(anna.y == hand).reshape(-1, 5) for hand in ("left", "right"))
session = anna.take(np.hstack([left, right]).ravel()[:40])  # trials of one second, in blocks of five
signal = np.hstack(session.X)

decoder = autotransfer.LiveDecoder(model, sfreq=128, ch_names=anna.ch_names, step=0.25, smooth=3, notify=print)
decisions = []
for start in range(0, signal.shape[1], 16):
    decisions += decoder.feed(signal[:, start : start + 16])
right_share = np.mean([decision.prediction == session.y[int(decision.onset + 0.5)] for decision in decisions])
print(f"{len(decisions)} decisions, of which {right_share:.0%} are right")

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.stairs(session.y == "right", fill=True, alpha=0.15, label="the right hand is imagined")
axes.plot([decision.onset + 1 for decision in decisions], [decision.probabilities["right"] for decision in decisions])
axes.set(xlabel="seconds, at the window's end", ylabel="probability of right")
figure.legend(loc="outside upper right")
figure.savefig("live_replay.png")
