"""A model's decisions over time, as `predict`, `evaluate`, `live` and the search's own scoring make them."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from autotransfer.errors import InputError, nearest
from autotransfer.models.decisions.choices import Choices, Chooser, in_order, name_of, selections
from autotransfer.models.decisions.commands import Commands, Rule, Setting, Stream
from autotransfer.models.decisions.context import WAYS, Chain, Context
from autotransfer.models.decisions.runs import RECORDING, has_onsets, is_step, runs_of
from autotransfer.trials.trials import Trials
from autotransfer.wording import counted, listed

Notify = Callable[[str], None]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


@dataclass(frozen=True)
class Decisions:
    """What a search learnt for each kind of decision that its data allowed. Each works on probabilities."""

    context: Context | None = None
    choices: Choices | None = None
    commands: Commands | None = None
    classes: Sequence[Any] = ()

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any] | None) -> Self:
        if not content:
            return cls()
        context, choices, commands = content["context"], content["choices"], content["commands"]
        return cls(
            context and Context(**context | {"chain": Chain(**context["chain"])}),
            choices and Choices(**choices),
            commands and Commands(**commands | {"settings": [Setting(*row) for row in commands["settings"]]}),
            content["classes"],
        )

    def in_context(self, probabilities: np.ndarray, trials: Trials, way: str) -> np.ndarray:
        """Each trial's probabilities given the earlier trials of its run (`past`), or all of them (`both`)."""
        context, table = self._context(way, _warn), trials.metadata
        runs = runs_of(table, context.step)
        if runs.reordered:
            _warn(f"Trials are out of order in {counted(runs.reordered, 'recording')}, and were read by their onsets.")
        if not has_onsets(table):
            _warn("The trials have no onsets, so each is taken to follow the row before it, without a gap.")
        elif len(trials) > 1 and not runs.consecutive:
            raise InputError(
                f"Context needs trials that follow each other{f' every {context.step:g} s' if context.step else ''}, "
                f"and only {1 - runs.starts.mean():.0%} of those in {trials.source} do: they are out of order, or cut "
                "at another step. Give each recording's trials in the order of time, or leave context out."
            )
        return context.whole(probabilities, runs, way)

    def choose(
        self,
        probabilities: np.ndarray,
        trials: Trials,
        error_rate: float | None = None,
        item: str | None = None,
        choice: str | None = None,
    ) -> pd.DataFrame:
        """A row for each selection. With an `error_rate` each stops at its first flash that is sure enough."""
        choices, table = self._choices(), trials.metadata
        choice = choice or choices.choice
        shown, groups = selections(table, item or choices.item, choice)
        least, scores = self._least(error_rate, _warn), choices.scores(probabilities)
        made = pd.DataFrame([choices.decide(scores[rows], shown[rows].tolist(), least) for rows in groups])
        for doubt in _doubts(choices, shown, groups):
            _warn(doubt)
        first = table.iloc[[rows[0] for rows in groups]].reset_index(drop=True)
        where = pd.DataFrame({"subject": ""} | {name: first[name] for name in RECORDING if name in first}, first.index)
        made = pd.concat([where.assign(choice=first[choice]), made], axis=1)
        if trials.y is not None and (hit := trials.y.astype(str) == str(self.classes[choices.target])).any():
            labels = pd.Series([name_of(shown[rows][hit[rows]]) or None for rows in groups])
            made = made.assign(label=labels, right=(made["prediction"] == labels).astype(float).where(labels.notna()))
            if lacking := int(labels.isna().sum()):
                _warn(f"No trial is labelled as a target in {counted(lacking, 'choice')}, which cannot be scored.")
        return made if error_rate else made.drop(columns="sure")

    def chooser(self, error_rate: float | None = None, notify: Notify = _warn) -> Chooser:
        """`choose`, a flash at a time."""
        if error_rate is None and self._choices().pause is None:
            raise InputError(
                "The training data have no pause between selections, so nothing would end one in a stream. "
                "Give --error-rate, to end each once it is sure enough."
            )
        return Chooser(self._choices(), self._least(error_rate, notify))

    def stream(
        self,
        classes: Sequence[Any] | np.ndarray | None,
        step: float | None,
        *,
        context: bool = False,
        smooth: int = 1,
        min_confidence: float = 0,
        dwell: float = 0,
        false_activations: float | None = None,
        rest: object = None,
        notify: Notify = _warn,
    ) -> Stream:
        """Decide a window at a time, every `step` seconds. Continuous values have no `classes`, and only smooth."""
        if classes is None:
            if context or min_confidence or dwell or false_activations is not None or rest is not None:
                raise InputError("This model predicts values. Of the ways to decide, only --smooth applies to those.")
            return Stream(Rule(smooth), values=True)
        names = [str(name) for name in classes]
        if rest is not None and str(rest) not in names:
            raise InputError(f"--rest names '{rest}', which is not a class of the model. {nearest(rest, names)}")
        if not step and (dwell or false_activations is not None):
            raise InputError("--dwell and --false-activations need windows at a regular step, not at events.")
        rule = Rule(smooth, min_confidence, int(np.ceil(dwell / step - 1e-9)) if step else 0)
        resting = None if rest is None else names.index(str(rest))
        if false_activations is not None:
            if rule != Rule() or context:
                raise InputError(
                    "--false-activations sets --smooth, --min-confidence and --dwell itself, and was measured without "
                    "--context. Leave those out."
                )
            rule, resting = self._rule_for(false_activations, step or 0, resting, notify)
        learnt = self._context("past", notify) if context else None
        if learnt and learnt.step and step and not is_step(step, learnt.step):
            raise InputError(f"The context was learnt on windows every {learnt.step:g} s. Give --step {learnt.step:g}.")
        return Stream(rule, resting, learnt)

    def _rule_for(self, rate: float, step: float, rest: int | None, notify: Notify) -> tuple[Rule, int]:
        if not (commands := self.commands):
            raise InputError(
                "This model's search measured no false activations: that needs short windows that follow each other, "
                "and a class of rest. Set --smooth, --min-confidence, --dwell and --rest yourself."
            )
        resting = self.classes[commands.rest]
        if rest not in (None, commands.rest):
            raise InputError(f"The search measured false activations with '{resting}' as rest. Leave --rest out.")
        found, ratio = commands.setting_for(rate), commands.step / step
        rule = Rule(1 + round((found.smooth - 1) * ratio), found.min_confidence, round(found.dwell * ratio))
        notify(
            f"For at most {rate:g} false activations a minute: --smooth {rule.smooth} --min-confidence "
            f"{rule.min_confidence:g} --dwell {rule.dwell * step:g} --rest {resting}. In the search that missed "
            f"{found.missed:.0%} of gestures, and took {found.delay:.2f} s to start one."
        )
        if not is_step(step, commands.step):
            notify(f"That was measured at --step {commands.step:g}. At {step:g} s the rate may be another.")
        return rule, commands.rest

    def _context(self, way: str, notify: Notify) -> Context:
        if way not in WAYS:
            raise InputError(f"The context is 'past' or 'both', not {way!r}.")
        if not self.context:
            raise InputError(
                "This model learnt no context: that needs a search on classes whose trials follow each other in time, "
                "as their onsets show. Leave context out, or search again on such data."
            )
        if self.context.protocol:
            notify(self.context.protocol)
        if self.context.weights[way] is None:
            notify("Context was no help in this model's search, so it changes nothing.")
        return self.context

    def _choices(self) -> Choices:
        if not self.choices:
            raise InputError("This model makes no choices. Search again with --item COLUMN --choice COLUMN.")
        return self.choices

    def _least(self, error_rate: float | None, notify: Notify) -> float:
        least = self._choices().least_probability(error_rate)
        if error_rate and least == np.inf:
            notify(f"The search's choices cannot vouch for an error rate of {error_rate:g}, so none stops early.")
        return least


def _doubts(choices: Choices, shown: np.ndarray, groups: list[np.ndarray]) -> list[str]:
    seen, known, doubts = [set(shown[rows].tolist()) for rows in groups], set(choices.stimuli), []
    if unknown := in_order(set().union(*seen) - known):
        doubts.append(f"The stimulus {listed(unknown)} was never shown in training. It competes like the others.")
    if lacking := [known - own for own in seen if known - own]:
        doubts.append(
            f"In {counted(len(lacking), 'choice')} a stimulus was never shown "
            f"({listed(in_order(set().union(*lacking)))}), so there is no evidence for or against it."
        )
    if left := len(shown) - sum(map(len, groups)):
        doubts.append(f"Left out {counted(left, 'trial')} without a stimulus or a selection.")
    return doubts
