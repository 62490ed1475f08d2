"""Print one decision's milliseconds as JSON. It uses only what every release has, so that `shipping` can time those.

python benchmarks/decision_time.py MODEL predict TRIALS.npz
python benchmarks/decision_time.py MODEL live RECORDING.edf RATE [online]
"""

import gc
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import mne
import numpy as np
import torch
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

import autotransfer


def timed(calls: Iterable[Callable[[], object]]) -> dict[str, float]:
    """The median and the 99th percentile of the calls that return anything. CPU time leaves out other processes."""
    spent = []
    gc.freeze()  # as `live` does
    for call in calls:
        began = time.perf_counter(), time.process_time()
        if len(call()):
            spent.append((time.perf_counter() - began[0], time.process_time() - began[1]))
    (median, cpu_median), (high, cpu_high) = 1000 * np.quantile(spent, [0.5, 0.99], axis=0)
    return {"median": median, "99th": high, "cpu median": cpu_median, "cpu 99th": cpu_high}


def predict(model, file: str) -> dict[str, float]:
    X = autotransfer.read(file, model=model).X[:1000]
    return timed(partial(model.predict, trial[None]) for trial in X)


def live(model, file: str, rate: str, adapt: str | None = None) -> dict[str, float]:
    """From the call that hands over a window's last sample to its JSON line, ten times a second."""
    from autotransfer.live.lines import json_line

    raw = mne.io.read_raw(file, verbose="error")
    signal = resample_poly(raw.get_data(), int(rate), round(raw.info["sfreq"]), axis=1)
    decoder = autotransfer.LiveDecoder(model, int(rate), raw.ch_names, step=0.1, adapt=adapt, notify=lambda _: None)

    def feed(chunk: np.ndarray) -> list[str]:
        return [json_line(decision, None) for decision in decoder.feed(chunk)]

    size = round(int(rate) / 40)
    return timed(partial(feed, signal[:, start : start + size]) for start in range(0, signal.shape[1], size))


if __name__ == "__main__":
    torch.set_num_threads(1)
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    folder, kind, *arguments = sys.argv[1:]
    print(json.dumps({"predict": predict, "live": live}[kind](autotransfer.load(folder), *arguments)))
