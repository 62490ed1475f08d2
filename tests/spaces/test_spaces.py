from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from autotransfer import InputError
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.request import Request
from autotransfer.search.preparation import prepare
from autotransfer.search.sampler import Sampler
from autotransfer.spaces.space import built_in_spaces
from autotransfer.trials.simulate import simulate
from tests.searching import write_space

TRIALS = simulate(subjects=10, trials=12, channels=3, samples=64)


def plan(space="default", trials=TRIALS, **request):
    return prepare(trials, Request(Path("unused"), space, **request)).plan


def first_proposals(plan_, rounds=1):
    sampler = Sampler(plan_.tune, 1, 0)
    return [point for round_ in range(rounds) for point in sampler.ask(round_)]


@pytest.mark.parametrize("name", built_in_spaces())
def test_a_built_in_space_reads_back_from_the_copy_that_a_search_keeps(name, tmp_path):
    first = plan(name)
    second = plan(write_space(tmp_path, first.space.as_dict()))
    assert (second.space, second.fits) == (first.space, first.fits)


def test_paper_is_table_two():
    paper = plan("paper")
    configs = {paper.config(point) for point in paper.tune.grid}
    # Five λ in three modes; for MIGE also SSGE, and three estimators with three γ and two length scales.
    expected = dict.fromkeys(["adversarial", "began", "mmd", "pairwise_mmd"], 15) | {"mige": 15 * (1 + 3 * 3 * 2)}
    assert Counter(config.censor for config in configs) == expected
    assert {(c.normalize, c.encoder, c.epochs, c.checkpoint) for c in configs} == {("trial", "eegnet", 500, "best")}
    assert [(len(fold.validation), len(fold.test)) for fold in paper.folds] == [(1, 1)] * 10
    assert paper.fits == {"baselines": 50, "tune": 345, "validate": 10 + 15 * 9}  # first folds come from tune


def test_divergence_sweeps_everything_on_every_split_and_seed():
    assert sum(plan("divergence").fits.values()) == (17 * 3 * 3 * 2 + 1) * 2 * 10 * 10 + 5 * 10  # and the baselines


@pytest.mark.parametrize("sampler", ["tpe", "random", "grid"])
def test_default_tries_every_censor_first_within_its_own_range(sampler):
    points = first_proposals(plan(changes={"tune.sampler": sampler}), rounds=2)[: len(list(censors))]
    assert sorted(point["censor"] for point in points) == list(censors)
    for point in points:
        low, high = censors[point["censor"]].strengths
        assert low <= point["strength"] <= high


def test_tpe_moves_towards_what_scored_well(tmp_path):
    tune = {"sampler": "tpe", "trials": 60, "round": 5, "parameters": {"weight_decay": {"range": [0, 1]}}}
    sampler = Sampler(plan(write_space(tmp_path, {"tune": tune})).tune, 1, 0)
    misses = []
    for round_ in range(12):
        misses += [abs(point["weight_decay"] - 0.8) for point in sampler.ask(round_)]
        sampler.tell(round_, [[-miss] for miss in misses[-5:]])
    # A uniform draw misses by 0.34 on average.
    assert sum(misses[-20:]) / 20 < 0.2


def test_set_fixes_a_key_in_every_stage_and_case():
    fixed = plan(changes={"encoder": "eegnet", "learning_rate": 0.1, "censor": "mmd", "strength": 7})
    configs = [fixed.config(point) for point in fixed.backbone.grid]
    assert {(config.encoder, config.learning_rate) for config in configs} == {("eegnet", 0.1)}
    tuned = [fixed.config(point) for point in first_proposals(fixed) if point.pop("backbone") == 0]
    assert {(config.censor, config.strength) for config in tuned} == {("mmd", 7)}


def test_set_searches_a_list_and_reads_a_band_as_one_value():
    changed = plan("quick", changes={"batch_size": [16, 32], "band": [8, 30]})
    configs = [changed.config(point) for point in changed.backbone.grid]
    assert {(config.batch_size, config.band) for config in configs} == {(16, (8, 30)), (32, (8, 30))}


@pytest.mark.parametrize("name", built_in_spaces())
def test_a_space_in_capitals_is_the_same_space(name, tmp_path):
    shouted = tmp_path / "space.yaml"
    shouted.write_text(built_in_spaces()[name].read_text(encoding="utf-8").upper(), encoding="utf-8")
    assert plan(str(shouted)).space == plan(name).space


def test_set_takes_names_as_the_papers_print_them():
    printed = plan(changes={"Encoder": "EEGNet", "censor": ["MMD", "MIGE"], "tune.Sampler": "TPE"})
    assert printed.space == plan(changes={"encoder": "eegnet", "censor": ["mmd", "mige"]}).space


def test_no_censor_means_no_tune_stage():
    assert list(plan(changes={"censor": "none"}).fits) == ["heads", "baselines", "backbone", "compare"]
    assert list(plan("quick", changes={"censor": "none"}).fits) == ["baselines", "backbone", "validate"]


def test_default_tries_more_censored_configs_where_people_differ_in_their_class_shares():
    even = simulate(subjects=10, trials=120, channels=3, samples=64)
    rare = np.where(even.subject < "S06", "left", "right")
    uneven = even.take((even.y != rare) | (np.arange(len(even)) % 6 == 0))
    plain, more = plan(trials=even), plan(trials=uneven)
    assert (more.tune.trials, more.head_tune.trials) == (2 * plain.tune.trials, 2 * plain.head_tune.trials)
    assert prepare(uneven, Request(Path("unused"), trials=3)).plan.tune.trials == 3


def test_bands_above_the_rate_are_left_out_of_the_grid():
    slow = simulate(subjects=4, trials=12, channels=3, samples=64, sfreq=10)
    assert not any(point.get("band") for point in plan(trials=slow).backbone.grid)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"fodls": 3}, "Did you mean 'folds'"),
        ({"validate": {"tpo": 3}}, "Did you mean 'top'"),
        ({"valdiate": {}}, "Did you mean 'validate'"),
        ({"fixed": {"epocs": 3}}, "Did you mean 'epochs'"),
        ({"fixed": {"censor": "mmd"}}, "under tune"),
        ({"fixed": {"band": [100, 120]}}, "lower band"),
        ({"tune": {"sampler": "tpe"}}, "needs 'trials'"),
        ({"tune": {"parameters": {"censor": ["mmd", "adverserial"]}}}, "Did you mean 'adversarial'"),
        ({"tune": {"parameters": {"mode": ["marginal", "conditonal"]}}}, "'conditional'"),
        ({"tune": {"parameters": {"censor": "mige", "censor_options.gama": 1}}}, "Did you mean 'gamma'"),
        ({"tune": {"parameters": {"strength": {"log": [0, 1]}}}}, "above 0"),
        ({"tune": {"parameters": {"warmup": {"range": [0, 2]}}}}, "less than or equal to 1"),
        ({"tune": {"parameters": {"mode": []}}}, "empty"),
        ({"tune": {"parameters": {key: list(range(1, 99)) for key in ("epochs", "patience", "strength")}}}, "grid"),
        ({"fixed": {"epochs": 3, "Epochs": 4}}, "only in letter case"),
        ({"tune": {"parameters": {"censor": {"choose": {"mmd": None, "MMD": None}}}}}, "only in letter case"),
        ({"format": 4}, "Upgrade"),
        ([1, 2], "holds no space"),
    ],
)
def test_a_mistake_in_a_space_is_named_with_its_file(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as raised:
        plan(write_space(tmp_path, content))
    assert "space-under-test.yaml" in str(raised.value)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"space": "quik"}, "Did you mean 'quick'"),
        ({"changes": {"encodr": "eegnet"}}, "Did you mean 'encoder'"),
        ({"changes": {"tune.trails": 3}}, "Did you mean 'trials'"),
        ({"changes": {"encoder": "egnet"}}, "Did you mean 'eegnet'"),
        ({"folds": 11}, "between 3 and 10"),
        ({"folds": 2}, "at least 3"),
        ({"holdout": ("S1",)}, "Did you mean 'S"),
        ({"holdout": tuple(f"S{k:02d}" for k in range(1, 9))}, "at least 3 subjects"),
    ],
)
def test_a_mistake_in_the_options_is_named(request_, message):
    with pytest.raises(InputError, match=message):
        plan(**request_)


@pytest.mark.parametrize("name", ["gp", "cmaes", "qmc", "nsgaii", "random"])
def test_every_sampler_tries_each_censor_on_its_own_scale_and_repeats_itself(tmp_path, name):
    tune = {"sampler": name, "trials": 12, "round": 4, "parameters": {"censor": ["mmd", "mige"]}}
    stage = plan(write_space(tmp_path, {"tune": tune})).tune

    def proposals():
        sampler, points = Sampler(stage, 1, 0), []
        for round_ in range(3):
            points += sampler.ask(round_)
            sampler.tell(round_, [[-abs(point["strength"] - 1)] for point in points[-4:]])
        return points

    points = proposals()
    assert [point["censor"] for point in points[:2]] == ["mmd", "mige"] and points == proposals()
    assert len({point["strength"] for point in points}) > 6
    for point in points:
        low, high = censors[point["censor"]].strengths
        assert low <= point["strength"] <= high
        assert ("censor_options.score_estimator" in point) == (point["censor"] == "mige")
