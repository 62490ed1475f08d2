from hypothesis import given
from hypothesis import strategies as st

from autotransfer.trials.folds import subject_folds


@given(st.integers(3, 40), st.integers(0, 99), st.data())
def test_folds_are_disjoint_and_test_and_validate_everyone_once(subjects, seed, data):
    folds = subject_folds(subjects, data.draw(st.integers(3, subjects)), seed)
    for fold in folds:
        assert fold.train and sorted(fold.train + fold.validation + fold.test) == list(range(subjects))
    for split in ("validation", "test"):
        assert sorted(subject for fold in folds for subject in getattr(fold, split)) == list(range(subjects))
