"""Find the signal stream that fits a model, and the marker stream."""

import time
from collections.abc import Callable
from typing import Any

from autotransfer.errors import InputError
from autotransfer.live.lsl.connection import describe, title
from autotransfer.live.lsl.library import UNREACHABLE, pylsl
from autotransfer.live.lsl.outlet import DECISIONS
from autotransfer.live.windows import fitting_map, needs
from autotransfer.reading.settings import Reading
from autotransfer.trials.trials import Layout
from autotransfer.wording import counted

# Streams answer within one round. A missing one is looked for a little longer, as it may be starting up.
ROUND_SECONDS, SEARCH_SECONDS = 1, 10


def find_signal(name: str | None, layout: Layout, reading: Reading) -> Any:
    """The stream with this name or source id, or else the only one that fits the model."""

    def objection(info: Any) -> str | None:
        if info.channel_format() == pylsl.cf_string:
            rate = "" if info.nominal_srate() else ", and has no regular rate"
            return f"{title(info)} holds text, not a signal{rate}. {needs(layout)}"
        try:
            fitting_map(describe(info), layout, reading)
        except InputError as error:
            return str(error)
        except UNREACHABLE:
            return f"{title(info)} does not answer."
        return None

    return _find(name, objection, "stream that fits the model", "--stream", needs(layout))


def find_markers(name: str | None) -> Any:
    """The stream with this name or source id, or else the only one that holds markers."""

    def objection(info: Any) -> str | None:
        if info.channel_format() != pylsl.cf_string and (info.nominal_srate() or info.type() == DECISIONS):
            return f"{title(info)} holds no markers: those are text, or numbers at no regular rate."
        return None

    return _find(name, objection, "marker stream", "--markers", "")


def _find(name: str | None, objection: Callable[[Any], str | None], noun: str, flag: str, need: str) -> Any:
    deadline = time.monotonic() + SEARCH_SECONDS
    while True:
        found = pylsl.resolve_streams(ROUND_SECONDS)
        named = [info for info in found if name is None or name in (info.name(), info.source_id())]
        objections = [objection(info) for info in named]
        fitting = [info for info, reason in zip(named, objections, strict=True) if reason is None]
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            lines = "".join(f"\n  {_summary(info)}" for info in fitting)
            raise InputError(f"There is more than one {noun}. Give {flag} the name or source id of one:{lines}")
        if name is not None and named:
            reason = str(objections[0])
            raise InputError(reason if need in reason else f"{reason} {need}")
        if time.monotonic() > deadline:
            break
    if name is None and found:
        lines = "".join(f"\n  {_summary(info)}\n    {reason}" for info, reason in zip(found, objections, strict=True))
    else:
        lines = "".join(f"\n  {_summary(info)}" for info in found)
    missing = f"No {noun} was found" if name is None else f"No stream is called {name!r}"
    seen = f"These are on the network:{lines}" if found else "Start the program that sends it, and check the firewall."
    raise InputError(" ".join(filter(None, [f"{missing}.", need, seen])))


def _summary(info: Any) -> str:
    rate = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "no regular rate"
    source = f", source id {info.source_id()!r}" if info.source_id() else ""
    return f"{info.name()!r}: type {info.type()!r}, {counted(info.channel_count(), 'channel')}, {rate}{source}"
