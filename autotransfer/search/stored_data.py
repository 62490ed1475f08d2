"""A finished search's trials, read again, and the exact heads with which to ask more of them."""

from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.errors import InputError
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.search.identity import stored_space
from autotransfer.search.plan import Plan
from autotransfer.spaces.space import Space, load_space
from autotransfer.store.records import Search
from autotransfer.trials.alignment import align
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import hold_out
from autotransfer.trials.trials import Trials


def searched_data(search: Search, trials: Trials) -> Dataset:
    """The trials as the search's fits saw them. Raises `InputError` if they are not the ones that it used."""
    everyone = check_for_training(trials)
    digests = search.data.fingerprints
    if changed := [part for part, digest in everyone.fingerprints().items() if digests.get(part) != digest]:
        raise InputError(
            f"The trials of {trials.source} differ in their {' and '.join(changed)} from those of the search, which "
            f"used {search.data.source}. Name those with --data."
        )
    searched, held = hold_out(everyone, search.settings.holdout)
    if held is not None:
        searched = check_for_training(searched)
    return Dataset.of(align(searched) if search.settings.align else searched)


def heads_of(search: Search, data: Dataset) -> list[HeadConfig]:
    """The heads of the search's space or, if it has none, those of `instant` with its band and normalisation."""
    space = stored_space(search)
    heads = Space(fixed=space.fixed, heads=space.heads or load_space("instant").heads)
    plan = Plan(heads, data, search.settings.seed, search.settings.folds, "The stored space")
    assert plan.heads and plan.heads.grid
    return [plan.head(point) for point in plan.heads.grid]
