"""The flags of a search, shared by `search` and `submit`."""

import inspect
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from autotransfer.cli.flag_groups import flag_group
from autotransfer.errors import InputError
from autotransfer.request import Request, Services

UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "": 1}
MAX_SEED = 2**32 - 1
WHAT, FIGURE, WHERE = "What it tries", "How it is tested", "Where it runs"

Storage = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="AUTOTRANSFER_STORAGE", help="The ledger's database.", rich_help_panel=WHERE),
]
OptunaStorage = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="AUTOTRANSFER_OPTUNA_STORAGE", help="Optuna's database.", rich_help_panel=WHERE),
]
TrackingUri = Annotated[
    str | None,
    typer.Option(metavar="URI", envvar="AUTOTRANSFER_TRACKING_URI", help="An MLflow server.", rich_help_panel=WHERE),
]


def _request(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results. The same command resumes.")],
    space: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE",
            help="instant (seconds), default (minutes), thorough (as long as --time), quick, paper, divergence, "
            "robust, robust_paper or a YAML file.",
            rich_help_panel=WHAT,
        ),
    ] = "default",
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a key of the space, or fix one of a config.",
            rich_help_panel=WHAT,
        ),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="How many censored configs to try.", rich_help_panel=WHAT)
    ] = None,
    epochs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Train each network for N epochs.", rich_help_panel=WHAT)
    ] = None,
    folds: Annotated[
        int | None,
        typer.Option(metavar="K", help="Deal the subjects into K groups, each tested once.", rich_help_panel=FIGURE),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="End with a model within 90s, 10m or 1h30m.", rich_help_panel=WHAT),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=MAX_SEED, metavar="N", help="Sets folds, proposals and starting weights.")
    ] = 0,
    holdout: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="Keep these subjects back, to test the saved model on.", rich_help_panel=FIGURE
        ),
    ] = None,
    align: Annotated[
        bool, typer.Option("--align", help="Whiten each person by their own unlabelled trials.", rich_help_panel=WHAT)
    ] = False,
    nuisance: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...",
            help="Censor these columns of the table, such as site or age, and select on the controlled figure.",
            rich_help_panel=WHAT,
        ),
    ] = None,
    warm_start: Annotated[
        Path | None,
        typer.Option("--from", metavar="OLD_RUN", help="Start with that run's best configs.", rich_help_panel=WHAT),
    ] = None,
    max_latency: Annotated[
        float | None,
        typer.Option(metavar="MS", help="Select a model that decides within this time.", rich_help_panel=WHAT),
    ] = None,
    split_by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="Test on whole values of this column, such as site; session serves one person.",
            rich_help_panel=FIGURE,
        ),
    ] = None,
    item: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The stimulus that a trial shows, in a speller.", rich_help_panel=FIGURE),
    ] = None,
    choice: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The selection that a trial belongs to.", rich_help_panel=FIGURE),
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE", help="Stay within 3GB, say: by default, what the machine has.", rich_help_panel=WHERE
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Fits at once: one a core by default; 0 runs them here, without Ray.",
            rich_help_panel=WHERE,
        ),
    ] = None,
    gpus_per_trial: Annotated[
        float | None,
        typer.Option(min=0, metavar="SHARE", help="Each fit's share of a GPU; 0 for none.", rich_help_panel=WHERE),
    ] = None,
    storage: Storage = None,
    optuna_storage: OptunaStorage = None,
    tracking_uri: TrackingUri = None,
) -> Request:
    from autotransfer.trials.memory import parse_size

    return Request(
        out=out,
        space=space,
        changes=parse_changes(changes),
        trials=trials,
        epochs=epochs,
        folds=folds,
        time=parse_duration(time),
        seed=seed,
        holdout=parse_names(holdout),
        align=align,
        services=Services(workers, gpus_per_trial, None, storage, optuna_storage, tracking_uri),
        nuisance=parse_names(nuisance),
        split_by=split_by,
        item=item,
        choice=choice,
        memory=parse_size(memory) if memory else None,
        max_latency=max_latency,
        warm_start=warm_start,
    )


with_search_options = flag_group("request", inspect.signature(_request).parameters.values(), _request)


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    from autotransfer.reading.yaml_files import parse_yaml

    changes = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not (equals and key.strip() and value.strip()):
            raise InputError(f"--set {assignment} needs a key and a value, as in --set encoder=eegnet.")
        changes[key.strip()] = parse_yaml(value, f"--set {key}")
    return changes


def parse_duration(text: str | None) -> float | None:
    """Seconds from `90s`, `10m` or `1h30m`. A bare number is seconds."""
    if text is None:
        return None
    part = r"(\d+(?:\.\d+)?)\s*(min|[smhd]|$)\s*"
    cleaned = text.strip().lower()
    seconds = sum(float(number) * UNITS[unit] for number, unit in re.findall(part, cleaned))
    if not re.fullmatch(f"(?:{part})+", cleaned) or seconds <= 0:
        raise InputError(f"--time {text} is no duration. Write it as 90s, 10m or 1h30m.")
    return seconds


def parse_names(text: str | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.strip() for name in (text or "").split(",") if name.strip()))
