"""The manual's two programs go from raw samples to the decisions of `predict --sliding`, without this package."""

import json
import shutil
import subprocess
import threading
import venv
import warnings
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import autotransfer
from autotransfer.export.onnx_file import exported
from tests.live.signals import CUES, NAMES, RATE, performance
from tests.reading.recordings import raw, save

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "docs/examples/onnx"
READING = {"events": "T1=left,T2=right", "window": (0.5, 1.5), "band": (5, 20), "reference": "average", "step": 0.5}


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    """A folder with `model.onnx` and `samples.csv`, and what the model makes of each window of those."""
    folder = tmp_path_factory.mktemp("shipped")
    for seed in range(4):
        cues = [(*cue, 2) for cue in CUES]
        save(raw(names=NAMES, cues=cues, data=performance(seed)), folder / "study" / f"s{seed}" / "r_raw.fif")
    pd.DataFrame(performance()[::-1].T, columns=NAMES[::-1]).to_csv(folder / "samples.csv", index=False)
    with warnings.catch_warnings(action="ignore"):  # of few trials
        trials = autotransfer.read(folder / "study", **READING)
        model = autotransfer.CensoredClassifier("covariance", epochs=10, random_state=0).fit(trials).model_
        windows = autotransfer.read(folder / "samples.csv", model=model, sliding=True, sfreq=RATE)
    (folder / "model.onnx").write_bytes(exported(model).content)
    return folder, windows.onset, model.predict_proba(windows)


def assert_as_predicted(text, onsets, probabilities):
    """The last window lacks its look-ahead, and the filters start differently."""
    lines = list(map(json.loads, text.splitlines()))
    assert [line["onset"] for line in lines] == onsets[:-1].tolist()
    assert {line["prediction"] for line in lines} == {"left", "right"}
    np.testing.assert_allclose([line["answer"] for line in lines[1:]], probabilities[1:-1], atol=0.005)


def test_python_with_only_onnxruntime_and_numpy(shipped, tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    [packages] = (tmp_path / "bare").glob("lib/*/site-packages")
    for name in ("numpy", "onnxruntime"):
        for own in Path(find_spec(name).origin).parents[1].glob(f"{name}*"):
            (packages / own.name).symlink_to(own)
    command = [tmp_path / "bare/bin/python", "-I", EXAMPLES / "decide.py", "model.onnx", "samples.csv"]
    assert_as_predicted(subprocess.check_output(command, cwd=shipped[0], text=True), *shipped[1:])


def test_javascript_in_a_browser(shipped, browser):
    if not shutil.which("npm"):
        pytest.skip("needs npm on PATH")
    folder = shipped[0]
    install = ["npm", "install", "--prefix", folder, "--no-audit", "--no-fund", "--ignore-scripts", "onnxruntime-web@1"]
    subprocess.run(install, check=True, capture_output=True)
    shutil.copy(EXAMPLES / "decide.html", folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.on("pageerror", print)
        try:
            page.goto(f"http://127.0.0.1:{server.server_port}/decide.html")
            page.wait_for_selector("body[data-done]", state="attached", timeout=120_000)
        finally:
            server.shutdown()
    assert_as_predicted(page.inner_text("#decisions"), *shipped[1:])
