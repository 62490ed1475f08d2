import numpy as np
import pandas as pd
import pytest

from autotransfer.report.advice import calibration_advice, data_advice
from autotransfer.selection.estimate import describe

BEFORE = pd.Series(np.linspace(0.5, 0.7, 12))
SCATTER = np.tile([-1, 1], 6)


def adaptation(gains, scatter=0.005, unlabelled=0.0, same_block=False):
    curve = [
        {
            "trials_per_class": count,
            "before": describe(BEFORE),
            "after": describe(BEFORE + gain + scatter * SCATTER),
            "same_block": same_block,
        }
        for count, gain in gains.items()
    ]
    return {"calibrated": curve, "zero_shot": describe(BEFORE), "unlabelled": describe(BEFORE + unlabelled)}


@pytest.mark.parametrize(
    ("found", "words"),
    [
        (
            adaptation({1: 0.02, 5: 0.09, 20: 0.1}),
            "Collect 5 labelled trials a class: that raises the score from 0.600 to 0.690.",
        ),
        (adaptation({1: -0.05, 5: 0.09}), "0.690. More could not be tried"),
        (adaptation({1: 0.03, 2: 0.02}, unlabelled=0.06), "not worth collecting: an unlabelled recording adds 0.060"),
        (adaptation({1: 0.02, 5: 0.03}, scatter=0.1), "up to 5 labelled trials a class gave no clear gain"),
        (adaptation({1: 0.25}, same_block=True), "cannot tell how much"),
        (adaptation({}), "too few trials"),
    ],
)
def test_calibration_is_advised_only_as_far_as_it_clearly_pays(found, words):
    assert words in calibration_advice(found)


def test_a_model_at_chance_gets_no_advice_to_collect():
    found = adaptation({5: 0.09})
    assert "not shown to be worth" in calibration_advice(found, above_chance=False)
    found["calibrated"][0]["worthwhile"] = False
    assert "not shown to be worth" in calibration_advice(found)


def test_the_kind_of_data_with_a_clear_gain_is_advised():
    def curve(gain, reach):
        last = {"difference": gain, "interval": [gain - reach, gain + reach]}
        return {"points": [{"size": 10}, {"size": 20}], "last_gain": last}

    told = data_advice({"by_subjects": curve(0.05, 0.06), "by_trials": curve(0.03, 0.01)})
    assert told.startswith("Record more trials a person. From 10 to 20 people gave +0.050 (95% interval -0.010 to")
    assert "no clear gain" in data_advice({"by_subjects": curve(0.05, 0.06), "by_trials": {"last_gain": None}})
