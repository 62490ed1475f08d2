"""From a path to Trials."""

from collections.abc import Callable, Collection, Mapping
from os import PathLike
from typing import Any

import numpy as np

from autotransfer.data.trials import Layout, Trials
from autotransfer.data.validation import checked_trials


def read_trials(
    source: str | PathLike[str],
    options: Mapping[str, Any] | None = None,
    *,
    layout: Layout | None = None,
    progress: Callable[[int, int, str], None] | None = None,
    holdout: Collection[str] = (),
) -> Trials:
    with np.load(source) as arrays:
        return checked_trials(**arrays, source=str(source))
