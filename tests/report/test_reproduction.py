import html
import re
import shlex

import typer

from autotransfer.cli.data_options import with_data_options
from autotransfer.reading.read import read_trials
from autotransfer.report.page import write_report
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_npz, write_space

READING = {
    "events": {"left": "left hand", "right": "right"},
    "window": [0.125, 0.875],
    "band": [8, 30],
    "resample": 64,
    "channels": ["E3", "E1"],
}


def test_the_command_and_the_paragraph_say_how_the_data_were_read(tmp_path):
    data = write_npz(tmp_path / "trials.npz", simulate(subjects=3, trials=12, channels=3, samples=128, sfreq=128))
    trials = read_trials(data, READING)
    space = write_space(tmp_path, {"fixed": {"encoder": "covariance", "epochs": 1}})
    search_in_process(trials, tmp_path / "run", space=space, write_report=write_report)
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    read_again = []

    @with_data_options
    def search(out: str = "", space: str = "", seed: int = 0, *, reading):
        read_again.append(read_trials(data, reading).fingerprints())

    app = typer.Typer()
    app.command()(search)
    app(
        shlex.split(html.unescape(re.search("<pre>autotransfer search DATA (.*)   #", page)[1])),
        standalone_mode=False,
    )
    assert read_again == [trials.fingerprints()]
    assert "filtered to 8–30 Hz" in page and "0.75 s were cut, starting 0.125 s after" in page
    assert "given_shape" not in page
