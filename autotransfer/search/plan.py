"""A space applied to one data set: checked, split into folds and counted before any training."""

import math
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from autotransfer.candidates.base import Recipe
from autotransfer.candidates.fit import MAX_NETWORKS, Fit
from autotransfer.candidates.heads.config import CENSOR, HeadConfig
from autotransfer.candidates.networks.config import Config
from autotransfer.errors import InputError
from autotransfer.models.decoders.network import Network
from autotransfer.spaces import parameters
from autotransfer.spaces.parameters import Choice, Parameters, Point
from autotransfer.spaces.space import Exploration, Space
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold, label_of_each_person, subject_folds
from autotransfer.wording import listed

ROUND = 8
# The key whose every value a stage tries, and whose best config it protects from pruning.
FAMILY = {"heads": "encoder", "head_tune": "mode", "backbone": "encoder", "tune": "censor"}
# Of a space's fixed values, those that are for exact heads too.
FIXED_FOR_HEADS = ("normalize", "band")
# For the forecast: the share of the heads that is solved on a fold.
PROMISING_SHARE = 0.6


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
    """Raises an InputError that starts with `where` for whatever would stop the search later.

    A resumed search brings its own `folds`, and `format_1` if that release began it.
    """

    def __init__(
        self, space: Space, data: Dataset, seed: int, folds: int | list[Fold] | None, where: str, format_1: bool = False
    ) -> None:
        self.space = space
        self.seed = seed
        self.label, self.subject = data.target, data.subject
        self._signal = data.signal
        self._where = where
        self._format_1 = format_1
        self._takes_bands = data.has_rate or format_1
        subjects = len(data.subjects)
        if folds is None:
            folds = min(space.folds, subjects) if isinstance(space.folds, int) else subjects
        if isinstance(folds, int):
            folds = subject_folds(subjects, folds, seed, label_of_each_person(data.target, data.subject))
        self.folds: list[Fold] = folds
        try:
            self.heads = self._stage("heads", Exploration(parameters=space.heads.parameters) if space.heads else None)
            self.head_tune = self._stage("head_tune", space.head_tune)
            self.backbone = self._stage("backbone", space.backbone)
            self.tune = self._stage("tune", space.tune)
            self._examples = self._check_heads(data) + self._check_networks(len(data.classes))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    def check_suits(self, data: Dataset) -> None:
        """Refuse a space whose configs need what the data do not have."""
        try:
            for config in self._examples:
                config.check(data)
            if self.space.select.measure == "auc":
                _check_has_auc(data)
        except InputError as error:
            raise InputError(f"{self._where}: {error}") from None

    def config(self, *points: Point) -> Config:
        """A network's. Later points win over earlier ones, and all over the space's fixed values."""
        merged = dict(self.space.fixed)
        for point in points:
            merged |= point
        return Config.parse(parameters.nest(merged))

    def head(self, point: Point) -> HeadConfig:
        fixed = {key: value for key, value in self.space.fixed.items() if key in FIXED_FOR_HEADS}
        return HeadConfig.parse(parameters.nest(fixed | point), "An exact head")

    def fit(self, stage: str, config: Recipe, fold: Fold, repeat: int = 0) -> Fit:
        """Every stage's fits measure and keep all that a later stage needs of them."""
        kept = stage in ("compare", "validate") and not repeat and fold.index < MAX_NETWORKS
        corrupted = self.space.select.corrupted_weight > 0
        seed = self.seed + repeat
        return Fit(
            stage,
            config,
            fold,
            seed,
            probed=True,
            kept=kept,
            corrupted=corrupted,
            format_1=self._format_1,
            spare=not repeat,
        )

    def on_every_fold(self, stage: str, config: Recipe) -> list[Fit]:
        repeats = range(self.space.validation.seeds)
        return [self.fit(stage, config, fold, repeat) for repeat in repeats for fold in self.folds]

    @property
    def fits(self) -> dict[str, int]:
        """How many fits each stage is expected to take. Pruning and close backbones move the figures a little."""
        explored = {stage.name: stage.fits for stage in (self.heads, self.head_tune, self.backbone, self.tune) if stage}
        backbones = min(self.space.backbone.keep, self.backbone.trials) if self.space.backbone and self.backbone else 1
        tuned, top = self.tune.trials if self.tune else 0, self.space.validation.top
        whole = len(self.folds) * self.space.validation.seeds

        def unfitted(stage: StagePlan | None) -> int:
            return whole - (stage.rungs[-1] if stage else 0)

        if not self.heads:
            if self.tune and top != "all":
                tuned = min(tuned, top * max(1, len(self.tune.families)))
            return explored | {"validate": backbones * unfitted(self.backbone) + tuned * unfitted(self.tune)}
        explored["heads"] += round(PROMISING_SHARE * self.heads.trials * (len(self.folds) - 1))
        compared = backbones * unfitted(self.backbone) if self.space.trains_networks else 0
        for stage in filter(None, (self.head_tune, self.tune)):
            compared += (stage.trials if top == "all" else min(top, stage.trials)) * unfitted(stage)
        return explored | {"compare": compared}

    def _stage(self, name: str, settings: Exploration | None) -> StagePlan | None:
        if settings is None or settings.trials == 0:
            return None
        tree = parameters.parse(settings.parameters, frozenset(self.space.fixed))
        points = None
        if settings.sampler == "grid":
            points = parameters.grid(tree)
            points = [point for point in points if self._band_exists(point)] or points
            points = points if name == "heads" else _interleaved(points, FAMILY[name], self.seed)
        return StagePlan(name, settings, tree, points, sorted({min(n, len(self.folds)) for n in settings.folds}))

    def _band_exists(self, point: Point) -> bool:
        band = point.get("band")
        if not (isinstance(band, list) and band and isinstance(band[0], int | float)):
            return True
        return self._takes_bands and band[0] < self._signal.sfreq / 2

    def _check_heads(self, data: Dataset) -> list[Recipe]:
        """Build every head once, and return their configs."""
        points = (self.heads.grid if self.heads else None) or []
        configs = [self.head(point) for point in points]
        if any(config.censored for config in configs):
            raise InputError("'censor' is not a parameter of heads. head_tune censors the best of them.")
        for config in configs:
            config.check(data)
        for point in parameters.corners(self.head_tune.parameters) if self.head_tune else ():
            self.head(points[0] | point | {"censor": CENSOR})
        return list(configs)

    def _check_networks(self, classes: int) -> list[Recipe]:
        """Build a network of every encoder, and return configs among which every value of the space occurs."""
        if not self.space.trains_networks:
            return []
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
        return list(configs)


def _check_has_auc(data: Dataset) -> None:
    lacking = [name for index, name in enumerate(data.subjects) if not np.ptp(data.target[data.subject == index])]
    if lacking:
        raise InputError(
            f"select.measure is auc, which needs two classes in every subject, and these have one: {listed(lacking)}. "
            "Leave them out, or select on balanced_accuracy."
        )


def _interleaved(points: list[Point], family: str, seed: int) -> list[Point]:
    """Shuffled, with the families taking turns, so that a search which is cut short has tried each of them."""
    families: dict[str, list[Point]] = {str(point.get(family)): [] for point in points}
    for index in np.random.default_rng(seed).permutation(len(points)):
        families[str(points[index].get(family))].append(points[index])
    return [point for turn in zip_longest(*families.values()) for point in turn if point is not None]
