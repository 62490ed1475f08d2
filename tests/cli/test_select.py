import json

import pytest
from typer.testing import CliRunner

from autotransfer import InputError
from autotransfer.cli import app

CLEAN = "config,subject,balanced_accuracy\n007,NA,0.5\n007,b,1.0\n=x,NA,0.7\n=x,b,0.7\n"
EXCEL = (
    "Scores;;\r\n\r\nConfig;Subject;Balanced Accuracy\r\n007;NA;0,5\r\n007;b;100%\r\n'=x;NA;0,7\r\n'=x;b;0,7\r\n;;\r\n"
)


def select(path, *flags):
    return CliRunner().invoke(app, ["select", str(path), *flags], catch_exceptions=False)


@pytest.mark.parametrize("content", [CLEAN.encode(), EXCEL.encode("utf-16")])
def test_any_score_table_is_ranked(tmp_path, content):
    (tmp_path / "scores.csv").write_bytes(content)
    assert json.loads(select(tmp_path / "scores.csv", "--json").stdout) == {
        "selected": "=x",
        "ranking": [{"config": "=x", "q25": 0.7, "mean": 0.7}, {"config": "007", "q25": 0.625, "mean": 0.75}],
    }
    assert "Selected: 007" in select(tmp_path / "scores.csv", "--quantile", "0.5").stdout


def test_a_config_with_gaps_is_warned_of(tmp_path):
    (tmp_path / "scores.csv").write_text(CLEAN + "lucky,b,0.99\nlucky,NA,\n")
    result = select(tmp_path / "scores.csv")
    assert "Selected: =x" in result.stdout and "rank last: lucky" in result.stderr and "row 7" in result.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("config,subject\na,b\n", "balanced_accuracy"),
        ("config,subject,balanced_accuracy\n", "no "),
        (CLEAN + "a,b,high\n", "row 6"),
        (CLEAN + "a,b,850\n", "row 6"),
        (CLEAN + ",b,0.5\n", "config is empty"),
        ("config,subject,balanced_accuracy,split\na,b,0.5,test\n", "'validation'"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, content, message):
    (tmp_path / "scores.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        select(tmp_path / "scores.csv")
