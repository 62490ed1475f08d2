"""The parameters that Optuna's plots show: one name and one distribution each, over every case of the space.

The sampler keeps each method's λ apart and draws choices by position, which makes for good proposals but poor plots.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    distribution_to_json,
)

from autotransfer.candidates.heads.config import CENSOR
from autotransfer.candidates.networks.config import Config
from autotransfer.spaces.parameters import Choice, Parameters, Range, cases_of, parse, walk
from autotransfer.tracking.optuna_study import RELATIVE_STRENGTH, as_choice, is_number

# A list of numbers that spans this factor is drawn on a log axis.
LOG_SPAN = 30
STAGES = ("heads", "head_tune", "backbone", "tune")


def study_parameters(space: dict[str, Any]) -> dict[str, Any]:
    """What the study needs to know of `space`, as JSON.

    `keys` gives each dotted config key that it explores a name and a distribution. `strengths` has the ends of each
    method's λ; where they differ, the study shows a λ by its place between them. `joint` says whether
    the tune stage varies more than the censor.
    """
    found: dict[str, list[Range | Choice]] = defaultdict(list)
    strengths: dict[str, list[float]] = defaultdict(list)
    joint = False
    if space.get("head_tune"):
        found["censor"].append(Choice([(CENSOR, {})]))  # the stage sets it itself
    for stage in filter(space.get, STAGES):
        parameters = parse(space[stage]["parameters"], frozenset(space["fixed"]))
        for key, parameter in walk(parameters):
            found[key].append(parameter)
            is_censors = key.partition(".")[0] in ("censor", *Config.censoring_keys)
            joint |= stage == "tune" and not is_censors
        for method, strength in _strengths(
            parameters, CENSOR if stage == "head_tune" else space["fixed"].get("censor")
        ):
            strengths[method] += [value for value, _ in cases_of(strength) if value > 0]
    keys = {}
    for key, cases in found.items():
        name = "method" if key == "censor" else key.removeprefix("censor_options.")
        keys[key] = (key if name in found else name, distribution_to_json(_covering(cases)))
    ends = {method: (min(values), max(values)) for method, values in strengths.items() if values}
    if len(set(ends.values())) > 1:
        keys["strength"] = RELATIVE_STRENGTH, distribution_to_json(FloatDistribution(0, 1))
    return {"keys": keys, "strengths": ends, "joint": joint}


def _strengths(parameters: Parameters, method: Any, strength: Any = None) -> Iterator[tuple[str, Range | Choice]]:
    """Each method with the λ that is explored for it, wherever in the tree the two are set."""
    strength = parameters.get("strength", strength)
    if strength and "censor" not in parameters and method not in (None, "none"):
        yield method, strength
    for key, parameter in parameters.items():
        for value, dependent in cases_of(parameter):
            if dependent or key == "censor":
                yield from _strengths(dependent, value if key == "censor" else method, strength)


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
