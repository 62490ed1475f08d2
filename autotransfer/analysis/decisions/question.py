"""The question that gives a model its decisions over time, and the summary their figures."""

from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.decisions.answers import Answers
from autotransfer.analysis.decisions.choices import learn_choices, read_speller
from autotransfer.analysis.decisions.commands import learn_commands, rest_class
from autotransfer.analysis.decisions.context import learn_context
from autotransfer.analysis.study import Question, Study, questions
from autotransfer.errors import InputError
from autotransfer.models.decisions.runs import runs_of
from autotransfer.models.decisions.step import Decisions
from autotransfer.models.model import Model
from autotransfer.store.results import Results
from autotransfer.trials.trials import Trials


@questions.register("decisions")
class DecisionsOverTime(Question):
    """Choices where the search was told of selections. Otherwise context and commands, where trials follow on."""

    keys = ("context", "choices", "stopping", "commands")

    def measure(self, study: Study) -> dict[str, Any] | None:
        data, settings = study.data, study.results.search.settings
        if not data.task.has_classes:
            return None
        answers, classes = _answers(study), data.classes.tolist()
        if settings.item and settings.choice:
            choices, found = learn_choices(answers, settings.item, settings.choice)
            return {"model": Decisions(choices=choices, classes=classes).as_dict(), "summary": found}
        runs, rest = runs_of(answers.table), rest_class(classes, data.target, data.power)
        step = runs.step or (data.signal.samples / data.signal.sfreq if data.has_rate else None)
        context, in_context = learn_context(answers, runs) or (None, None)
        commands, trade = (step and rest is not None and learn_commands(answers, runs, step, rest)) or (None, None)
        if not context and not commands:
            return None
        warnings = [context.protocol] if context and context.protocol else []
        example = in_context and in_context.pop("example")
        found = {"context": in_context, "commands": trade, "warnings": warnings}
        return {"model": Decisions(context, None, commands, classes).as_dict(), "summary": found, "example": example}

    def equip(self, model: Model, finding: dict[str, Any]) -> None:
        model.findings["decisions"] = finding["model"]

    def summarise(self, results: Results, finding: dict[str, Any] | None) -> dict[str, Any]:
        return dict(finding["summary"]) if finding else {}


def check_choices(trials: Trials, item: str | None, choice: str | None) -> None:
    """Refuse, before anything is fitted, columns from which no choices could be learnt."""
    if not item and not choice:
        return
    if not item or not choice:
        raise InputError("--item names each trial's stimulus, and --choice the selection it belongs to. Give both.")
    if trials.task != "classification" or trials.y is None:
        raise InputError("--item and --choice need classes, and the target is continuous. Leave them out.")
    classes, label = np.unique(trials.y, return_inverse=True)
    read_speller(trials.metadata, label, classes.tolist(), item, choice)


def _answers(study: Study) -> Answers:
    data, results = study.data, study.results
    subjects = [str(name) for name in data.subjects]
    # Under --split-by a recording may lie in two parts, and no run may join those.
    table = pd.DataFrame(data.columns).assign(subject=np.array(subjects)[data.subject])
    fold = np.array([results.fold_of[name] for name in subjects])
    tested = results.tested(study.selected)
    return Answers(table, tested, data.target, data.subject, data.classes.tolist(), subjects, fold)
