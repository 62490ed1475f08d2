"""One inlet, which finds its stream again when that has gone away."""

import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from autotransfer.live.lsl.library import UNREACHABLE, pylsl
from autotransfer.live.stream import Description
from autotransfer.reading.streams.clocks import SAME_CLOCK
from autotransfer.reading.streams.header import Channel, Header

ANSWER_SECONDS = 3
# The inlet's queue, which drops its oldest samples beyond that. For markers, LSL takes it as hundreds.
QUEUE_SECONDS = 30


def title(info: Any) -> str:
    """What messages call a stream. Its name is another program's text, and is shown escaped."""
    return f"The stream {info.name()!r}"


def header_of(info: Any) -> Header:
    """What a stream declares. Raises one of `UNREACHABLE` if it does not answer."""
    full = pylsl.StreamInlet(info, recover=False).info(ANSWER_SECONDS)
    form = full.nominal_srate(), full.channel_count(), full.channel_format() == pylsl.cf_string
    return Header(full.name(), full.type(), *form, tuple(_channels(full)), full.source_id())


def describe(header: Header) -> Description:
    units = tuple(channel.unit for channel in header.channels)
    return Description(f"The stream {header.name!r}", header.sfreq, header.count, header.ch_names, units, header.kinds)


def _channels(info: Any) -> Iterator[Channel]:
    channel = info.desc().child("channels").child("channel")
    while not channel.empty():
        texts = (channel.child_value(key).strip() for key in Channel._fields)
        yield Channel(*("".join(filter(str.isprintable, text)) for text in texts))
        channel = channel.next_sibling("channel")


def _identity(info: Any) -> tuple[str, ...]:
    """The name alone would not do: a second amplifier of the same make has it too, and is on another person."""
    return info.name(), info.type(), info.source_id() or info.hostname()


class Connection:
    """`inlet` is None while the stream is away."""

    def __init__(self, info: Any) -> None:
        self.info = info
        self.inlet: Any = None
        self._correction = 0.0
        self._resolver: Any = None

    def open(self, info: Any) -> None:
        """Subscribe to `info`. Raises one of `UNREACHABLE` if it does not answer."""
        # LSL's own recovery hides the loss, and needs a source id that many streams lack.
        inlet = pylsl.StreamInlet(info, QUEUE_SECONDS, recover=False)
        correction = inlet.time_correction(ANSWER_SECONDS)
        inlet.open_stream(ANSWER_SECONDS)
        self.info, self.inlet, self._correction, self._resolver = info, inlet, correction, None

    def to_local(self, stamp: float) -> float | None:
        """What takes a new `stamp` to this machine's LSL clock, or None if the stream's clock is not known.

        Unix time is known only on this machine: another's may be seconds off.
        """
        if self.inlet:
            with suppress(*UNREACHABLE):
                self._correction = self.inlet.time_correction(0.0)
        now = pylsl.local_clock()
        shifts = [self._correction, *([now - time.time()] if self.info.hostname() == socket.gethostname() else [])]
        return next((shift for shift in shifts if abs(stamp + shift - now) < SAME_CLOCK), None)

    def successor(self) -> Any:
        """The stream that has taken this one's place, if one is on the network by now. Does not wait."""
        self._resolver = self._resolver or pylsl.ContinuousResolver(forget_after=2)
        same = [info for info in self._resolver.results() if _identity(info) == _identity(self.info)]
        if self.inlet and any(info.uid() == self.info.uid() for info in same):
            return None
        return max(same, key=lambda info: info.created_at(), default=None)

    def stop_looking(self) -> None:
        self._resolver = None
