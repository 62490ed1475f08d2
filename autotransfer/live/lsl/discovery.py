"""Find the signal stream that fits a model, and the marker stream."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from autotransfer.errors import InputError
from autotransfer.live.lsl.connection import describe, header_of, title
from autotransfer.live.lsl.library import UNREACHABLE, pylsl
from autotransfer.live.lsl.outlet import DECISIONS
from autotransfer.live.windows import fitting_map, needs
from autotransfer.reading.settings import ReadingOptions
from autotransfer.reading.streams.header import SLOW, Header, likeliest_signals
from autotransfer.trials.trials import Layout
from autotransfer.wording import counted

# Streams answer within one round. A missing one is looked for a little longer, as it may be starting up.
ROUND_SECONDS, SEARCH_SECONDS = 1, 10


def find_signal(name: str | None, layout: Layout, reading: ReadingOptions) -> Any:
    """The stream with this name or source id, or else the only one that fits the model."""

    def objection(header: Header) -> str | None:
        stream = describe(header)
        if header.is_text:
            rate = "" if header.sfreq else ", and has no regular rate"
            return f"{stream.name} holds text, not a signal{rate}. {needs(layout)}"
        try:
            fitting_map(stream, layout, reading)
        except InputError as error:
            return str(error)
        if name is None and not likeliest_signals([header]):
            return f"{stream.name} holds {'quality values' if header.holds_quality else 'markers'}, not a signal."
        if name is None and header.sfreq < min(SLOW, (layout.sfreq or 0) / 2):
            return f"{stream.name} is too slow to be the signal. {needs(layout)}"
        return None

    wish = _Wish(name, objection, likeliest_signals, "stream that fits the model", "--stream", needs(layout))
    return _find(wish, SEARCH_SECONDS)


def find_markers(name: str | None, is_needed: bool = True) -> Any:
    """The stream with this name or source id, or else the only one that holds markers. None if none `is_needed`."""

    def objection(header: Header) -> str | None:
        if header.type != DECISIONS and (header.may_hold_markers or (name and not header.sfreq)):
            return None
        return f"{describe(header).name} holds no markers: those are text, or codes in a stream of the type Markers."

    def declared(headers: Sequence[Header]) -> list[Header]:
        return [header for header in headers if header.declares_markers]

    return _find(_Wish(name, objection, declared, "marker stream", "--markers"), SEARCH_SECONDS if is_needed else None)


class _Wish(NamedTuple):
    """What is looked for. Of the streams against which there is no `objection`, the `likeliest` go first."""

    name: str | None
    objection: Callable[[Header], str | None]
    likeliest: Callable[[Sequence[Header]], list[Header]]
    noun: str
    flag: str
    need: str = ""


def _find(wish: _Wish, seconds: float | None) -> Any:
    """Without `seconds` to wait, it looks once and may find None."""
    name, objection, likeliest, noun, flag, need = wish
    deadline = time.monotonic() + (seconds or 0)
    while True:
        found = pylsl.resolve_streams(ROUND_SECONDS)
        named = [info for info in found if name is None or name in (info.name(), info.source_id())]
        headers = list(map(_answer, named))
        objections = [
            objection(one) if one else f"{title(named[at])} does not answer." for at, one in enumerate(headers)
        ]
        usable = [header for header, reason in zip(headers, objections, strict=True) if header and reason is None]
        fitting = [info for info, one in zip(named, headers, strict=True) if one in (likeliest(usable) or usable)]
        if flag == "--markers" and len({(info.name(), info.hostname()) for info in fitting}) == 1:
            return max(fitting, key=lambda info: info.created_at())  # the others are left over from before a restart
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            lines = "".join(f"\n  {_summary(info)}" for info in fitting)
            raise InputError(f"There is more than one {noun}. Give {flag} the name or source id of one:{lines}")
        if name is not None and named:
            reason = str(objections[0])
            raise InputError(reason if need in reason else f"{reason} {need}")
        if seconds is None:
            return None
        if time.monotonic() > deadline:
            break
    if name is None and found:
        lines = "".join(f"\n  {_summary(info)}\n    {reason}" for info, reason in zip(found, objections, strict=True))
    else:
        lines = "".join(f"\n  {_summary(info)}" for info in found)
    missing = f"No {noun} was found" if name is None else f"No stream is called {name!r}"
    seen = f"These are on the network:{lines}" if found else "Start the program that sends it, and check the firewall."
    raise InputError(" ".join(filter(None, [f"{missing}.", need, seen])))


def _answer(info: Any) -> Header | None:
    try:
        return header_of(info)
    except UNREACHABLE:
        return None


def _summary(info: Any) -> str:
    rate = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "no regular rate"
    source = f", source id {info.source_id()!r}" if info.source_id() else ""
    return f"{info.name()!r}: type {info.type()!r}, {counted(info.channel_count(), 'channel')}, {rate}{source}"
