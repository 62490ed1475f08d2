"""How much a file may ask for. Past these limits it is refused before it is read."""

from autotransfer.errors import InputError
from autotransfer.trials.memory import machine_memory, room_for_trials, size_text

YAML_BYTES = 2**20
YAML_DEPTH = 32
YAML_VALUES = 100_000
TABLE_BYTES = 2**31
PIPE_BYTES = 2**27
FOLDER_DEPTH = 12


class TooLargeError(InputError):
    """The trials do not fit in memory, though they would in a trial store."""


def check_room(needed: float, what: str) -> None:
    """Refuse trials that are more than the memory budget can hold at once."""
    if needed > room_for_trials():
        raise TooLargeError(
            f"{what} would take {size_text(needed)}, and the limit in this memory is {size_text(room_for_trials())}. "
            "Write a trial store with `autotransfer prepare DATA --out STORE` and give that as DATA; or lower "
            "--resample, or use fewer channels or files."
        )


def check_memory(needed: float, what: str, way_out: str) -> None:
    """One array may take half of the memory: preparing it needs room for a copy."""
    allowed = machine_memory() / 2
    if needed > allowed:
        raise InputError(
            f"{what} would take {needed / 2**30:,.1f} GiB, and the limit is half of this machine's memory "
            f"({allowed / 2**30:,.1f} GiB). {way_out}"
        )
