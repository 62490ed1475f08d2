"""A joint's angle from four muscles, with an interval.

The target is a number, so the search is a regression. The model then follows a person whom it has never seen, and gives
each window a 90% interval.
"""

import matplotlib.pyplot as plt
import numpy as np

import autotransfer

rng = np.random.default_rng(0)
people, windows = 13, 120
person, seconds = np.repeat(range(people), windows), np.tile(np.arange(windows) / 4, people)
angle = 45 + 40 * np.sin(seconds * rng.uniform(0.5, 1, people)[person])
pull = np.column_stack([angle, 90 - angle, angle / 2, 90 - angle / 2]) + 30
pull *= rng.lognormal(0, 0.12, (people, 4))[person]  # each person's electrodes sit a little differently
X = (rng.normal(size=(len(person), 4, 50)) * pull[..., None]).astype(np.float32)
is_new = person == 0

search = autotransfer.AutoTransferRegressor("instant", folds=4, workers=0, sfreq=200)
metrics = search.fit(X[~is_new], angle[~is_new], groups=person[~is_new]).summary_["metrics"]
r, error, coverage = (metrics[key]["mean"] for key in ("r", "mae", "coverage"))
print(f"On new people: r = {r:.2f}, an error of {error:.1f} degrees, and {coverage:.0%} inside the intervals")

predicted = search.predict(X[is_new])
low, high = search.model_.interval(predicted)

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.fill_between(seconds[is_new], low, high, alpha=0.25, label="90% interval")
axes.plot(seconds[is_new], predicted, label="predicted")
axes.plot(seconds[is_new], angle[is_new], color="black", label="true")
axes.set(xlabel="seconds", ylabel="degrees")
axes.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, 1.15), frameon=False)
figure.savefig("joint_angle.png")
