"""How long `--help` takes, and one trial through a loaded model of ten networks. Exits with 1 if a target is missed."""

import statistics
import subprocess
import sys
import tempfile
import timeit
from functools import partial

from autotransfer import CensoredClassifier, load
from autotransfer.models.model import Model
from autotransfer.search.plan import MAX_NETWORKS
from autotransfer.trials.simulate import simulate

HELP_SECONDS, TRIAL_SECONDS = 0.5, 0.010
ENCODERS = ("covariance", "spectrum", "power_map", "waveform", "log_power", "eegnet")


def median_seconds(action, repeats: int) -> float:
    return statistics.median(timeit.repeat(action, number=1, repeat=repeats))


def main() -> int:
    command = [sys.executable, "-m", "autotransfer", "--help"]
    helping = median_seconds(partial(subprocess.run, command, check=True, capture_output=True), 7)
    print(f"--help: {helping:.2f} s (target {HELP_SECONDS})")
    missed = helping > HELP_SECONDS
    trials = simulate(subjects=2, trials=20, channels=22, samples=400)
    fitted = {name: CensoredClassifier(name, epochs=1, sfreq=128).fit(trials.X, trials.y).model_ for name in ENCODERS}
    models = {name: model.networks * MAX_NETWORKS for name, model in fitted.items()}
    models["mixed"] = ([model.networks[0] for model in fitted.values()] * 2)[:MAX_NETWORKS]
    for name, networks in models.items():
        with tempfile.TemporaryDirectory() as scratch:
            Model(networks, fitted["eegnet"].classes_, trials.layout, [], aligned=False).save(scratch)
            seconds = median_seconds(partial(load(scratch).predict, trials.X[:1]), 200)
        print(f"one trial of 22×400, ten networks, {name}: {1e3 * seconds:.1f} ms (target {1e3 * TRIAL_SECONDS:g})")
        missed |= seconds > TRIAL_SECONDS
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
