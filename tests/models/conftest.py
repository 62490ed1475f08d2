import pytest

from autotransfer import load
from autotransfer.trials.simulate import simulate
from tests.searching import HEADS, search_in_process, write_space

EVERYONE = simulate(subjects=16, trials=60, channels=4, samples=64, sfreq=64, classes=3, effect=1.2, shift=2)


@pytest.fixture(scope="session")
def new_people():
    """The trials of each of six people whom the search has not seen."""
    return [EVERYONE.take(EVERYONE.subject == f"S{number}") for number in range(11, 17)]


@pytest.fixture(scope="session")
def searched(tmp_path_factory):
    """The folder of a search of exact heads."""
    folder = tmp_path_factory.mktemp("heads")
    search_in_process(EVERYONE.take(EVERYONE.subject < "S11"), folder / "run", space=write_space(folder, HEADS))
    return folder / "run"


@pytest.fixture(scope="session")
def model(searched):
    return load(searched)
