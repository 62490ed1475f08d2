"""A space applied to one data set: checked, split into folds and counted before any training."""

import math
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from autotransfer.data.folds import Fold, subject_folds
from autotransfer.errors import InputError
from autotransfer.models.network import Network
from autotransfer.spaces import parameters
from autotransfer.spaces.parameters import Choice, Parameters, Point
from autotransfer.spaces.space import Exploration, Space
from autotransfer.training.config import Config
from autotransfer.training.dataset import Dataset

ROUND = 8
# The key whose every value a stage tries, and whose best config it protects from pruning.
FAMILY = {"backbone": "encoder", "tune": "censor"}


@dataclass(frozen=True)
class StagePlan:
    name: str
    settings: Exploration
    parameters: Parameters
    grid: list[Point] | None
    """For the grid sampler: its points in the order in which they are tried."""
    rungs: list[int]
    """How many folds a config has been fitted on at each point where it may be dropped."""

    @property
    def family(self) -> str:
        return FAMILY[self.name]

    @property
    def trials(self) -> int:
        wanted = self.settings.trials
        return (wanted or 0) if self.grid is None else len(self.grid[:wanted])

    @property
    def round(self) -> int:
        return self.settings.round or (ROUND if self.grid is None else len(self.grid))

    @property
    def families(self) -> list[object]:
        choice = self.parameters.get(self.family)
        return [value for value, _ in choice.cases] if isinstance(choice, Choice) else []

    @property
    def fits(self) -> int:
        steps = enumerate(pairwise([0, *self.rungs]))
        return sum(math.ceil(self.trials * self.settings.survive**k) * (high - low) for k, (low, high) in steps)


class Plan:
    """Raises an InputError that starts with `where` for whatever would stop the search later."""

    def __init__(self, space: Space, data: Dataset, seed: int, folds: int | None, where: str) -> None:
        self.space = space
        self.seed = seed
        self._signal = data.signal
        subjects = len(data.subjects)
        if folds is None:
            folds = min(space.folds, subjects) if isinstance(space.folds, int) else subjects
        self.folds: list[Fold] = subject_folds(subjects, folds, seed)
        try:
            self.backbone = self._stage("backbone", space.backbone)
            self.tune = self._stage("tune", space.tune)
            self._check(len(data.classes))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    def config(self, *points: Point) -> Config:
        """Later points win over earlier ones, and all over the space's fixed values."""
        merged = dict(self.space.fixed)
        for point in points:
            merged |= point
        return Config.parse(parameters.nest(merged))

    @property
    def fits(self) -> dict[str, int]:
        """How many fits each stage is expected to take. Pruning and close backbones move the figures a little."""
        backbones = min(self.space.backbone.keep, self.backbone.trials) if self.space.backbone and self.backbone else 1
        tuned, top = self.tune.trials if self.tune else 0, self.space.validation.top
        if self.tune and top != "all":
            tuned = min(tuned, top * max(1, len(self.tune.families)))
        explored = {stage.name: stage.fits for stage in (self.backbone, self.tune) if stage}
        return explored | {"validate": (backbones + tuned) * len(self.folds) * self.space.validation.seeds}

    def _stage(self, name: str, settings: Exploration | None) -> StagePlan | None:
        if settings is None or settings.trials == 0:
            return None
        tree = parameters.parse(settings.parameters, frozenset(self.space.fixed))
        points = None
        if settings.sampler == "grid":
            points = parameters.grid(tree)
            points = [point for point in points if self._band_exists(point)] or points
            points = _interleaved(points, FAMILY[name], self.seed)
        return StagePlan(name, settings, tree, points, sorted({min(n, len(self.folds)) for n in settings.folds}))

    def _band_exists(self, point: Point) -> bool:
        band = point.get("band")
        return not (isinstance(band, list) and band and isinstance(band[0], int | float)) or (
            band[0] < self._signal.sfreq / 2
        )

    def _check(self, classes: int) -> None:
        backbones = parameters.corners(self.backbone.parameters) if self.backbone else [{}]
        backbones = [point for point in backbones if self._band_exists(point)] or backbones
        tuned = parameters.corners(self.tune.parameters) if self.tune else [{}]
        configs = [self.config(backbone, tuned[0]) for backbone in backbones]
        for backbone in {str(point.get("encoder")): point for point in backbones}.values():
            configs += [self.config(backbone, point) for point in tuned]
        if any(self.config(backbone).censored for backbone in backbones):
            raise InputError("'censor' belongs under tune.parameters, so that the uncensored config can compete.")
        for config in {config.encoder: config for config in configs}.values():
            Network(config, self._signal, classes)


def _interleaved(points: list[Point], family: str, seed: int) -> list[Point]:
    """Shuffled, with the families taking turns, so that a search which is cut short has tried each of them."""
    families: dict[str, list[Point]] = {str(point.get(family)): [] for point in points}
    for index in np.random.default_rng(seed).permutation(len(points)):
        families[str(points[index].get(family))].append(points[index])
    return [point for turn in zip_longest(*families.values()) for point in turn if point is not None]
