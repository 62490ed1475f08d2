"""Runs in braindecode's environment: reads lines "trials channels samples classes", prints each step's CPU seconds."""

import sys
import time
from collections.abc import Callable
from functools import cache

import torch
from braindecode.models import EEGNet


@cache
def make_step(trials: int, channels: int, samples: int, classes: int) -> Callable[[], None]:
    network = EEGNet(n_chans=channels, n_outputs=classes, n_times=samples)
    optimizer = torch.optim.AdamW(network.parameters(), fused=True)
    x, label = torch.randn(trials, channels, samples), torch.arange(trials) % classes

    def step() -> None:
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(network(x), label).backward()
        optimizer.step()

    return step


if __name__ == "__main__":
    torch.set_num_threads(1)
    for line in sys.stdin:
        step = make_step(*map(int, line.split()))
        start = time.process_time()
        step()
        print(time.process_time() - start, flush=True)
