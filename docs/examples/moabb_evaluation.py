"""Inside MOABB's cross-subject evaluation.

MOABB 1.7 offers each training trial's subject under the name `subjects`, but only to a step of a pipeline that asks
for it. `set_fit_request(groups="subjects")` asks, and so the censor learns whose each trial is. Without that line,
`fit` stops and says that it needs the subjects. An `AutoTransferClassifier` goes in the same place.

It needs `pip install moabb`. MOABB's fake data set is noise and downloads nothing, so the scores scatter around chance.
Put a real set, such as `BNCI2014_001()`, in its place and give its rate as `sfreq`.
"""

import matplotlib.pyplot as plt
import sklearn
from moabb.datasets.fake import FakeDataset
from moabb.evaluations import CrossSubjectEvaluation
from moabb.paradigms import LeftRightImagery
from sklearn.pipeline import make_pipeline

from autotransfer import CensoredClassifier

censored = CensoredClassifier("covariance", censor="mmd", epochs=5, sfreq=128)
with sklearn.config_context(enable_metadata_routing=True):
    censored.set_fit_request(groups="subjects")
plain = CensoredClassifier("covariance", epochs=5, sfreq=128)
pipelines = {"censored": make_pipeline(censored), "plain": make_pipeline(plain)}

dataset = FakeDataset(["left_hand", "right_hand"], n_subjects=4, n_sessions=1, n_runs=1, duration=240, seed=0)
evaluation = CrossSubjectEvaluation(LeftRightImagery(), [dataset], hdf5_path="runs/moabb", overwrite=True)
results = evaluation.process(pipelines)
scores = results.pivot_table("score", index="subject", columns="pipeline", observed=True)
print(scores.round(2))

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
scores.plot.bar(ax=axes, rot=0, xlabel="subject left out", ylabel="ROC AUC", ylim=(0, 1), title="Fake data: noise")
axes.axhline(0.5, color="grey", linestyle=":")
figure.savefig("moabb_evaluation.png")
