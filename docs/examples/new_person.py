"""A new person: zero-shot, unlabelled, then calibrated.

One search on ten simulated people prepares every way of use. Ten others then get the model as it is, adapted to their
unlabelled trials, and calibrated on more and more labelled ones. All are scored on the same last 80 trials. What
labels add to unlabelled trials depends on the data, so look in your own search's report before you collect them.
"""

import matplotlib.pyplot as plt
import numpy as np

import autotransfer

everyone = autotransfer.simulate(subjects=20, trials=120, effect=0.6, shift=2)
is_new = everyone.subject > "S10"
model = autotransfer.AutoTransferClassifier("instant", folds=5, workers=0).fit(everyone.take(~is_new)).model_

labelled, scores = [4, 10, 20, 40], []
for person in np.unique(everyone.subject[is_new]):
    own = everyone.take(everyone.subject == person)
    models = [model, model.adapt(own.X), *(model.calibrate(own.X[:count], own.y[:count]) for count in labelled)]
    scores.append([np.mean(used.predict(own.X[40:]) == own.y[40:]) for used in models])
zero_shot, unlabelled, *calibrated = np.mean(scores, axis=0)
print(f"zero-shot {zero_shot:.2f}, unlabelled {unlabelled:.2f}, calibrated {calibrated[-1]:.2f}")

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.plot(labelled, calibrated, "o-", label="calibrated")
axes.axhline(unlabelled, color="C1", linestyle="--", label="unlabelled")
axes.axhline(zero_shot, color="grey", linestyle=":", label="zero-shot")
axes.set(xlabel="labelled trials of the new person", ylabel="mean accuracy", xticks=labelled)
axes.legend()
figure.savefig("new_person.png")
