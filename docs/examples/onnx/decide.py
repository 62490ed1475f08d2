"""From raw samples to decisions with an exported model. It needs only onnxruntime and NumPy.

    python decide.py model.onnx samples.csv

The table has a row a sample, at the model's rate and in its unit, under the channels' names.
"""

import csv
import json
import os
import sys
from collections import deque

import numpy as np

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

# Seconds of later signal for the filter's backward pass. Less decides sooner, and less like training.
LOOKAHEAD = 0.5


class Filter:
    """Second-order sections, a sample at a time. They start as if the `first` sample had always been there."""

    def __init__(self, sections, first):
        self.sections, self.states = sections, []
        for b0, b1, b2, _, a1, a2 in sections:
            steady = first * (b0 + b1 + b2) / (1 + a1 + a2)
            self.states.append([steady - b0 * first, b2 * first - a2 * steady])
            first = steady

    def __call__(self, x):
        for (b0, b1, b2, _, a1, a2), state in zip(self.sections, self.states, strict=True):
            y = b0 * x + state[0]
            state[:] = b1 * x - a1 * y + state[1], b2 * x - a2 * y
            x = y
        return x


def channels(row, about):
    """One sample of the model's channels, from a row of the table."""

    def value(name):
        scale = about["scale"] or 1
        return float(row[name]) * (scale.get(name, 1) if isinstance(scale, dict) else scale)

    names = about["channels"] or list(row)
    reference = names if about["reference"] == "average" else about["reference"]
    return np.array([value(name) for name in names]) - (
        np.mean([value(name) for name in reference]) if reference else 0
    )


def decisions(session, about, rows):
    """Each window's onset in seconds and its answer, as soon as the rows allow."""
    sfreq, samples, sections = about["sfreq"], about["samples"], about["filter"]
    step = about["step"] * sfreq if about["step"] else samples
    recent = deque(maxlen=samples + round(LOOKAHEAD * sfreq) if sections else samples)
    forward, windows = None, 0
    for count, row in enumerate(rows, 1):
        sample = channels(row, about)
        forward = forward or Filter(sections, sample)
        recent.append(forward(sample))
        first = count - recent.maxlen
        if first < round(windows * step):
            continue
        windows += 1
        backward = Filter(sections, recent[-1])
        trial = np.array([backward(sample) for sample in reversed(recent)])[::-1][:samples].T
        if about["baseline"]:
            trial = trial - trial[:, slice(*about["baseline"])].mean(axis=1, keepdims=True)
        if not (about["reject"] and np.ptp(trial, axis=1).max() > about["reject"]):
            yield first / sfreq, session.run(None, {"trials": trial[None].astype(np.float32)})[0][0]


if __name__ == "__main__":
    session = onnxruntime.InferenceSession(sys.argv[1])
    about = {key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()}
    with open(sys.argv[2], newline="") as table:
        for onset, answer in decisions(session, about, csv.DictReader(table)):
            prediction = about["classes"][answer.argmax()] if "classes" in about else answer.tolist()
            print(json.dumps({"onset": onset, "prediction": prediction, "answer": answer.tolist()}))
