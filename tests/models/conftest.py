import pytest

from autotransfer import load
from autotransfer.cli import main
from autotransfer.trials.simulate import simulate, studies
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


def search_study(name, folder, encoder):
    """The folder of a search of one head on a simulated study, and the people whom the study does not hold."""
    trials, new = studies()[name]
    space = {"folds": 3, "baselines": "none", "heads": {"parameters": {"encoder": [encoder]}}}
    search_in_process(trials, folder / "run", space=write_space(folder, space))
    return folder / "run", new


@pytest.fixture(scope="session")
def armband(tmp_path_factory):
    """Its new wearer has the band turned by two electrodes."""
    return search_study("armband", tmp_path_factory.mktemp("armband"), "time_domain")


@pytest.fixture(scope="session")
def angles(tmp_path_factory):
    return search_study("angles", tmp_path_factory.mktemp("angles"), "time_domain")


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["autotransfer", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run
