"""One inlet, which finds its stream again when that has gone away."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from autotransfer.live.lsl.library import UNREACHABLE, pylsl
from autotransfer.live.stream import Description
from autotransfer.trials.channel_names import SIGNAL_KINDS

ANSWER_SECONDS = 3
# The inlet's queue, which drops its oldest samples beyond that. For markers, LSL takes it as hundreds.
QUEUE_SECONDS = 30


def title(info: Any) -> str:
    """What messages call a stream. Its name is another program's text, and is shown escaped."""
    return f"The stream {info.name()!r}"


def describe(info: Any) -> Description:
    """The form that a stream declares. Raises one of `UNREACHABLE` if it does not answer."""
    full = pylsl.StreamInlet(info, recover=False).info(ANSWER_SECONDS)
    count = full.channel_count()
    channels = list(_channels(full))
    labels, units, kinds = zip(*channels, strict=True) if len(channels) == count > 0 else ((), (), ())
    names = None
    if any(labels):
        names = tuple(label if labels.count(label) == 1 else f"{label} {n}" for n, label in enumerate(labels, 1))
    kinds = tuple(kind.casefold() if kind.casefold() in SIGNAL_KINDS else "misc" for kind in kinds)
    return Description(title(info), full.nominal_srate(), count, names, units or None, kinds or None)


def _channels(info: Any) -> Iterator[tuple[str, ...]]:
    channel = info.desc().child("channels").child("channel")
    while not channel.empty():
        texts = (channel.child_value(key).strip() for key in ("label", "unit", "type"))
        yield tuple("".join(filter(str.isprintable, text)) for text in texts)
        channel = channel.next_sibling("channel")


def _identity(info: Any) -> tuple[str, ...]:
    """The name alone would not do: a second amplifier of the same make has it too, and is on another person."""
    return info.name(), info.type(), info.source_id() or info.hostname()


class Connection:
    """`inlet` is None while the stream is away."""

    def __init__(self, info: Any) -> None:
        self.info = info
        self.inlet: Any = None
        self._offset = 0.0
        self._resolver: Any = None

    def open(self, info: Any) -> None:
        """Subscribe to `info`. Raises one of `UNREACHABLE` if it does not answer."""
        # LSL's own recovery hides the loss, and needs a source id that many streams lack.
        inlet = pylsl.StreamInlet(info, QUEUE_SECONDS, recover=False)
        offset = inlet.time_correction(ANSWER_SECONDS)
        inlet.open_stream(ANSWER_SECONDS)
        self.info, self.inlet, self._offset, self._resolver = info, inlet, offset, None

    def offset(self) -> float:
        """What takes the stream's time stamps to this machine's clock."""
        if self.inlet:
            with suppress(*UNREACHABLE):
                self._offset = self.inlet.time_correction(0.0)
        return self._offset

    def successor(self) -> Any:
        """The stream that has taken this one's place, if one is on the network by now. Does not wait."""
        self._resolver = self._resolver or pylsl.ContinuousResolver(forget_after=2)
        same = [info for info in self._resolver.results() if _identity(info) == _identity(self.info)]
        if self.inlet and any(info.uid() == self.info.uid() for info in same):
            return None
        return max(same, key=lambda info: info.created_at(), default=None)

    def stop_looking(self) -> None:
        self._resolver = None
