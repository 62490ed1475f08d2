"""Where named electrodes sit on the scalp, from MNE's standard montages."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from autotransfer.trials.channel_names import keys

# Caps whose electrodes go by number. A name such as E12 or A5 gives a place only when nearly the whole cap is there.
NUMBERED_CAPS = (
    "biosemi128",
    "biosemi160",
    "biosemi256",
    *(f"GSN-HydroCel-{size}" for size in (32, "65_1.0", 129, 257)),
)
WHOLE_CAP = 0.9
LEAST_KNOWN = 2 / 3


def scalp_positions(names: Sequence[str] | None) -> dict[str, tuple[float, float]] | None:
    """Each known channel's place on a map of the head seen from above, or None if the names are not a cap's.

    x points to the right ear and y to the nose. Cz is at the origin and the ring through Fpz, T7 and Oz has a radius of
    about 0.8, so that the unit circle outlines the head. Channels of unknown place are left out.
    """
    places = _directions(names or ())
    if not places:
        return None
    x, y, z = np.array(list(places.values())).T
    radius, angle = np.arccos(z.clip(-1, 1)) / (np.pi / 2), np.arctan2(y, x)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]).round(4).tolist()
    return {name: (across, along) for name, (across, along) in zip(places, points, strict=True)}


def spline_weights(names: Sequence[str], missing: np.ndarray) -> np.ndarray | None:
    """MNE's spherical-spline interpolation as (missing, present) weights, or None if a missing channel has no place."""
    import mne

    places = _directions(names)
    known = np.array([name in places for name in names])
    if not known[missing].all() or (known & ~missing).sum() < 3:
        return None
    with mne.use_log_level("error"):
        # Interpolation is linear, so what it makes of the identity is its matrix.
        raw = mne.io.RawArray(np.eye(len(names))[known], mne.create_info(list(places), 1.0, "eeg"))
        raw.set_montage(mne.channels.make_dig_montage({n: 0.095 * p for n, p in places.items()}, coord_frame="head"))
        raw.info["bads"] = [name for name, gone in zip(names, missing, strict=True) if gone]
        return raw.interpolate_bads(origin=(0, 0, 0)).get_data()[missing[known]][:, ~missing]


def _directions(names: Sequence[str]) -> dict[str, np.ndarray]:
    """A unit vector from the centre of the head for each name that has one. Empty if too few have."""
    if len(names) < 2:
        return {}
    own = dict(zip(names, keys(names), strict=True))
    for cap in (None, *NUMBERED_CAPS):
        montage = _montage(cap)
        places = {name: montage[key] for name, key in own.items() if key in montage}
        if len(places) >= LEAST_KNOWN * len(names) and (cap is None or len(places) >= WHOLE_CAP * len(montage)):
            return places
    return {}


@cache
def _montage(cap: str | None) -> dict[str, Any]:
    """Unit vectors by channel key. Without a cap, those of the 10-05 system."""
    from mne.channels import get_builtin_montages, make_standard_montage

    system = "spherical_1005" if "spherical_1005" in get_builtin_montages() else "standard_1005"
    places = make_standard_montage(cap or system).get_positions()["ch_pos"]
    return {keys([name])[0]: place / np.linalg.norm(place) for name, place in places.items()}
