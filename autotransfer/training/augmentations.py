from collections.abc import Mapping


def check_augmentations(magnitudes: Mapping[str, float]) -> dict[str, float]:
    return dict(magnitudes)
