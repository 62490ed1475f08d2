"""The course of a search, as a generator of rounds of fits. The space says which of its stages there are.

It keeps no state that the ledger lacks. Resuming is running it again: rounds whose fits are in the ledger pass at once.
"""

import math
from collections.abc import Callable, Generator, Mapping, Sequence

import pandas as pd

from autotransfer.candidates.base import Candidate, Recipe
from autotransfer.candidates.fit import Fit
from autotransfer.candidates.stacks.stack import Stack
from autotransfer.search import finalists
from autotransfer.search.budget import Budget
from autotransfer.search.plan import Plan, StagePlan
from autotransfer.search.race import Proposal, Race, Round
from autotransfer.search.stacks import Stacker
from autotransfer.selection.statistics import gain_p_value
from autotransfer.spaces.parameters import Point
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import NESTING, Key, Record
from autotransfer.store.scoring import Scorer

CLEAR_GAIN_P = 0.025
# A baseline that is further behind the stack is not offered to it: it would add noise, and time to every decision.
CLOSE_BASELINE = 0.02
WEAK_HEAD = 0.1
# Beside the user's own models.
MOST_JOINING = 6


class Course:
    """Heads and their stack, their censor, the baselines, networks, and the networks' censors.

    `records` is the driver's live view of the ledger: it holds a round's results once the round has been awaited.
    `on_model` is called whenever a long search has reached a better model than it had.
    """

    def __init__(
        self,
        plan: Plan,
        records: Mapping[Key, Record],
        ledger: Ledger,
        scorer: Scorer,
        stacker: Stacker,
        budget: Budget,
        on_model: Callable[[], object],
    ) -> None:
        self._plan, self._space = plan, plan.space
        self._records = records
        self._ledger = ledger
        self._scorer = scorer
        self._stacker = stacker
        self._budget = budget
        self._on_model = on_model
        self._fold_of = {name: fold.index for fold in plan.folds for name in scorer.truth(fold.index, "validation")[1]}
        self._heads: Stack | None = None
        """The stack of heads that others join: under `--nuisance`, the better of the plain and the censored one."""
        self._offered: dict[str, Recipe] = {}
        """The recipes that may join it."""
        self._joined: list[Stack] = []
        self._scores: dict[str, pd.Series] = {}
        """Each subject's validation score, for every candidate that has been fitted on all folds."""
        self.best: float | None = None
        """The highest mean of those."""

    def run(self) -> Generator[Round]:
        plan = self._plan
        if plan.heads:
            yield from self._stack_heads()
        yield from self._add_baselines()
        backbones, bases = yield from self._explore_backbones()
        race = self._race(plan.tune, bases) if plan.tune and bases else None
        tried = None
        while True:
            if plan.long:
                yield from self._join_stack()
                self._on_model()
            ranked = [proposal.config for proposal in (yield from race.run())] if race else []
            if len(ranked) == tried:
                return
            yield from self._validate_networks(backbones, ranked)
            yield from self._join_stack()
            if not (plan.tune and plan.tune.endless):
                return
            # What the finalists left of the time is shared out again.
            tried = len(ranked)
            self._budget.renew()

    def _stack_heads(self) -> Generator[Round]:
        plan = self._plan
        by_fold = yield from self._solve_heads("heads", plan.heads)
        if not by_fold:
            return
        self._heads = plain = self._enter(self._stacker.of_heads(by_fold, "stack of heads"))
        points = {head.id: point for head, point in zip(plan.heads, plan.head_points, strict=True)}
        # A weak head can have the largest weight, as its scores are small. Censoring it would show nothing.
        alone = {name: self._mean_so_far(name) for name in plain.members if plan.can_censor(points[name])}
        leader = next((points[name] for name in alone if alone[name] >= max(alone.values()) - WEAK_HEAD), None)
        if not plan.head_tune or leader is None:
            return
        ranked = yield from self._race(plan.head_tune, [plan.head_base(leader)]).run()
        best, twin = (
            finalists.best_of_each_method([each.config for each in ranked], self._space.validation),
            plan.head(leader),
        )
        admitted = yield from self._compare_with_twins(finalists.methods_in_turn(best), lambda _: twin)
        if plan.nuisance and best:
            # The stack would lean on whichever head still tells the nuisance, so every one of them is censored.
            censor = {
                key: value for key, value in best[0].as_dict().items() if key in ("censor", *best[0].censoring_keys)
            }
            heads = [plan.head(point | censor) for point in plan.head_points if plan.can_censor(point)]
            if censored := (yield from self._solve_heads("compare", heads)):
                stack = self._enter(self._stacker.of_heads(censored, "stack of censored heads"))
                self._heads = max(plain, stack, key=self._mean)
        else:
            for config in admitted[:1] if not self._space.needs_clear_gains else admitted:
                swapped = [[config.id, *(name for name in names if name != twin.id)] for names in by_fold]
                self._enter(self._stacker.of_heads(swapped, f"stack of heads, with {config.name} censored"))
        yield from self._admit([twin, *best])

    def _solve_heads(self, stage: str, heads: Sequence[Recipe]) -> Generator[Round, None, list[list[str]]]:
        """Solve every head on the first fold, and the promising ones on the others. Returns each fold's heads."""
        plan = self._plan
        fits = {head.id: [plan.fit(stage, head, fold) for fold in plan.folds] for head in heads}
        yield Round(stage, [group[:1] for group in fits.values()])
        solved = [name for name, group in fits.items() if self._succeeded(group[:1])]
        if not solved:
            return []
        costly = [head.id for head in heads if head.costly]
        wanted = [solved, *(self._stacker.promising(solved, fold, costly) for fold in plan.folds[1:])]
        order = list(dict.fromkeys([*wanted[1], *solved]))
        if self._heads is None:
            yield from self._secure_one(stage, [fits[name] for name in order])
        yield Round(stage, [[fit for fit in fits[name] if name in wanted[fit.fold.index]] for name in order])
        by_fold = [[name for name in order if self._succeeded([fits[name][fold.index]])] for fold in plan.folds]
        return by_fold if all(by_fold) else []

    def _add_baselines(self) -> Generator[Round]:
        """Fit the textbook pipelines, the user's own candidates and those of an earlier run on every fold."""
        plan, compete = self._plan, self._space.baselines.compete
        everyone = sorted([*plan.baselines, *plan.guests], key=lambda recipe: not recipe.threaded)
        fitted = yield from self._on_every_fold("baselines", everyone)
        competing = [recipe for recipe in fitted if compete or recipe in plan.guests]
        yield from self._on_every_fold("validate", competing)
        least = self._mean(self._heads) - CLOSE_BASELINE if self._heads else math.inf
        self._offer([recipe for recipe in competing if recipe in plan.guests or self._mean(recipe) >= least])

    def _explore_backbones(self) -> Generator[Round, None, tuple[list[Recipe], list[Point]]]:
        """Returns the uncensored networks that go on to every fold, and the points that the tune stage builds on."""
        plan, settings = self._plan, self._space.backbone
        if not (plan.backbone and settings):
            alone = self._space.trains_networks and not self._heads and not plan.tunes_encoder
            return [plan.config()] if alone else [], [{}]
        if not self._heads:
            passed = finalists.passed_on((yield from self._race(plan.backbone, [{}]).run()), settings)
            return [each.config for each in passed], [each.point for each in passed]
        stack = self._scores[self._heads.id]

        def least_score(folds: int) -> float:
            return self._scorer.mean(stack[stack.index.map(self._fold_of) < folds].to_dict()) - settings.behind

        ranked: list[Proposal] = yield from self._race(plan.backbone, [{}], least_score).run()
        rungs = plan.backbone.rungs
        close = [
            each for each in ranked if len(each.history) == len(rungs) and each.history[-1] >= least_score(rungs[-1])
        ]
        fitted = yield from self._on_every_fold("compare", [each.config for each in close[: settings.keep]])
        # The censors are tried on the best network that is cheap to train, unless a costly one is close.
        usable = [each for each in ranked if each.config in fitted or not each.config.costly] or ranked
        self._offer(fitted)
        return fitted, [plan.tune_base(each.point) for each in usable[:1]]

    def _validate_networks(self, backbones: list[Recipe], ranked: list[Recipe]) -> Generator[Round]:
        settings = self._space.validation
        best = finalists.best_of_each_method(ranked, settings)
        # A censored config's twin, so that censoring gets no credit for what else the tune stage changed.
        twins = [config.twin() for config in best if config.censored]
        if self._space.needs_clear_gains:
            admitted = yield from self._compare_with_twins(best, lambda config: config.twin())
            fitted = [config for config in (*backbones, *twins, *best) if config.id in self._scores]
            self._offer([config for config in fitted if not config.censored or config in admitted])
            yield from self._admit(fitted)
        else:
            wanted = [*backbones, *(twins if settings.top == "all" else twins[:1]), *finalists.methods_in_turn(best)]
            if self._budget.limit < math.inf and not self._heads:
                yield from self._secure_one("validate", [self._plan.on_every_fold("validate", each) for each in wanted])
            self._offer((yield from self._on_every_fold("validate", wanted)))
        if settings.ensembles:
            groups = [[config for config in group if config.id in self._scores] for group in (backbones, best)]
            for average in finalists.averages(*([config.id for config in group] for group in groups)):
                self._ledger.add_stack(average)

    def _compare_with_twins(
        self, configs: Sequence[Recipe], twin_of: Callable[[Recipe], Recipe]
    ) -> Generator[Round, None, list[Recipe]]:
        """Fit configs beside their twins on every fold. Returns the censored ones that may join a stack."""
        admitted = []
        for config in configs:
            twin = twin_of(config)
            fitted = (yield from self._on_every_fold("compare", [twin])) and config.censored
            if fitted and (yield from self._on_every_fold("compare", [config])) and self._gains(config, twin):
                admitted.append(config)
        return admitted

    def _admit(self, configs: Sequence[Recipe]) -> Generator[Round]:
        """Let those of these compared configs compete alone that gain over the stack, as the space asks."""
        fitted = [config for config in configs if config.id in self._scores]
        yield from self._on_every_fold(
            "validate", [c for c in fitted if not self._heads or self._gains(c, self._heads)]
        )

    def _join_stack(self) -> Generator[Round]:
        """Stack the heads with what has been offered, without and with the censored. These replace the last such."""
        if not self._heads:
            return
        ranked = sorted(self._offered.values(), key=lambda recipe: -self._mean(recipe))
        wanted = [*self._plan.guests, *finalists.families_in_turn(ranked)[:MOST_JOINING]]
        groups = {recipe: self._plan.nesting_fits(recipe) for recipe in wanted if recipe.id in self._offered}
        yield Round(NESTING, list(groups.values()))
        everyone = [recipe for recipe, group in groups.items() if self._succeeded(group)]
        plain = [recipe for recipe in everyone if not recipe.censored]
        offers = {"stack of heads and other models": plain} if plain else {}
        if plain != everyone:
            offers["stack of heads and other models, some censored"] = everyone
        stacks = [self._stacker.with_others(self._heads, others, title) for title, others in offers.items()]
        joined = [self._enter(stack) for stack in stacks if stack]
        self._ledger.remove_stacks({stack.id for stack in self._joined} - {stack.id for stack in joined})
        self._joined = joined

    def _offer(self, recipes: Sequence[Recipe]) -> None:
        self._offered |= {recipe.id: recipe for recipe in recipes if recipe.savable}

    def _race(self, stage: StagePlan, bases: Sequence[Point], *least_score: Callable[[int], float]) -> Race:
        return Race(self._plan, stage, bases, self._records, self._ledger, self._scorer, *least_score)

    def _on_every_fold(self, stage: str, configs: Sequence[Recipe]) -> Generator[Round, None, list[Recipe]]:
        """Returns the configs whose every fit succeeded."""
        groups = {config: self._plan.on_every_fold(stage, config) for config in configs}
        yield Round(stage, list(groups.values()))
        fitted = [config for config, group in groups.items() if self._succeeded(group)]
        for config in fitted:
            scores = [self._records[fit.key].scores["validation"] for fit in groups[config]]
            self._note(config, pd.DataFrame(scores).mean())
        return fitted

    def _secure_one(self, stage: str, groups: Sequence[list[Fit]]) -> Generator[Round]:
        """Fit one config on every fold whatever the time budget, so that there is a model."""
        for group in groups:
            yield Round(stage, [group], required=True)
            if self._succeeded(group):
                return

    def _enter(self, stack: Stack) -> Stack:
        self._ledger.add_stack(stack)
        self._note(stack, pd.Series(self._stacker.validation_scores(stack)))
        return stack

    def _note(self, candidate: Candidate, scores: pd.Series) -> None:
        self._scores[candidate.id] = scores
        if self.best is None or self._mean(candidate) > self.best:
            self.best = self._mean(candidate)

    def _succeeded(self, fits: Sequence[Fit]) -> bool:
        return all(fit.key in self._records and not self._records[fit.key].error for fit in fits)

    def _mean(self, candidate: Candidate) -> float:
        return self._scorer.mean(self._scores[candidate.id].to_dict())

    def _mean_so_far(self, head: str) -> float:
        """A head's mean validation score on the folds that solved it."""
        records = [self._records.get(("heads", head, fold.index, self._plan.seed)) for fold in self._plan.folds]
        scored = [record.scores["validation"] for record in records if record and not record.error]
        return self._scorer.mean({name: score for scores in scored for name, score in scores.items()})

    def _gains(self, candidate: Candidate, other: Candidate) -> bool:
        """Whether it clearly beats the other, or the space does not ask for that.

        The lower quartile of a few dozen people is too noisy to choose among many candidates that are about as good.
        """
        if not self._space.needs_clear_gains:
            return True
        gains = self._scores[candidate.id] - self._scores[other.id]
        gains *= self._scorer.weights[gains.index]
        return gain_p_value(gains.to_numpy(), gains.index.map(self._fold_of).to_numpy()) < CLEAR_GAIN_P
