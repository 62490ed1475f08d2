"""Hard ways for one person's trials to arrive: a wearer rests most of the day, and skips some gestures."""

import numpy as np

SKEWED, ONE_CLASS, MISSING_CLASSES, MOSTLY_REST = "skewed", "one_class", "missing_classes", "mostly_rest"
BLOCKS, LONG_REST = "blocks", "long_rest"
SKEWED_SHARE, REST_SHARE = 0.7, 0.85
MOST_TRIALS = 96


def hard_streams(label: np.ndarray, name: str) -> dict[str, list[np.ndarray]]:
    """The rows of one or two recordings for each stream. The classes that prevail are drawn by the person's name."""
    rng = np.random.default_rng(list(name.encode(errors="replace")))
    classes = rng.permutation(np.unique(label))
    if len(classes) < 2:
        return {}

    def some(mask: np.ndarray, most: int = MOST_TRIALS) -> np.ndarray:
        return np.sort(rng.permutation(np.flatnonzero(mask))[: max(1, most)])

    rest, anything = label == classes[0], np.ones(len(label), bool)
    resting = some(rest)
    gestures = some(~rest, round(len(resting) * (1 - REST_SHARE) / REST_SHARE))
    mixed, place = some(anything), np.argsort(np.concatenate([classes, np.setdiff1d(np.arange(label.max()), classes)]))
    streams = {
        ONE_CLASS: [some(label == each) for each in classes[:2]],
        MOSTLY_REST: [np.concatenate([resting, gestures])],
        BLOCKS: [mixed[np.argsort(place[label[mixed]], kind="stable")]],
        LONG_REST: [np.concatenate([np.resize(resting, 24), some(anything, 48), np.resize(resting[::-1], 100)])],
    }
    if len(classes) > 2:
        streams[MISSING_CLASSES] = [some(np.isin(label, classes[: max(2, len(classes) // 2)]))]
    return streams


def skewed_rows(label: np.ndarray, name: str) -> np.ndarray:
    """As many of a person's trials as can be had with `SKEWED_SHARE` of them from one class, drawn by their name."""
    rng = np.random.default_rng(list(name.encode(errors="replace")))
    most = label == rng.choice(np.unique(label))
    if most.all():
        return np.arange(len(label))
    total = min(most.sum() / SKEWED_SHARE, (~most).sum() / (1 - SKEWED_SHARE))
    parts = [(most, SKEWED_SHARE), (~most, 1 - SKEWED_SHARE)]
    drawn = [rng.permutation(np.flatnonzero(part))[: max(1, round(share * total))] for part, share in parts]
    return np.sort(np.concatenate(drawn))
