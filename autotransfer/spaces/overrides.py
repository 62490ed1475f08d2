"""Changes to a space from the command line, as in `--set tune.sampler=random` or `--set encoder=eegnet`."""

from collections.abc import Mapping
from typing import Any

from autotransfer.censors.base import censors
from autotransfer.errors import InputError, nearest
from autotransfer.spaces.parameters import CASES, flatten, is_varied
from autotransfer.spaces.space import Exploration, Space
from autotransfer.spaces.spelling import Spelling
from autotransfer.training.config import CENSORING, Config

STAGES = ("backbone", "tune")
OPEN_KEYS = ("fixed", "parameters")
TUNED = ("censor", "evolution", "evolution_options", "policy", "policy_options", *CENSORING)


def override(space: Space, changes: Mapping[str, Any]) -> Space:
    """A key of the space is replaced. A key of a config is fixed at one value, or searched over several."""
    content = space.as_dict()
    for key, value in flatten(Spelling(Space, "--set").correct(changes)).items():
        head = key.split(".")[0]
        if head in content:
            _replace(content, key, value)
        elif head in Config.model_fields:
            _pin(content, key, value)
        else:
            known = [*flatten(content), *Config.model_fields]
            raise InputError(f"--set {key}: neither a space nor a config has that key. {nearest(key, known)}")
    return Space.parse(content, "The space, as the options changed it")


def _replace(content: dict[str, Any], key: str, value: Any) -> None:
    head, _, rest = key.partition(".")
    if not rest:
        content[key] = value
    elif head in OPEN_KEYS:
        content.setdefault(head, {})[rest] = value
    else:
        if not isinstance(content.get(head), dict):
            content[head] = {}
        _replace(content[head], rest, value)


def _pin(content: dict[str, Any], key: str, value: Any) -> None:
    varied = is_varied(key, value)
    home = "tune" if key.split(".")[0] in TUNED else "backbone"
    for stage in STAGES:
        if content[stage]:
            parameters = content[stage]["parameters"]
            if key in parameters:
                parameters[key] = _narrowed(key, parameters[key], value)
                home = ""
            for spec in parameters.values():
                _forget(spec, key)
    content["fixed"].pop(key, None)
    tuned = {name.split(".")[0] for name in content["tune"]["parameters"]} if content["tune"] else set()
    if key == "censor" and value in (None, "none") and tuned <= {"censor", *CENSORING}:
        content["tune"] = None
    elif home and (varied or key == "censor"):
        content[home] = content[home] or Exploration().model_dump()
        content[home]["parameters"][key] = value
    elif not varied and key != "censor":
        content["fixed"][key] = value


def _narrowed(key: str, spec: Any, value: Any) -> Any:
    """Cases that are still wanted keep the parameters that go with them."""
    if not (isinstance(spec, Mapping) and CASES in spec) or isinstance(value, Mapping):
        return value
    wanted = list(censors) if (key, value) == ("censor", "all") else value if isinstance(value, list) else [value]
    return {CASES: {str(name): spec[CASES].get(str(name)) for name in wanted}}


def _forget(spec: Any, key: str) -> None:
    """Remove `key` from the cases of `spec`, where it would win over the new value."""
    if isinstance(spec, Mapping) and isinstance(spec.get(CASES), dict):
        for name, dependent in spec[CASES].items():
            if isinstance(dependent, Mapping):
                spec[CASES][name] = {other: inner for other, inner in flatten(dependent).items() if other != key}
                for inner in spec[CASES][name].values():
                    _forget(inner, key)
