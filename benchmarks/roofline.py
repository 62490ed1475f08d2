"""An EEGNet step against the time that this machine's matrix products and memory would allow, on one thread.

With --attempts it times other ways to close the gap instead, which needs a C++ compiler and a few minutes.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import torch
from torch import nn

from benchmarks.steps import SHAPES, Shape, TimedStep, median_seconds, title

MATRIX = 1024
COPIED_VALUES = 2**25
STACKED = 4
ROUNDS = 15


def least_work(shape: Shape, encoder: nn.Module) -> tuple[float, float]:
    """The floating-point operations of direct convolutions, and the bytes that a layer-by-layer step must move.

    Each convolution runs forward, and backward for its weights and its input; the first has no input gradient. The
    batch is read twice. Two maps at each rate, and their gradients, are written once and read once.
    """
    trials, channels, samples = shape
    full = trials * len(encoder.spatial) * samples
    pooled = full // encoder.norm.pool
    first = full * (2 * channels + 3 * encoder.temporal.shape[1])
    second = 3 * pooled * (encoder.depthwise.shape[1] + len(encoder.pointwise))
    return 2 * (first + second), 4 * (2 * trials * channels * samples + 8 * (full + pooled))


def seconds_of(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def roofline() -> None:
    matrix, source, target = torch.randn(MATRIX, MATRIX), torch.ones(COPIED_VALUES), torch.ones(COPIED_VALUES)
    machine = {
        "product": partial(seconds_of, lambda: matrix @ matrix),
        "copy": partial(seconds_of, lambda: target.copy_(source)),
    }
    print("| batch | GFLOP/s | GB/s | arithmetic, ms | memory, ms | step, ms | step ÷ the larger | step ÷ their sum |")
    print("| --- " * 8 + "|")
    for shape in SHAPES:
        step = TimedStep(shape)
        seconds = median_seconds({"step": step, **machine}, ROUNDS)
        rate, bandwidth = 2 * MATRIX**3 / seconds["product"], 2 * source.nbytes / seconds["copy"]
        operations, moved = least_work(shape, step.network.encoder)
        arithmetic, memory, taken = 1e3 * operations / rate, 1e3 * moved / bandwidth, 1e3 * seconds["step"]
        cells = rate / 1e9, bandwidth / 1e9, arithmetic, memory, taken
        gaps = taken / max(arithmetic, memory), taken / (arithmetic + memory)
        print(f"| {title(shape)} |", *(f"{cell:.1f} |" for cell in (*cells, *gaps)), flush=True)


def compiled_step(shape: Shape) -> TimedStep:
    """The step with its batch norm, ELU and pooling fused by `torch.compile`."""
    step = TimedStep(shape)
    for norm in (step.network.encoder.norm, step.network.encoder.separable_norm):
        norm.compile(dynamic=False)
    return step


def attempts() -> None:
    """Stacked models are timed at their best: as one model with as many trials, whose arithmetic is the same."""
    print(f"| batch | step, ms | compiled | compiling, s | each of {STACKED} stacked models |")
    print("| --- " * 5 + "|")
    for shape in SHAPES[1::2]:
        steps = {
            "plain": TimedStep(shape),
            "compiled": compiled_step(shape),
            "stacked": TimedStep((STACKED * shape[0], *shape[1:])),
        }
        start = time.perf_counter()
        steps["compiled"]()
        compiling = time.perf_counter() - start
        plain, compiled, stacked = (1e3 * value for value in median_seconds(steps, ROUNDS).values())
        cells = plain, compiled, compiling, stacked / STACKED
        print(f"| {title(shape)} |", *(f"{cell:.1f} |" for cell in cells), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--attempts", action="store_true")
    torch.set_num_threads(1)
    attempts() if parser.parse_args().attempts else roofline()
