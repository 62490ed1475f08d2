"""An EEGNet step with five evolution steps, as a multiple of a plain one. Exits with 1 if one is above 5."""

import sys

from autotransfer.training.evolution import evolutions
from benchmarks.steps import SHAPES, TimedStep, median_seconds, title

TARGET = 5.0
ROUNDS = 9


def main() -> int:
    print("| batch | plain, ms |", *(f"{name} |" for name in evolutions))
    print("| --- " * (2 + len(list(evolutions))) + "|")
    ratios = []
    for shape in SHAPES:
        evolving = {name: TimedStep(shape, evolution=name, evolution_options={"steps": 5}) for name in evolutions}
        seconds = median_seconds({"plain": TimedStep(shape), **evolving}, ROUNDS)
        row = [seconds[name] / seconds["plain"] for name in evolutions]
        print(f"| {title(shape)} | {1e3 * seconds['plain']:.1f} |", *(f"{ratio:.2f} |" for ratio in row), flush=True)
        ratios += row
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
