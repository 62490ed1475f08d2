from autotransfer.cli.progress import Lines
from autotransfer.progress import Progress


def test_the_stages_are_numbered_and_never_go_back(capsys):
    lines, stages = Lines(), ("heads", "tune", "validate")
    for stage in ("heads", "tune", "heads", "validate"):
        lines.update(Progress(stage, 1, 0, 9, None, None, stages))
    shown = [line.partition(",")[0] for line in capsys.readouterr().err.splitlines()]
    assert shown == ["Stage 1 of 3", "Stage 2 of 3", "Stage 3 of 3"]
