"""`autotransfer live`: a decision for each window of a stream, as JSON lines."""

import gc
import inspect
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import FLAGS
from autotransfer.cli.flag_groups import flag_group
from autotransfer.errors import InputError
from autotransfer.reading.flags import flag

if TYPE_CHECKING:
    from autotransfer.live.decisions import Decider, Decision
    from autotransfer.live.session import Session
    from autotransfer.live.stream import Source
    from autotransfer.models.model import Model
    from autotransfer.reading.settings import Reading

Output = Callable[["Decision", float | None], None]
STREAM_FLAGS = ("events", "window", "band", "channels", "missing_channels", "keep_units")
FILE_FLAGS = ("sfreq", "label_column", "time_unit", "signal", "axes")
SOURCE, DECIDING, LEARNING = "Where the signal comes from", "When and how it decides", "Learning the person"
OWN_HELP = {"events": "Decide on these events, not the model's own. Implies --on-events."}


class Adapt(StrEnum):
    online = "online"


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
        typer.Option(metavar="N", help="Average the probabilities of the last N windows.", rich_help_panel=DECIDING),
    ] = 1,
    min_confidence: Annotated[
        float,
        typer.Option(metavar="P", help="Answer null where no class has this probability.", rich_help_panel=DECIDING),
    ] = 0,
    adapt: Annotated[
        Adapt | None,
        typer.Option(
            metavar="online", help="Learn the person as the stream goes on, without labels.", rich_help_panel=LEARNING
        ),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the adapted model here on exit.", rich_help_panel=LEARNING)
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

    from autotransfer.live.decisions import Decider, Rules, check_usable
    from autotransfer.live.session import Session
    from autotransfer.models.model import load
    from autotransfer.reading.settings import Reading, for_model

    torch.set_num_threads(1)  # one window is too small to share out, and waiting for a busy core would delay it
    given = Reading.parse(reading | {"step": step})
    on_events = on_events or markers is not None or given.events is not None
    way = adapt.value if adapt else None
    rules = Rules.parse(_given(on_events=on_events, smooth=smooth, min_confidence=min_confidence, adapt=way))
    classifier = load(model)
    check_usable(classifier, given, rules)
    if save:
        _check_destination(save, model)
    settled = for_model(classifier.layout, given)
    source: Source
    if replay is None:
        source = _lsl_source(stream, markers, on_events, classifier, settled)
    else:
        source = _replay_source(replay, reading, real_time, on_events, classifier, settled)
    decider = Decider(classifier, source.description, settled, rules, _warn)
    session = Session(source, decider, _warn)
    typer.echo(_opening(source, decider), err=True)
    try:
        _run(session, source, decider, outlet)
    finally:
        _close(session, decider, save)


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


def _check_destination(save: Path, model: Path) -> None:
    """Refuse now what could not be saved later. Only an earlier personal model may be replaced."""
    from autotransfer.models.files import DESCRIPTION, PERSON, WEIGHTS, model_folder

    if save.exists() and any(save.samefile(given) for given in (model, model_folder(model))):
        raise InputError(f"--save {save} is the model that was given, which must stay as it is. Choose a new folder.")
    held = {path.name for path in save.iterdir()} if save.is_dir() else set()
    if held and held != {DESCRIPTION, WEIGHTS, PERSON}:
        raise InputError(f"{save} exists, and is not a personal model. Choose a new folder for --save.")
    nearest = next(path for path in (save.absolute(), *save.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"--save {save} cannot be written: {nearest} is not a folder that you may write to.")


def _lsl_source(name: str | None, markers: str | None, on_events: bool, model: "Model", reading: "Reading") -> "Source":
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
    file: str, options: dict[str, Any], real_time: bool, on_events: bool, model: "Model", reading: "Reading"
) -> "Source":
    from autotransfer.live.replay import Replay

    source = Replay(file, options if on_events else options | {"sliding": True}, model.layout, real_time, _warn)
    if on_events:
        source.send_events(reading.events)
    return source


def _opening(source: "Source", decider: "Decider") -> str:
    from autotransfer.live.schedules import Sliding

    stream, windows = source.description, decider.windows
    pace = "for each event"
    if isinstance(windows.schedule, Sliding):
        pace = f"every {windows.schedule.step / windows.rate:.3g} s"
    return (
        f"{stream.name} has {stream.channels} channels at {stream.sfreq:g} Hz. "
        f"One decision {pace}, on {decider.model.layout.samples / windows.rate:.3g} s of signal."
    )


def _run(session: "Session", source: "Source", decider: "Decider", outlet: str | None) -> None:
    from rich.console import Console

    from autotransfer.live.view import View

    classes, has_view = decider.model.classes_.tolist(), sys.stderr.isatty()
    outputs: list[Output] = []
    if outlet:
        from autotransfer.live.lsl.outlet import Outlet

        outputs.append(Outlet(outlet, classes).send)
    if not (has_view and sys.stdout.isatty()):
        outputs.append(_print_line)
    view = View(Console(stderr=True), classes, lambda: source.trouble or decider.windows.health.state)
    with ExitStack() as stack:
        stack.enter_context(_until_stopped())
        if has_view:
            stack.enter_context(view.live)
            outputs.append(view.send)
        # A full collection walks all of torch's objects, which takes longer than several decisions.
        gc.freeze()
        stack.callback(gc.unfreeze)
        for decision, delay in session.decisions(view.refresh if has_view else None):
            for output in outputs:
                output(decision, delay)


def _print_line(decision: "Decision", delay: float | None) -> None:
    from autotransfer.live.lines import json_line

    sys.stdout.write(json_line(decision, delay) + "\n")
    sys.stdout.flush()


@contextmanager
def _until_stopped() -> Iterator[None]:
    """Ctrl-C, a request to terminate and a closed pipe are the ordinary ends of a live run."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:  # or Python's last flush would complain
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
    finally:
        signal.signal(signal.SIGTERM, before)


def _close(session: "Session", decider: "Decider", save: Path | None) -> None:
    from autotransfer.models.checks import FEWEST_UNLABELLED
    from autotransfer.wording import counted

    sentences = [f"Made {counted(session.decided, 'decision')}."]
    if session.skipped:
        sentences.append(f"Skipped {counted(session.skipped, 'window')} to keep up.")
    if save and decider.learnt:
        decider.model.save(save)
        sentences.append(f"Saved the model, adapted on {counted(decider.learnt, 'window')}, to {save}.")
        if decider.learnt < FEWEST_UNLABELLED:
            sentences.append(f"Fewer than {FEWEST_UNLABELLED} may not be enough to improve it.")
    elif save:
        sentences.append("There was no sound window to learn from, so nothing was saved.")
    typer.echo(" ".join(sentences), err=True)


def _warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)  # the view replaces sys.stderr, to print above itself
