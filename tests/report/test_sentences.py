import shlex
from pathlib import Path

from autotransfer.report.sentences import closing_lines
from tests.report.planted import SPACE, planted_search
from tests.report.reading import words

NO_ENSEMBLES = SPACE | {"validate": {}}


def told(tmp_path, *arguments, **options):
    summary = planted_search(tmp_path / "run", *arguments, **options)
    return summary, "\n".join(closing_lines(summary, Path("my runs/emg")))


def test_the_lines_say_the_choice_the_figures_and_what_to_run(tmp_path):
    summary, text = told(tmp_path, lambda fit: 0.9 if fit.config.censor == "mmd" else 0.6, space=NO_ENSEMBLES)
    estimate = summary["estimate"]
    assert text.startswith(f"The search chose: {summary['selected']['config']['encoder']} network + mmd")
    for figure in (estimate["mean"], estimate["q25"], *estimate["interval"]):
        assert f"{figure:.3f}" in text
    for part in ("above chance (0.500)", "Censoring helped.", "zero-shot", summary["why_selected"], "flat channel"):
        assert part in text
    assert len(text.splitlines()) < 22 and "aligned" not in text
    assert shlex.split(text.splitlines()[-2].partition(":")[2])[:3] == ["autotransfer", "predict", "my runs/emg"]
    assert text.endswith("my runs/emg/report.html")


def test_an_uncensored_winner_is_called_that(tmp_path):
    _, text = told(tmp_path, lambda fit: 0.6 if fit.config.censored else 0.9, space=NO_ENSEMBLES)
    assert "+" not in text.splitlines()[0] and "Censoring hurt." in text


def test_what_an_ensemble_of_censored_configs_gains_is_not_put_down_to_censoring(tmp_path):
    summary, text = told(tmp_path, lambda fit: 0.75, space=SPACE | {"validate": {"ensembles": True, "top": 3}})
    assert summary["estimate"]["mean"] > summary["baseline"]["mean"] + 0.1
    assert "average of 5 networks" in text and "Censoring made no detectable difference." in text


def test_few_subjects_alignment_and_a_held_out_subject(tmp_path):
    summary, text = told(tmp_path, lambda fit: 0.5, subjects=5, align=True, holdout=("S05",))
    assert f"{summary['estimate']['mean']:.3f} (aligned)" in text and f"{summary['holdout']['mean']:.3f}" in text
    for part in ("too few subjects", "not detectably better than chance", "on 1 held-out subject ", "not zero-shot"):
        assert part in text
    assert "p =" not in text and "p <" not in text


def test_a_search_without_censors_and_with_blended_scores(tmp_path):
    _, text = told(tmp_path, space=SPACE | {"tune": None, "select": {"corrupted_weight": 0.5, "quantile": 0.5}})
    assert "ensor" not in text and "best median of validation scores" in text
    assert "50% from corrupted trials" in words(tmp_path / "run") and "Censoring" not in words(tmp_path / "run")


def test_a_search_whose_uncensored_fits_all_failed(tmp_path):
    summary, text = told(tmp_path, lambda fit: 0.8 if fit.config.censored else None, space=SPACE | {"backbone": None})
    assert summary["baseline"] is None and "Censoring cannot be judged." in text
