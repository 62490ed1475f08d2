"""A search space: what each stage tries, and on how many folds. docs/spaces.md is the reference."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from autotransfer.errors import InputError, nearest
from autotransfer.options import Options
from autotransfer.reading.yaml_files import read_yaml
from autotransfer.resources import bundled
from autotransfer.selection.rule import QUARTILE
from autotransfer.spaces.parameters import flatten
from autotransfer.spaces.spelling import Spelling
from autotransfer.trials.folds import MIN_FOLDS

FORMAT = 3
MAX_TRIALS = 100_000
# Optuna's own names, without `Sampler`.
SamplerName = Literal["tpe", "random", "grid", "gp", "cmaes", "qmc", "nsgaii", "nsgaiii"]


class Exploration(Options):
    """Configs are proposed in rounds, and raced over more and more `folds`."""

    sampler: SamplerName = "grid"
    trials: int | None = Field(None, ge=0, le=MAX_TRIALS)
    shortcut_trials: int | None = Field(None, ge=0, le=MAX_TRIALS)
    fills_time: bool = False
    round: PositiveInt | None = None
    lanes: int = Field(1, ge=1, le=64)
    folds: list[PositiveInt] = Field(default_factory=lambda: [1], min_length=1)
    survive: float = Field(0.5, gt=0, le=1)
    margin: float = Field(0.05, ge=0, le=1)
    parameters: dict[str, Any] = Field(default_factory=dict)

    @field_validator("folds", mode="before")
    @classmethod
    def _one_count_is_a_list(cls, folds: Any) -> Any:
        return folds if isinstance(folds, list) else [folds]

    @field_validator("parameters")
    @classmethod
    def _dotted(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        return flatten(parameters)

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.sampler != "grid" and self.trials is None:
            raise ValueError(f"the sampler {self.sampler} needs 'trials', the number of configs to try.")
        if self.sampler == "grid" and self.fills_time:
            raise ValueError("a grid has an end, so it cannot fill the time. Choose a sampler such as tpe.")
        return self


class Backbone(Exploration):
    trials: int | None = Field(None, ge=1, le=MAX_TRIALS)
    keep: PositiveInt = 3
    behind: float = Field(0.04, ge=0, le=1)


class Heads(Options):
    """Every combination of `parameters` is an exact head. Each is solved on as many folds as it has weight in."""

    parameters: dict[str, Any] = Field(default_factory=dict)

    @field_validator("parameters")
    @classmethod
    def _dotted(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        return flatten(parameters)


class Baselines(Options):
    """Which textbook pipelines get a row of the leaderboard, and whether one of them may be selected."""

    use: Literal["none", "cheap", "all", "thorough"] = "cheap"
    compete: bool = False


class Validation(Options):
    top: PositiveInt | Literal["all"] = 1
    most: PositiveInt | None = None
    seeds: int = Field(1, ge=1, le=1000)
    ensembles: bool = False


class Selection(Options):
    measure: Literal["balanced_accuracy", "auc"] = "balanced_accuracy"
    among: Literal["clear_gains", "all"] | None = None
    quantile: float = Field(QUARTILE, ge=0, le=1)
    margin: float | None = Field(None, ge=0)
    corrupted_weight: float = Field(0.0, ge=0, le=1)


class Space(Options):
    format: int = FORMAT
    folds: int | Literal["subjects"] = 10
    fixed: dict[str, Any] = Field(default_factory=dict)
    heads: Heads | None = None
    head_tune: Exploration | None = None
    baselines: Baselines = Field(default_factory=Baselines)
    backbone: Backbone | None = None
    tune: Exploration | None = None
    validation: Validation = Field(default_factory=Validation, alias="validate")
    select: Selection = Field(default_factory=Selection)

    @field_validator("format")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if not 1 <= version <= FORMAT:
            raise ValueError(f"this version reads spaces up to format {FORMAT}, not {version}. Upgrade AutoTransfer.")
        return version

    @field_validator("folds")
    @classmethod
    def _enough_folds(cls, folds: int | str) -> int | str:
        if isinstance(folds, int) and folds < MIN_FOLDS:
            raise ValueError(f"{folds} are too few to train, validate and test on. Use at least {MIN_FOLDS}.")
        return folds

    @field_validator("baselines", mode="before")
    @classmethod
    def _a_word_is_the_use(cls, baselines: Any) -> Any:
        return baselines if isinstance(baselines, dict | Baselines) else {"use": baselines or "none"}

    @field_validator("fixed")
    @classmethod
    def _dotted(cls, fixed: dict[str, Any]) -> dict[str, Any]:
        return flatten(fixed)

    @model_validator(mode="after")
    def _heads_are_possible(self) -> Self:
        if self.head_tune and not self.heads:
            raise ValueError("head_tune censors the best of the exact heads, so it needs 'heads'.")
        if self.select.among == "clear_gains" and not self.heads:
            raise ValueError(
                "select.among is clear_gains, which are gains over the stack of 'heads', and there are none."
            )
        if self.heads and self.select.corrupted_weight:
            raise ValueError("select.corrupted_weight is for networks alone. Remove it, or 'heads'.")
        return self

    @property
    def trains_networks(self) -> bool:
        return bool(self.backbone or self.tune or not self.heads)

    @property
    def needs_clear_gains(self) -> bool:
        """Whether a network or a censor competes only where it clearly beats the stack, or its own twin."""
        return bool(self.heads) and self.select.among != "all"

    @property
    def budgeted_stage(self) -> str:
        """The stage whose number of configs `--trials` sets."""
        return "head_tune" if self.head_tune and not self.trains_networks else "tune"

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)


def built_in_spaces() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("search_spaces").glob("*.yaml"))}


def load_space(source: str) -> Space:
    """`source` is a built-in space's name or a YAML file."""
    built_in = built_in_spaces()
    path = built_in.get(source, Path(source))
    if not path.is_file():
        raise InputError(f"The space '{source}' is neither built in nor a file. {nearest(source, built_in)}")
    content = read_yaml(path)
    if not isinstance(content, dict) or not content:
        raise InputError(f"{source} holds no space. It should have keys such as folds, fixed, backbone and tune.")
    return Space.parse(Spelling(Space, source).correct(content), source)
