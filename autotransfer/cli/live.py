"""`autotransfer live`: a decision for each window of a stream, as JSON lines."""

import gc
import inspect
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import FLAGS
from autotransfer.cli.flag_groups import flag_group
from autotransfer.errors import InputError
from autotransfer.reading.flags import flag

if TYPE_CHECKING:
    from autotransfer.live.decisions import Decider, Decision, Rules
    from autotransfer.live.saving import Saver
    from autotransfer.live.session import Session
    from autotransfer.live.stream import Source
    from autotransfer.models.model import Model
    from autotransfer.reading.settings import ReadingOptions

Output = Callable[["Decision", float | None], None]
STREAM_FLAGS: tuple[str, ...] = ("events", "window", "band", "channels", "missing_channels", "keep_units")
STREAM_FLAGS += ("scale", "reference", "notch", "baseline", "reject")
FILE_FLAGS = ("sfreq", "label_column", "time_unit", "signal", "axes")
SOURCE, DECIDING, LEARNING = "Where the signal comes from", "When and how it decides", "Learning the person"
OWN_HELP = {"events": "Decide on these events, not the model's own. Implies --on-events."}


class Adapt(StrEnum):
    online = "online"


class Context(StrEnum):
    past = "past"


def _deciding(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=DECIDING)


def _reading_flags() -> Iterator[inspect.Parameter]:
    for name in (*STREAM_FLAGS, *FILE_FLAGS):
        kind, metavar, text = FLAGS[name]
        panel = "Reading the signal" if name in STREAM_FLAGS else "Reading a replayed file"
        option = typer.Option(flag(name), metavar=metavar, help=OWN_HELP.get(name, text), rich_help_panel=panel)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        yield inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None and value is not False}


@flag_group("reading", _reading_flags(), _given)
def live(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A search's folder, or a saved or personal model.")],
    stream: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The LSL stream to decode. By default the only one that fits.", rich_help_panel=SOURCE
        ),
    ] = None,
    replay: Annotated[
        str | None, typer.Option(metavar="FILE", help="Play this recording instead.", rich_help_panel=SOURCE)
    ] = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Replay at the recording's own pace.", rich_help_panel=SOURCE)
    ] = False,
    step: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Decide this often. By default as predict --sliding does.", rich_help_panel=DECIDING
        ),
    ] = None,
    on_events: Annotated[
        bool, typer.Option("--on-events", help="Decide once for each event instead.", rich_help_panel=DECIDING)
    ] = False,
    markers: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The stream or channel with the events. Implies --on-events.", rich_help_panel=SOURCE
        ),
    ] = None,
    smooth: Annotated[
        int,
        typer.Option(metavar="N", help="Average the answers of the last N windows.", rich_help_panel=DECIDING),
    ] = 1,
    min_confidence: Annotated[
        float,
        typer.Option(metavar="P", help="Answer null where no class has this probability.", rich_help_panel=DECIDING),
    ] = 0,
    dwell: Annotated[float, _deciding("--dwell", "SECONDS", "Change the answer once another has led this long.")] = 0,
    rest: Annotated[str | None, _deciding("--rest", "CLASS", "Answer this class, not null, when unsure.")] = None,
    false_activations: Annotated[
        float | None,
        _deciding("--false-activations", "RATE", "Take the search's setting for at most this many a minute at rest."),
    ] = None,
    context: Annotated[Context | None, _deciding("--context", "past", "Let earlier windows inform each one.")] = None,
    choose: Annotated[
        bool, _deciding("--choose", None, "Add a speller's flashes up to choices. Implies --on-events.")
    ] = False,
    error_rate: Annotated[
        float | None, _deciding("--error-rate", "P", "End a choice once it would be wrong at most this often.")
    ] = None,
    adapt: Annotated[
        Adapt | None,
        typer.Option(
            metavar="online", help="Learn the person as the stream goes on, without labels.", rich_help_panel=LEARNING
        ),
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the adapted model here as it learns.", rich_help_panel=LEARNING),
    ] = None,
    outlet: Annotated[str | None, typer.Option(metavar="NAME", help="Also send decisions as this LSL stream.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Decode a Lab Streaming Layer stream, or a replayed recording, as it arrives. Ctrl-C ends it."""
    _check_flags(stream, replay, real_time, markers, outlet, reading)
    if save and not adapt:
        raise InputError("--save keeps what --adapt online has learnt. Add that flag, or leave --save out.")
    import torch

    from autotransfer.live.decisions import Decider, Rules, check_usable, with_stimuli
    from autotransfer.live.saving import Saver
    from autotransfer.live.session import Session
    from autotransfer.models.files import check_personal_destination
    from autotransfer.models.model import load
    from autotransfer.reading.settings import ReadingOptions, for_model

    torch.set_num_threads(1)  # one window is too small to share out, and waiting for a busy core would delay it
    given = ReadingOptions.parse(reading | {"step": step})
    on_events = on_events or choose or markers is not None or given.events is not None
    rules = Rules.parse(
        _given(on_events=on_events, smooth=smooth, min_confidence=min_confidence, dwell=dwell, rest=rest)
        | _given(false_activations=false_activations, choose=choose, error_rate=error_rate)
        | _given(context=context and context.value, adapt=adapt and adapt.value)
    )
    classifier = load(model)
    check_usable(classifier, given, rules)
    if save:
        check_personal_destination(save, model, "--save")
    settled = with_stimuli(for_model(classifier.layout, given), classifier, rules)
    source: Source
    if replay is None:
        source = _lsl_source(stream, markers, on_events, classifier, settled)
    else:
        source = _replay_source(replay, reading, real_time, rules, classifier, settled)
    decider = Decider(classifier, source.description, settled, rules, _warn)
    session = Session(source, decider, _warn)
    typer.echo(_opening(source, decider), err=True)
    saver = Saver(decider, save, _warn) if save else None
    with _stopping_once():
        try:
            _run(session, source, decider, _outputs(outlet, classifier, choose), saver)
        finally:
            _close(session, decider, saver)


def _check_flags(
    stream: str | None,
    replay: str | None,
    real_time: bool,
    markers: str | None,
    outlet: str | None,
    reading: dict[str, Any],
) -> None:
    if replay is not None and (stream is not None or markers is not None):
        raise InputError("--replay plays a file and its own events, so it takes neither --stream nor --markers.")
    for name in _given(real_time=real_time) | reading:
        if replay is None and name not in STREAM_FLAGS:
            raise InputError(f"{flag(name)} is for a file. Add --replay FILE, or leave it out.")
    if outlet is not None and not outlet.strip():
        raise InputError("--outlet needs a name for the stream.")


def _lsl_source(
    name: str | None, markers: str | None, on_events: bool, model: "Model", reading: "ReadingOptions"
) -> "Source":
    from autotransfer.live.lsl.discovery import find_markers, find_signal
    from autotransfer.live.lsl.source import LslSource

    typer.echo("Looking for streams on the local network.", err=True)
    source = LslSource(find_signal(name, model.layout, reading), _warn)
    if markers in source.header.names:
        source.send_events(None, source.header.triggers(markers)[:1], reading)
    elif on_events:
        channels = [] if markers else source.header.triggers()
        source.send_events(find_markers(markers, is_needed=not channels), channels, reading)
    return source


def _replay_source(
    file: str, options: dict[str, Any], real_time: bool, rules: "Rules", model: "Model", reading: "ReadingOptions"
) -> "Source":
    from autotransfer.live.replay import Replay

    source = Replay(file, options if rules.on_events else options | {"sliding": True}, model.layout, real_time, _warn)
    if rules.on_events:
        choices = model.decisions.choices if rules.choose else None
        source.send_events(reading, choices.item if choices else None)
    return source


def _opening(source: "Source", decider: "Decider") -> str:
    stream, windows = source.description, decider.windows
    pace = f"every {windows.step:.3g} s" if windows.step else "for each event"
    return (
        f"{stream.name} has {stream.channels} channels at {stream.sfreq:g} Hz. "
        f"One decision {pace}, on {decider.model.layout.samples / windows.rate:.3g} s of signal."
    )


def _outputs(outlet: str | None, model: "Model", chooses: bool) -> list[Output]:
    outputs: list[Output] = []
    if outlet:
        from autotransfer.live.lsl.outlet import Outlet

        outputs.append(Outlet(outlet, model.task, chooses).send)
    return outputs if sys.stderr.isatty() and sys.stdout.isatty() else [*outputs, _print_line]


def _run(
    session: "Session", source: "Source", decider: "Decider", outputs: list[Output], saver: "Saver | None"
) -> None:
    from rich.console import Console

    from autotransfer.live.view import View

    task, chores = decider.model.task, [saver.now_and_then] if saver else []
    classes = task.outputs if task.has_classes else ()
    view = View(Console(stderr=True), classes, lambda: source.trouble or decider.windows.health.state)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if sys.stderr.isatty():
            view.live.start()
            stack.callback(_unless_hung_up, view.live.stop)
            outputs, chores = [*outputs, view.send], [*chores, view.refresh]
        # A full collection walks all of torch's objects, which takes longer than several decisions.
        gc.freeze()
        stack.callback(gc.unfreeze)
        for decision, delay in session.decisions(chores):
            for output in outputs:
                output(decision, delay)


def _print_line(decision: "Decision", delay: float | None) -> None:
    from autotransfer.live.lines import json_line

    try:
        sys.stdout.write(json_line(decision, delay) + "\n")
        sys.stdout.flush()
    except OSError as error:
        with open(os.devnull, "w") as nowhere:  # or Python's last flush would complain
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise KeyboardInterrupt from None
        raise InputError(f"The decisions cannot be written: {error.strerror}. Send them elsewhere.") from None


@contextmanager
def _stopping_once() -> Iterator[None]:
    """Ctrl-C, a request to terminate and a closed terminal end a run. A second one must not cut its saving short."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {number: handler for number in numbers if (handler := signal.getsignal(number)) != signal.SIG_IGN}

    def stop(*_: object) -> None:
        for number in before:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in before:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _close(session: "Session", decider: "Decider", saver: "Saver | None") -> None:
    from autotransfer.models.checks import FEWEST_UNLABELLED
    from autotransfer.wording import counted

    sentences = [f"Made {counted(session.decided, 'decision')}."]
    if session.skipped:
        sentences.append(f"Skipped {counted(session.skipped, 'window')} to keep up.")
    if saver and decider.learnt:
        saver.save()
        sentences.append(f"Saved the model, adapted on {counted(decider.learnt, 'window')}, to {saver.folder}.")
        if decider.learnt < FEWEST_UNLABELLED:
            sentences.append(f"Fewer than {FEWEST_UNLABELLED} may not be enough to improve it.")
    elif saver:
        sentences.append("There was no sound window to learn from, so nothing was saved.")
    _unless_hung_up(lambda: typer.echo(" ".join(sentences), err=True))


def _warn(message: str) -> None:
    # The view replaces sys.stderr, to print above itself.
    _unless_hung_up(lambda: print(f"Warning: {message}", file=sys.stderr, flush=True))


def _unless_hung_up(show: Callable[[], None]) -> None:
    """A terminal that was closed, or a log on a full disk, takes no more text. That must not lose the model."""
    with suppress(OSError):
        show()
