"""Pair each censored config of a ledger with its twin: the same config without the censor."""

from collections.abc import Mapping
from typing import Any

from autotransfer.candidates.base import NO_CENSOR


def twins_of(configs: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The id of each censored config's twin, where `configs` have it. It needs none of the plugins that ran them."""
    plain = {name: content for name, content in configs.items() if content.get("censor") == NO_CENSOR}
    # An uncensored config is stored without the keys that only a censor reads.
    return {
        name: twin
        for name, content in configs.items()
        if content.get("censor", NO_CENSOR) != NO_CENSOR
        for twin, bare in plain.items()
        if bare.get("decoder") == content.get("decoder")
        and all(content.get(key, value) == value for key, value in bare.items() if key != "censor")
    }
