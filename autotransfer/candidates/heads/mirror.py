"""Which channel lies opposite which, from the names of the 10–20 system."""

import re
from collections.abc import Sequence

ROWS = "fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|m|afp|aff|ffc|fft|fcc|ftt|ccp|ttp|cpp|tpp|ppo|poo|oi"
SITE = re.compile(rf"(?:eeg[ _-]?)?({ROWS})(10|[1-9]|z)(h?)(?:\.*|[ _-](?:ref|le|avg))")
# A montage in which fewer channels have a known opposite is not taken for a symmetric one.
MIN_SHARE = 0.6


def opposite_channels(names: Sequence[str] | None) -> tuple[int, ...] | None:
    """For each channel, the index of its mirror image, or None if the names give no symmetric montage.

    Odd numbers are on the left, and the next even number is the same site on the right. Other channels stay in place.
    """
    sites = [found.groups() if (found := SITE.fullmatch(name.strip().lower())) else None for name in names or ()]
    place = {site: index for index, site in enumerate(sites) if site}
    opposite = [
        place.get(_mirrored(*site)) if site and place[site] == index else None for index, site in enumerate(sites)
    ]
    order = tuple(index if other is None else other for index, other in enumerate(opposite))
    known = sum(other is not None for other in opposite)
    return order if known >= MIN_SHARE * len(order) and order != tuple(range(len(order))) else None


def _mirrored(row: str, number: str, half: str) -> tuple[str, str, str]:
    if number == "z":
        return row, number, half
    return row, str(int(number) + 1 if int(number) % 2 else int(number) - 1), half
