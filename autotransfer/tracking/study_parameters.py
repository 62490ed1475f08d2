"""The parameters that Optuna's plots show: one name and one distribution each, over every case of the space.

The sampler keeps each method's λ apart and draws choices by position, which makes for good proposals but poor plots.
"""

from collections import defaultdict
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    distribution_to_json,
)

from autotransfer.candidates.heads.config import CENSOR
from autotransfer.spaces.parameters import Choice, Range, cases_of, parse, walk
from autotransfer.tracking.optuna_study import as_choice, is_number

# A list of numbers that spans this factor is drawn on a log axis.
LOG_SPAN = 30
STAGES = ("heads", "head_tune", "backbone", "tune")


def study_parameters(space: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """For each dotted config key that `space` explores: its name in the study, and its distribution as JSON."""
    found: dict[str, list[Range | Choice]] = defaultdict(list)
    if space.get("head_tune"):
        found["censor"].append(Choice([(CENSOR, {})]))  # the stage sets it itself
    for stage in filter(None, map(space.get, STAGES)):
        for key, parameter in walk(parse(stage["parameters"], frozenset(space["fixed"]))):
            found[key].append(parameter)
    described = {}
    for key, cases in found.items():
        name = "method" if key == "censor" else key.removeprefix("censor_options.")
        described[key] = (key if name in found else name, distribution_to_json(_covering(cases)))
    return described


def _covering(cases: list[Range | Choice]) -> BaseDistribution:
    ranges = [case for case in cases if isinstance(case, Range)]
    values = [value for case in cases if isinstance(case, Choice) for value, _ in cases_of(case)]
    if not ranges and not all(map(is_number, values)):
        return CategoricalDistribution(list(dict.fromkeys(map(as_choice, values))))
    numbers = [*filter(is_number, values), *(end for each in ranges for end in (each.low, each.high))]
    low, high = min(numbers), max(numbers)
    log = low > 0 and (any(each.scale == "log" for each in ranges) or high >= LOG_SPAN * low)
    whole = all(isinstance(number, int) for number in numbers) and all(each.scale == "integers" for each in ranges)
    return IntDistribution(int(low), int(high), log) if whole else FloatDistribution(low, high, log)
