"""An EEGNet step with five evolution steps, or with an augmentation, as a multiple of a plain one.

Exits with 1 if evolution is above 5.
"""

import sys

from autotransfer.candidates.networks.augmentations import AUGMENTATIONS
from autotransfer.candidates.networks.evolution import evolutions
from benchmarks.steps import SHAPES, TimedStep, median_seconds, title

TARGET = 5.0
ROUNDS = 9
RECIPES = {
    **{name: {"evolution": name, "evolution_options": {"steps": 5}} for name in evolutions},
    **{name: {"augment": {name: 0.5}} for name in AUGMENTATIONS},
}


def ratios(shape: tuple[int, int, int]) -> dict[str, float]:
    steps = {name: TimedStep(shape, **recipe) for name, recipe in RECIPES.items()}
    seconds = median_seconds({"plain": TimedStep(shape), **steps}, ROUNDS)
    return {name: seconds[name] / seconds["plain"] for name in RECIPES}


def main() -> int:
    columns = [ratios(shape) for shape in SHAPES]
    print("| |", *(f"{title(shape)} |" for shape in SHAPES))
    print("| --- " * (1 + len(SHAPES)) + "|")
    for name in RECIPES:
        print(f"| {name} |", *(f"{column[name]:.2f} |" for column in columns))
    return int(max(column[name] for column in columns for name in evolutions) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
