"""The formats of a run folder, and what a search that an earlier release began goes on doing as that release did."""

from dataclasses import dataclass, replace

FORMAT = 3


@dataclass(frozen=True)
class Conventions:
    """Today's by default. Other code asks these, and never for a search's format."""

    limits_band: bool = True
    """Whether reading removes all outside `--band`, or only filters."""
    has_baselines: bool = True
    """Whether the textbook pipelines and the user's own candidates take part."""
    skips_unsuited: bool = True
    """Whether heads and networks that do not suit the data are passed over."""
    weighs_people: bool = True
    """Whether the selection allows for unequal groups, and for people who have one label each."""
    bands_need_rate: bool = True
    """Whether a space's bands are left out where the data give no sampling rate."""
    twins_share_batches: bool = True
    """Whether a censored config differs from its twin in the censor alone."""


_SECOND = Conventions(limits_band=False, has_baselines=False, skips_unsuited=False, weighs_people=False)
CONVENTIONS = {1: replace(_SECOND, bands_need_rate=False, twins_share_batches=False), 2: _SECOND, FORMAT: Conventions()}
