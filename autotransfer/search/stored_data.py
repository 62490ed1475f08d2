"""A finished search's trials, read again, and the exact heads with which to ask more of them."""

from dataclasses import replace

from autotransfer.candidates.heads.config import HeadConfig, exact_heads
from autotransfer.errors import InputError
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.search.identity import stored_space
from autotransfer.search.plan import Plan
from autotransfer.search.preparation import seen_by_fits
from autotransfer.spaces.space import Baselines, Space, load_space
from autotransfer.store.records import Search
from autotransfer.trials.dataset import Dataset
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
    data = seen_by_fits(everyone, search.settings)[2]
    return replace(data, signal=replace(data.signal, band=search.data.band))


def heads_of(search: Search, data: Dataset) -> list[HeadConfig]:
    """The exact heads of the search's space or, if it has none, those of `instant` with its band and normalisation."""
    space = stored_space(search)
    heads = Space(fixed=space.fixed, heads=space.heads or load_space("instant").heads, baselines=Baselines(use="none"))
    plan = Plan(heads, data, search.settings.seed, search.data.folds, "The stored space")
    return exact_heads(plan.heads)
