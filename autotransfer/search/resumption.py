"""Make a stored search fit to go on: drop the fits that should run again, and say what has changed since."""

import re
from collections.abc import Mapping
from typing import Any

from autotransfer.candidates.base import parse_recipe
from autotransfer.errors import InputError
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Record, Search

WATCHED_PACKAGES = ("autotransfer", "torch")
# What a machine does to a fit, as against what the config does.
PASSING_ERROR = re.compile(
    r"^\w*(Memory|OS|IO|Permission|FileNotFound|Connection\w*|BrokenPipe|Timeout|Import|ModuleNotFound|Accelerator)Error"
    r"|memory|alloc|\bcuda|cudnn|cublas|nccl|\bdevice|\bGPU|worker died",
    re.IGNORECASE,
)


def to_run_again(ledger: Ledger, more_time: bool) -> list[Record]:
    """The fits that failed for a passing cause and, with `more_time`, those that a budget cut short."""
    return [
        record
        for record in ledger.records(nesting=True)
        if PASSING_ERROR.search(record.error or "") or (more_time and record.shortened)
    ]


def separate_old_recipes(ledger: Ledger) -> list[str]:
    """Give a new id to each stored config whose id now means another recipe, because a default has changed.

    Its fits then stay apart from those of today's recipe. Returns a warning, if there was any.
    """
    renamed = {}
    candidates = ledger.candidates()
    for name, content in ledger.configs().items():
        if candidates[name].kind != "stack" and (now := _id_today(content)) not in (name, None):
            renamed[name] = str(now)
    if not renamed:
        return []
    ledger.rename_configs(renamed)
    return [
        f"A default has changed since {len(renamed)} of this search's configs were fitted. Their fits keep their own "
        "recipe under a new id, and are not mixed with new ones."
    ]


def changed_versions(stored: Search, today: Mapping[str, str]) -> list[str]:
    """A warning, if fits from other versions are about to be joined by new ones."""
    changes = [
        f"{name} {stored.versions.get(name)} (now {today[name]})"
        for name in WATCHED_PACKAGES
        if stored.versions.get(name) != today[name]
    ]
    if not changes:
        return []
    return [
        f"This search began with {' and '.join(changes)}. Fits of the two versions may differ a little; "
        "for a figure to publish, search again into a new --out."
    ]


def _id_today(content: dict[str, Any]) -> str | None:
    try:
        return parse_recipe(content).id
    except InputError:  # its plugin is not loaded, so nothing will ask for it
        return None
