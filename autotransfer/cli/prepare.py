"""`autotransfer prepare`, and the store that a search makes by itself."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, progress_bar, read_with_progress, with_data_options
from autotransfer.cli.printing import print_warnings
from autotransfer.errors import InputError
from autotransfer.request import Request, Services

if TYPE_CHECKING:
    from autotransfer.reading.prepare_store import Written
    from autotransfer.trials.store import Location
    from autotransfer.trials.trials import Trials

OWN_STORE = "trials"
LEAST_MEMORY = 1.2e9


@with_data_options
def prepare(
    data: Annotated[str, typer.Argument(help=DATA_HELP)],
    out: Annotated[
        str, typer.Option(metavar="STORE", help="A folder, or a URI such as s3://BUCKET/NAME. A store is added to.")
    ],
    reading: dict[str, Any],
    memory: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Use no more than this, such as 3GB. By default, what there is.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="People read at once. By default, one for each core.")
    ] = None,
    address: Annotated[str | None, typer.Option(metavar="RAY", help="Read on the nodes of this Ray cluster.")] = None,
) -> None:
    """Cut DATA into a trial store, which every command takes as DATA and reads a few people at a time."""
    from autotransfer.reading.stores import is_store
    from autotransfer.trials.memory import memory_limited, size_text
    from autotransfer.trials.store import Location, open_store
    from autotransfer.wording import counted, listed

    if is_store(data):
        raise InputError(
            f"{data} is a store or a URI. Name the recordings on a disk; to move a store, copy its folder."
        )
    location = Location(out)
    with memory_limited(memory):
        done = _write(data, reading, location, Services(workers=workers, address=address))
    trials = open_store(location)
    print_warnings(trials.warnings)
    count, channels, samples = trials.X.shape
    people = "" if trials.subject is None else f" of {counted(len(set(trials.subject.tolist())), 'subject')}"
    typer.echo(
        f"{location.name} holds {count:,} trials{people}: {counted(channels, 'channel')} × {samples} samples, "
        f"{size_text(trials.X.nbytes)}.\nShards: {len(done.written):,} written, {len(done.kept):,} unchanged."
    )
    if done.others:
        typer.echo(f"It also keeps {listed(done.others, 4)}, whom {data} does not have.")
    typer.echo(f"Next: autotransfer search {location.name} --out DIR")


def trials_for_search(data: str, reading: Mapping[str, Any], request: Request) -> "Trials":
    """DATA's trials: in memory if they fit, and otherwise in a store in the search's folder."""
    from autotransfer.reading.limits import TooLargeError
    from autotransfer.reading.stores import is_store
    from autotransfer.trials.memory import memory_budget, size_text
    from autotransfer.trials.store import Location, open_store

    if memory_budget() < LEAST_MEMORY:
        budget, least = size_text(memory_budget()), size_text(LEAST_MEMORY)
        print_warnings([f"A search needs about {least} whatever the data, so it may use more than the {budget} given."])
    own = request.out / OWN_STORE
    # A search that resumes does not fill the memory again to find that out.
    if is_store(data) or not (own / "store.json").exists():
        try:
            return read_with_progress(data, reading, holdout=request.holdout)
        except TooLargeError:
            typer.echo(f"The trials do not fit in memory, so they go into a store in {own}.", err=True)
    _write(data, reading, Location(own), request.services, request.holdout, mirror=True)
    return replace(open_store(Location(own)), source=data)


def _write(
    data: str,
    reading: Mapping[str, Any],
    location: "Location",
    services: Services,
    holdout: Collection[str] = (),
    mirror: bool = False,
) -> "Written":
    from autotransfer.execution.preparing import spread_for
    from autotransfer.reading.prepare_store import prepare_store

    with progress_bar() as progress:
        spread = spread_for(services)
        return prepare_store(data, reading, location, spread=spread, progress=progress, holdout=holdout, mirror=mirror)
