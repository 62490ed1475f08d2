"""A space applied to one data set: checked, split into folds and counted before any training."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest

import numpy as np

from autotransfer.candidates.base import Recipe, parse_recipe
from autotransfer.candidates.estimators.baseline import baselines_for
from autotransfer.candidates.fit import MAX_NETWORKS, Fit
from autotransfer.candidates.heads.config import censors_for
from autotransfer.candidates.networks.config import Config
from autotransfer.errors import InputError
from autotransfer.models.decoders.network import Network
from autotransfer.spaces import parameters
from autotransfer.spaces.overrides import HEAD_KEYS
from autotransfer.spaces.parameters import Choice, Parameters, Point
from autotransfer.spaces.space import MAX_TRIALS, Exploration, Space
from autotransfer.store.formats import CONVENTIONS, FORMAT, Conventions
from autotransfer.store.records import NESTING
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold, nesting_folds
from autotransfer.trials.tasks import rows_by_name
from autotransfer.wording import listed

ROUND = 8
# The key whose every value a stage tries, and whose best config it protects from pruning.
FAMILY = {"head_tune": "mode", "backbone": "encoder", "tune": "censor"}
# Of a space's fixed values, those that are for exact heads too.
FIXED_FOR_HEADS = ("normalize", "band", "part")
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
    endless: bool = False
    """Whether it proposes configs for as long as there is time."""

    @property
    def family(self) -> str:
        return FAMILY[self.name]

    @property
    def trials(self) -> int:
        wanted = MAX_TRIALS if self.endless else self.settings.trials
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
        trials = (self.settings.trials or 0) if self.endless else self.trials
        steps = enumerate(pairwise([0, *self.rungs]))
        return sum(math.ceil(trials * self.settings.survive**k) * (high - low) for k, (low, high) in steps)


class Plan:
    """Raises an InputError that starts with `where` for whatever would stop the search later.

    `conventions` are those of the release which began the search. `timed` says that it has a time budget. `guests` are
    the user's own candidates and an earlier run's best, and `inherited_points` the proposals that did best in that run.
    """

    def __init__(
        self,
        space: Space,
        data: Dataset,
        seed: int,
        folds: list[Fold],
        where: str,
        *,
        conventions: Conventions = CONVENTIONS[FORMAT],
        timed: bool = False,
        guests: Sequence[Recipe] = (),
        inherited_points: Sequence[Point] = (),
    ) -> None:
        self.space = space
        self.seed = seed
        self.folds = folds
        self.nuisance = data.nuisance
        self.inherited_points = inherited_points
        self._data = data
        self._where = where
        self._conventions = conventions
        self._timed = timed
        try:
            self.head_points = self._head_points(guests)
            self.head_tune = self._stage("head_tune", self._head_censors())
            self.backbone = self._stage("backbone", space.backbone)
            self.tune = self._stage("tune", space.tune)
            self._examples = self._check_heads() + self._check_networks()
            use, band = space.baselines.use, space.fixed.get("band")
            self.baselines = [] if use == "none" else baselines_for(data, use, band)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        self.guests = [recipe for recipe in guests if recipe not in self.heads]

    @cached_property
    def heads(self) -> list[Recipe]:
        return [self.head(point) for point in self.head_points]

    @property
    def long(self) -> bool:
        """Whether it is worth saving a model before the search ends."""
        return self.tune is not None and (self.tune.settings.fills_time or self.space.select.among == "all")

    @property
    def tunes_encoder(self) -> bool:
        return self.tune is not None and any(key == "encoder" for key, _ in parameters.walk(self.tune.parameters))

    def check_suits(self) -> None:
        """Refuse a space whose configs need what the data do not have."""
        try:
            for config in self._examples:
                config.check(self._data)
            if self.space.select.measure == "auc":
                _check_has_auc(self._data)
        except InputError as error:
            raise InputError(f"{self._where}: {error}") from None

    def recipe(self, stage: str, point: Point) -> Recipe:
        return self.head(point) if stage == "head_tune" else self.config(point)

    def config(self, *points: Point) -> Config:
        """A network's. Later points win over earlier ones, and all over the space's fixed values."""
        merged = dict(self.space.fixed)
        for point in points:
            merged |= point
        return Config.parse(parameters.nest(merged))

    def head(self, point: Point) -> Recipe:
        """An exact head, unless the point names another `decoder`."""
        fixed = {key: value for key, value in self.space.fixed.items() if key in FIXED_FOR_HEADS}
        content = {"decoder": "exact"} | fixed | point
        if content["decoder"] != "exact":  # `--set` gives these to every head
            content = {key: value for key, value in content.items() if key not in HEAD_KEYS}
        return parse_recipe(parameters.nest(content), "A head")

    def can_censor(self, point: Point) -> bool:
        return bool(self.head(point).censoring_keys)

    def fit(self, stage: str, config: Recipe, fold: Fold, repeat: int = 0) -> Fit:
        """Every stage's fits measure and keep all that a later stage needs of them."""
        return Fit(
            stage,
            config,
            fold,
            self.seed + repeat,
            probed=True,
            kept=stage in ("baselines", "compare", "validate") and not repeat and fold.index < MAX_NETWORKS,
            corrupted=self.space.select.corrupted_weight > 0,
            spare=not repeat,
        )

    def on_every_fold(self, stage: str, config: Recipe) -> list[Fit]:
        """With every seed, but for the baselines, where that would only repeat a row."""
        repeats = range(1 if stage == "baselines" else self.space.validation.seeds)
        return [self.fit(stage, config, fold, repeat) for repeat in repeats for fold in self.folds]

    def nesting_fits(self, config: Recipe) -> list[Fit]:
        """Those from which a stack learns the weight of a recipe that has no inner folds."""
        return [Fit(NESTING, config, fold, self.seed) for fold in nesting_folds(self.folds)]

    @cached_property
    def fits(self) -> dict[str, int]:
        """How many fits each stage is expected to take, in the stages' order. The last is that of all the finalists."""
        whole, validation = len(self.folds) * self.space.validation.seeds, self.space.validation
        solves = len(self.heads) + round(PROMISING_SHARE * len(self.heads) * (len(self.folds) - 1))
        fits = {
            "heads": solves,
            "head_tune": 0,
            "baselines": len(self.folds) * (len(self.baselines) + len(self.guests)),
        }
        finalists = solves if self.nuisance and self.head_tune else 0
        if self.space.trains_networks and not self.heads and not self.backbone:
            finalists += whole
        for stage in filter(None, (self.head_tune, self.backbone, self.tune)):
            fits[stage.name], count = stage.fits, stage.trials
            if stage is self.backbone and self.space.backbone:
                count = min(count, self.space.backbone.keep)
            elif validation.top != "all":
                methods = max(1, len(stage.families)) if stage is self.tune else 1
                count = min(count, validation.top * methods, validation.most or count)
            finalists += count * (whole - stage.rungs[-1])
        last = "compare" if self.space.needs_clear_gains else "validate"
        return {stage: count for stage, count in fits.items() if count} | {last: finalists}

    def _head_points(self, guests: Sequence[Recipe]) -> list[Point]:
        """The space's heads that suit the data, then the guests that are heads too."""
        if not self.space.heads:
            return []
        points = self._grid(parameters.parse(self.space.heads.parameters, frozenset(self.space.fixed)))
        if self._conventions.skips_unsuited:
            points = [point for point in points if self.head(point).suits(self._data)] or points
        points += [parameters.flatten(recipe.as_dict()) for recipe in guests if recipe.nested and not recipe.censored]
        return list({self.head(point).id: point for point in points}.values())

    def _head_censors(self) -> Exploration | None:
        """`head_tune`, with the censors that suit the data where it names none."""
        settings = self.space.head_tune
        if settings is None or "censor" in settings.parameters:
            return settings
        names = censors_for(self._data)
        own = {"censor": {parameters.CASES: dict.fromkeys(names)}} if len(names) > 1 else {}
        return settings.model_copy(update={"parameters": own | settings.parameters})

    def head_base(self, point: Point) -> Point:
        """A head's point, ready for the proposals of `head_tune`."""
        return point | {"censor": censors_for(self._data)[0]}

    def tune_base(self, point: Point) -> Point:
        """A backbone's point, ready for the proposals of `tune`. Its options would not fit another encoder."""
        if not (self.tunes_encoder and self.space.heads):
            return point
        return {key: value for key, value in point.items() if not key.startswith("encoder_options.")}

    def _stage(self, name: str, settings: Exploration | None) -> StagePlan | None:
        if settings is None or settings.trials == 0:
            return None
        tree = parameters.parse(settings.parameters, frozenset(self.space.fixed))
        if self.space.heads and self._conventions.skips_unsuited and name != "head_tune":
            tree = self._with_suitable_encoders(tree)
        points = _interleaved(self._grid(tree), FAMILY[name], self.seed) if settings.sampler == "grid" else None
        rungs = sorted({min(count, len(self.folds)) for count in settings.folds})
        return StagePlan(name, settings, tree, points, rungs, settings.fills_time and self._timed)

    def _with_suitable_encoders(self, tree: Parameters) -> Parameters:
        """Without the networks that do not suit the data, unless none does."""
        if not isinstance(choice := tree.get("encoder"), Choice) or len(choice.cases) == 1:
            return tree
        examples = ({"encoder": name} | parameters.corners(own)[0] for name, own in choice.cases)
        cases = [
            case for case, point in zip(choice.cases, examples, strict=True) if self.config(point).suits(self._data)
        ]
        return tree | {"encoder": Choice(cases or choice.cases)}

    def _grid(self, tree: Parameters) -> list[Point]:
        points = parameters.grid(tree)
        return [point for point in points if self._band_exists(point)] or points

    def _band_exists(self, point: Point) -> bool:
        band = point.get("band")
        if not (isinstance(band, list) and band and isinstance(band[0], int | float)):
            return True
        return (self._data.has_rate or not self._conventions.bands_need_rate) and band[0] < self._data.signal.sfreq / 2

    def _check_heads(self) -> list[Recipe]:
        """Return the heads, and one of them with every value of `head_tune`."""
        if any(config.censored for config in self.heads):
            raise InputError("'censor' is not a parameter of heads. head_tune censors the best of them.")
        if not all(config.nested for config in self.heads):
            raise InputError("heads.parameters names a decoder that has no inner folds. Put networks under backbone.")
        first = [self.head_base(point) for point in self.head_points if self.can_censor(point)][:1]
        corners = parameters.corners(self.head_tune.parameters) if self.head_tune else []
        return self.heads + [self.head(base | point) for base in first for point in corners]

    def _check_networks(self) -> list[Recipe]:
        """Build a network of every encoder, and return configs among which every value of the space occurs."""
        if not self.space.trains_networks:
            return []
        backbones = parameters.corners(self.backbone.parameters) if self.backbone else [{}]
        backbones = [point for point in backbones if self._band_exists(point)] or backbones
        tuned = parameters.corners(self.tune.parameters) if self.tune else [{}]
        bases = [self.tune_base(backbone) for backbone in backbones]
        configs = [self.config(base, tuned[0]) for base in bases]
        for base in {str(point.get("encoder")): point for point in bases}.values():
            configs += [self.config(base, point) for point in tuned]
        if any(self.config(backbone).censored for backbone in backbones):
            raise InputError("'censor' belongs under tune.parameters, so that the uncensored config can compete.")
        # In a long search, a network that cannot take these trials costs only its own fits.
        for config in () if self.long else {config.encoder: config for config in configs}.values():
            Network(config, self._data.signal, self._data.task.width)
        return list(configs)


def _check_has_auc(data: Dataset) -> None:
    if not data.task.has_classes:
        raise InputError("select.measure is auc, which needs classes, and the target is continuous. Leave it out.")
    people = rows_by_name(data.subjects[data.subject])
    if lacking := [name for name, rows in people.items() if not np.ptp(data.target[rows])]:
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
