"""Take some of many trials, in a way that a seed or the order alone decides."""

import numpy as np


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most `most` of the positions below `count`, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def drawn(rows: np.ndarray, most: int, seed: int = 0) -> np.ndarray:
    """At most `most` of the rows at random, sorted."""
    return np.sort(np.random.default_rng(seed).permutation(rows)[:most])


def in_pieces(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """The rows in their order, `size` at a time."""
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def codes_of(values: np.ndarray) -> np.ndarray:
    """Each value's place among the distinct ones, sorted."""
    return np.unique(values, return_inverse=True)[1]


def rows_of_each(code: np.ndarray) -> list[np.ndarray]:
    """The rows of code 0, of code 1, and so on, each in order."""
    return np.split(code.argsort(kind="stable"), np.bincount(code).cumsum()[:-1])


def cells_of(target: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """Number the pairs of a person and a class, or the people where the target is continuous."""
    return codes_of(subject if target.dtype.kind == "f" else subject * (target.max() + 1) + target)


def turns_in(cell: np.ndarray) -> np.ndarray:
    """For sorted cells: how many of the same come before each."""
    return np.arange(len(cell)) - np.searchsorted(cell, cell)


def taking_turns(cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The positions of every cell's first member, in a random order, then those of every cell's second, and so on."""
    order = cell.argsort(kind="stable")
    return order[np.lexsort((rng.random(len(cell)), turns_in(cell[order])))]


def even_sample(rows: np.ndarray, target: np.ndarray, subject: np.ndarray, most: int, seed: int = 0) -> np.ndarray:
    """At most `most` of the `rows`, sorted: as many of each person's trials of each class as they have."""
    if len(rows) <= most:
        return rows
    rng = np.random.default_rng(seed)
    rows = rng.permutation(rows)
    return np.sort(rows[taking_turns(cells_of(target[rows], subject[rows]), rng)[:most]])
