"""Which columns of the table go with the target, and what to tell the user of each."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats

from autotransfer.trials.sampling import codes_of
from autotransfer.trials.tasks import task_of
from autotransfer.trials.trials import Trials
from autotransfer.trials.weights import balancing_weights, bands, encode, is_quantity, principal_components
from autotransfer.wording import listed

# For all the columns together. It lies under 5%, as the tests of few people are approximate.
LEVEL = 0.03
# A weaker correlation explains 2% of the target, which no model can earn much by.
WEAKEST = 0.15
# No circumstance, such as age, follows a diagnosis as closely as this. A symptom's score does.
CONSEQUENCE = 0.85
TESTED_OUTPUTS = 3
QUANTITY_BANDS = 3
MOST_DRAWS, BATCH = 20_000, 200
# Labels that change on more than this share of the trials do not come in blocks.
TRIAL_BY_TRIAL = 0.1
PLACE = "onset"
# The column in which the files' own classes stay when `--target` names another.
OWN_CLASS = "class"
OF_FILES = {
    "file_rate": "own sampling rate",
    "file_format": "format",
    "file_reference": "reference",
    "file_channels": "set of channels",
}


@dataclass(frozen=True)
class Confound:
    """A column that goes with the target."""

    column: str
    association: float
    """The largest correlation between a function of the column and one of the target: Cramér's V for two classes."""
    separable: bool
    """Whether the two overlap enough to be told apart."""
    consequence: bool
    """Whether it gives the target as a symptom's score or an event's code does."""
    one_sided: list[str]
    """Its values that come with one class only."""


def circumstances(columns: Mapping[str, np.ndarray], person: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that could confound, with each `onset` as its place, from 0 to 1, in its own recording."""
    found = {name: values for name, values in columns.items() if name not in ("subject", "file")}
    if PLACE in found and found[PLACE].dtype.kind in "fiu":
        recording = [person, *(columns[name] for name in ("session", "file") if name in columns)]
        onsets = pd.Series(found[PLACE]).groupby(recording, dropna=False)
        found[PLACE] = ((onsets.rank() - 0.5) / onsets.transform("count")).to_numpy()
    return found


def find_confounds(target: np.ndarray, person: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[Confound]:
    """The `circumstances` that go with the target, strongest first. The person is the unit of every test."""
    coded = {name: encode(values, person) for name, values in columns.items()}
    coded = {name: (code, features) for name, (code, features) in coded.items() if len(features) > 1}
    if target.dtype.kind == "f":
        described = stats.rankdata(principal_components(target, TESTED_OUTPUTS), axis=0) / len(target)
    else:
        described = np.eye(target.max() + 1, dtype=np.float32)[target]
    found = []
    for name, (code, features) in coded.items():
        joint = _Joint(described, person, code, features)
        if joint.association < WEAKEST:
            continue
        clear = joint.is_clear(LEVEL / len(coded))
        if not clear and name not in OF_FILES:
            continue
        values = columns[name]
        separable = balancing_weights(target, person, {name: values}) is not None
        # Files that differ exactly as the classes do are no chance finding, however few they are.
        if clear or not separable:
            if separable:
                derived = _is_score(values) and joint.association > CONSEQUENCE
            else:
                derived = _is_score(values) or _changes_often(code, person) or name == OWN_CLASS
            consequence = derived and name not in (*OF_FILES, PLACE)
            found.append(Confound(name, joint.association, separable, consequence, _one_sided(values, target, person)))
    return sorted(found, key=lambda confound: -confound.association)


class _Joint:
    """How a column and the target vary together, between people and within each. Every person counts the same."""

    def __init__(self, target: np.ndarray, person: np.ndarray, code: np.ndarray, features: np.ndarray) -> None:
        people, weight = person.max() + 1, 1 / np.bincount(person)[person]

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(person * len(features) + code, values, people * len(features)).reshape(people, -1)

        shares = summed(weight)
        products = np.stack([summed(weight * each) for each in target.T], axis=2)
        self._columns, self._targets = shares @ features, products.sum(1)
        products = features.T @ products
        self._within = (products - self._columns[:, :, None] * self._targets[:, None]).reshape(people, -1)
        column, mean = self._columns.mean(0), self._targets.mean(0)
        across = _whitening((features.T * shares.mean(0)) @ features - np.outer(column, column))
        along = _whitening((target.T * weight) @ target / people - np.outer(mean, mean))
        correlations = across.T @ (products.mean(0) - np.outer(column, mean)) @ along
        self.association = min(1.0, float(np.linalg.norm(correlations, 2))) if correlations.size else 0.0

    def is_clear(self, level: float) -> bool:
        column, target = (_orthonormal(each) for each in (self._columns, self._targets))
        within = self._within[:, np.abs(self._within).max(0) > 1e-6]
        between = column.size > 0 and target.size > 0
        level /= max(1, between + (within.size > 0))
        return (between and _between_people(column, target, level)) or (within.size > 0 and _alike(within, level))


def _whitening(covariance: np.ndarray) -> np.ndarray:
    variance, axes = linalg.eigh(covariance)
    return axes[:, variance > 1e-7] / np.sqrt(variance[variance > 1e-7])


def _orthonormal(values: np.ndarray) -> np.ndarray:
    values = values - values.mean(0)
    return values @ _whitening(values.T @ values / len(values)) / len(values) ** 0.5


def _between_people(column: np.ndarray, target: np.ndarray, level: float) -> bool:
    """Pillai's trace of people's means, which is Pearson's χ² for groups, against that of shuffled people."""
    people, observed = len(column), np.square(column.T @ target).sum()
    approximate = stats.chi2.sf((people - 1) * observed, column.shape[1] * target.shape[1])

    def shuffled(rng: np.random.Generator) -> np.ndarray:
        return np.square(column.T @ target[rng.random((BATCH, people)).argsort(1)]).sum((1, 2))

    return bool(approximate < 1e-9 or (approximate < 2 * level and _is_rare(observed, shuffled, level)))


def _alike(within: np.ndarray, level: float) -> bool:
    """Whether some covariance of (people, covariances) has one sign in people: a t-test, checked by flipping signs."""
    people = len(within)
    if people < 2:
        return False
    within = within / np.linalg.norm(within, axis=0)
    observed = np.abs(within.sum(0)).max()
    t = observed * np.sqrt((people - 1) / max(people - observed**2, 1e-12))
    approximate = 2 * stats.t.sf(t, people - 1) * np.unique(np.abs(within.sum(0)).round(6)).size

    def flipped(rng: np.random.Generator) -> np.ndarray:
        return np.abs(rng.choice([-1.0, 1.0], (BATCH, people)) @ within).max(1)

    # No flip of a handful of people is rare, however exactly they agree.
    return bool(approximate < level / 10 or (approximate < level and _is_rare(observed, flipped, level)))


def _is_rare(observed: float, draw: Callable[[np.random.Generator], np.ndarray], level: float) -> bool:
    rng = np.random.default_rng(0)
    drawn = np.concatenate([draw(rng) for _ in range(int(min(MOST_DRAWS, 30 / level)) // BATCH)])
    return bool((1 + np.sum(drawn >= observed - 1e-9)) / (1 + len(drawn)) <= max(level, 1 / len(drawn)))


def _is_score(values: np.ndarray) -> bool:
    """Whether a column is a quantity, or has a few grades of which some are fractions or missing, as no code is."""
    if values.dtype.kind != "f":
        return is_quantity(values)
    return is_quantity(values) or (len(np.unique(values)) > 2 and bool((values != values.round()).any()))


def _changes_often(code: np.ndarray, person: np.ndarray) -> bool:
    return bool(np.mean((np.diff(code) != 0) & (np.diff(person) == 0)) > TRIAL_BY_TRIAL)


def _one_sided(values: np.ndarray, target: np.ndarray, person: np.ndarray) -> list[str]:
    if target.dtype.kind == "f" or is_quantity(values):
        return []
    counts = pd.DataFrame({"classes": target, "people": person}).groupby(level_names(values)).nunique()
    return list(counts.index[(counts["classes"] == 1) & (counts["people"] > 1)])


def level_names(values: np.ndarray) -> np.ndarray:
    """Each trial's value as text, with `missing` where there is none."""
    code, levels = pd.factorize(values)
    names = [f"{level:g}" if isinstance(level, float) else str(level) or "missing" for level in levels.tolist()]
    return np.array([*names, "missing"])[code]


def group_names(values: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """Each trial's group as text: its value, or for a quantity the range of its band."""
    if not is_quantity(values):
        return level_names(values)
    known = np.isfinite(values)
    band = bands(values[known].astype(float), codes_of(subject[known]), QUANTITY_BANDS)
    ranges = pd.Series(values[known]).groupby(band).agg(["min", "max"])
    names = {index: f"{low:.4g} to {high:.4g}" for index, low, high in ranges.itertuples()}
    groups = np.full(len(values), "missing", object)
    groups[known] = pd.Series(band).map(names)
    return groups.astype(str)


def warning(confound: Confound, censored: Collection[str] = ()) -> str:
    """What the confound means for the figures, and what to do. `censored` are the columns of `--nuisance`."""
    name, strength = confound.column, f"(association {confound.association:.2f})"
    untrusted = "The two cannot be told apart, so no figure can be trusted"
    if name == PLACE:
        found = (
            f"The target goes with a trial's place in its recording (onset), in the same order in everyone {strength}"
        )
        if confound.separable:
            return f"{found}. A model can earn part of its score from slow drift, unless that order also holds in use."
        return f"{found}, so slow drift alone gives it away. {untrusted}. Record people in different orders."
    what = f"The files' {OF_FILES[name]} ({name})" if name in OF_FILES else f"The column {name}"
    if confound.consequence:
        return (
            f"{what} all but gives the target {strength}. That is to be expected of a consequence of it, such as a "
            "symptom's score or an event's code, which must not be censored. If it is a circumstance of the "
            "recording instead, no figure can be trusted."
        )
    if not confound.separable:
        return (
            f"{what} gives the target away {strength}. {untrusted}, unless {name} is a consequence of the target. "
            f"Add recordings in which {name} and the target do not go together."
        )
    text = f"{what} goes with the target {strength}, so a model can earn part of its score by recognising it."
    if confound.one_sided:
        text += (
            f" Where it is {listed(confound.one_sided, 3)} there is one class only: there the two cannot be told "
            "apart, and no figure can be trusted."
        )
    if name in censored:
        return text
    return f"{text} Unless it is a consequence of the target, censor it with --nuisance {name}."


def confound_warnings(trials: Trials) -> list[str]:
    """The warnings that a search of these trials would give, for `inspect`."""
    if trials.y is None or trials.subject is None:
        return []
    person = codes_of(trials.subject)
    target = task_of(trials).encode(trials.y)
    return [warning(each) for each in find_confounds(target, person, circumstances(trials.described, person))]
