"""--missing-channels fill reaches the model through `predict` and `calibrate`."""

import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from autotransfer import CensoredClassifier, InputError, Trials
from autotransfer.cli import app

NAMES = ("C3", "CP3", "FC3", "C4", "CP4", "FC4")
CLASSES = np.resize(["left", "right"], 20)


def person(seed):
    """A source under each hemisphere's three channels, of which the class makes one stronger."""
    rng = np.random.default_rng(seed)
    sources = rng.normal(size=(20, 2, 64)) * np.resize([[3, 1], [1, 3]], (20, 2))[:, :, None]
    return (sources.repeat(3, axis=1) + 0.1 * rng.normal(size=(20, 6, 64))).astype(np.float32)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_person_who_lacks_a_channel_is_served_only_with_the_flag(tmp_path):
    X, subject = np.concatenate([person(seed) for seed in range(4)]), np.repeat(range(4), 20)
    known = Trials(X, np.tile(CLASSES, 4), subject, sfreq=64, ch_names=NAMES)
    CensoredClassifier("band_power", censor="none", epochs=20, random_state=0).fit(known).save(tmp_path / "model")
    np.savez(tmp_path / "new.npz", X=person(9)[:, 1:], y=CLASSES, ch_names=NAMES[1:], sfreq=64)

    def run(command, model, *flags):
        arguments = [command, str(tmp_path / model), str(tmp_path / "new.npz"), *map(str, flags)]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    for command in (["predict", "model"], ["calibrate", "model", "--out", tmp_path / "anna"]):
        with pytest.raises(InputError, match="lacks the channel C3"):
            run(*command)
        assert "Filled from the other channels: C3" in run(*command, "--missing-channels", "fill").stderr
    for model in ("model", "anna"):
        printed = run("predict", model, "--missing-channels", "fill").stdout
        assert pd.read_csv(io.StringIO(printed))["prediction"].tolist() == CLASSES.tolist()
