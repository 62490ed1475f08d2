"""Changes to a space from the command line, as in `--set tune.sampler=random` or `--set encoder=eegnet`."""

from collections.abc import Mapping
from typing import Any

from autotransfer.candidates.heads.config import CENSOR, HeadConfig
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.errors import InputError, nearest
from autotransfer.spaces.parameters import CASES, HEAD_CENSORS, flatten, is_varied
from autotransfer.spaces.space import Exploration, Space
from autotransfer.spaces.spelling import Spelling

STAGES = ("backbone", "tune")
OPEN_KEYS = ("fixed", "parameters")
TUNED = ("censor", "evolution", "evolution_options", "policy", "policy_options", *Config.censoring_keys)
HEAD_KEYS = ("kernel", "ridge", "mirror")
# Asking for one of these is asking for a network, which exact heads would then outvote.
NETWORK_KEYS = (
    "encoder_options",
    "classifier_layers",
    "evolution",
    "evolution_options",
    "augment",
    "policy",
    "policy_options",
    "train_fraction",
    "class_ratio",
)


def override(space: Space, changes: Mapping[str, Any]) -> Space:
    """A key of the space is replaced. A key of a config is fixed at one value, or searched over several."""
    content = space.as_dict()
    for key, value in flatten(Spelling(Space, "--set").correct(changes)).items():
        head = key.split(".")[0]
        if head in content:
            _replace(
                content,
                "baselines.use" if key == "baselines" else key,
                "none" if (key, value) == ("baselines", None) else value,
            )
            if key.endswith(".trials"):
                content[head] |= {"shortcut_trials": None, "fills_time": False}
            if (key, value) == ("heads", None) or (
                key == "select.corrupted_weight" and value and space.trains_networks
            ):
                content["heads"] = content["head_tune"] = None
        elif head in Config.model_fields or head in HEAD_KEYS:
            if head in ("encoder", *NETWORK_KEYS) or (head == "censor" and value not in (None, "none", "all")):
                content["baselines"]["compete"] = False  # the user has said which model they want
            if content["heads"]:
                _pin_for_heads(content, key, value, space.trains_networks)
            elif head in HEAD_KEYS:
                raise InputError(f"--set {key}: only exact heads have that key, and this space has none.")
            if space.trains_networks and head not in HEAD_KEYS and not (key == "censor" and value in HEAD_CENSORS):
                _pin(content, key, value)
        else:
            known = [*flatten(content), *Config.model_fields, *HEAD_KEYS]
            raise InputError(f"--set {key}: neither a space nor a config has that key. {nearest(key, known)}")
    if space.heads and not content["heads"]:
        content["select"]["among"] = content["select"]["margin"] = content["validate"]["most"] = None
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


def _pin_for_heads(content: dict[str, Any], key: str, value: Any, has_networks: bool) -> None:
    """Narrow the heads to a value, or remove them from a space that also has networks if only those can take it."""
    head, parameters = key.split(".")[0], content["heads"]["parameters"]
    wanted = value if isinstance(value, list) else [value]
    if key == "encoder":
        cases = parameters.get("encoder")
        offered = cases[CASES] if isinstance(cases, Mapping) and CASES in cases else cases or ()
        shared = [name for name in wanted if name in offered] if has_networks else wanted
        if shared:
            parameters[key] = _narrowed(key, cases, shared)
        else:
            content["heads"] = content["head_tune"] = None
    elif key == "censor":
        if value in HEAD_CENSORS:
            content["tune"] = None
            if content["head_tune"] and value != CENSOR:
                content["head_tune"]["parameters"]["censor"] = value
        elif has_networks or value in (None, "none"):
            content["head_tune"] = content["head_tune"] if value == "all" else None
        else:
            raise InputError(f"--set censor={value} needs networks, and this space has only exact heads.")
    elif key in ("mode", "strength"):
        kept = [mode for mode in wanted if mode != "complementary"] if key == "mode" else value
        if content["head_tune"] and kept != []:
            content["head_tune"]["parameters"][key] = kept
        else:
            content["head_tune"] = None
    elif head in NETWORK_KEYS and has_networks:
        content["heads"] = content["head_tune"] = None
    elif head in HeadConfig.model_fields:
        for spec in parameters.values():
            _forget(spec, key)
        parameters[key] = value
    elif not has_networks and key != "epochs":
        raise InputError(f"--set {key} is for networks, and this space has only exact heads.")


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
    if key == "censor" and value in (None, "none") and tuned <= {"censor", *Config.censoring_keys}:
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
