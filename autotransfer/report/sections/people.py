"""What the figure means and whom it holds for: confounds, subjects and subgroups, other measures, and checks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from autotransfer.analysis.predictions import prediction_table
from autotransfer.report import advice, words
from autotransfer.report.blocks import Block, Table, grid, lead, note
from autotransfer.report.figures import fits, questions, subjects, values
from autotransfer.report.figures.explanation import explanation
from autotransfer.report.words import FIGURE, MEASURES, Summary, cells, number, signed
from autotransfer.store.results import Results
from autotransfer.wording import counted, listed

SHUFFLED = {
    "trials": "between the trials of each person and session",
    "blocks": "between each person's blocks of one class",
    "people": "between people",
}


def confounds(results: Results, summary: Summary) -> Iterator[Block]:
    found, censored, controlled = summary["confounds"], summary["censored_nuisance"], summary["controlled"]
    if controlled:
        yield lead(
            f"Where {' or '.join(controlled['columns'])} does not go with the target, expect "
            f"{number(controlled['mean'])} on {words.unseen(summary)} "
            f"(95% interval {words.span(controlled['interval'])})."
        )
    if found:
        rows = [
            [row["column"], number(row["association"], ".2f"), number(row["controlled"]), _reading(row, summary)]
            for row in found
        ]
        columns = ["column", "association", "controlled score", "what follows"]
        yield Table("Columns that go with the target", columns, rows, ("what follows",))
        yield note(
            "An association of 1 means that the column gives the target away. The controlled score weighs the test "
            "trials so that the column says nothing of the target."
        )
    if censored:
        sides, gain = [censored["before"], censored["after"]], censored["gain"]
        rows = [["test score", *(number(side["test"]) for side in sides)]]
        rows.append(["controlled score", *(number(side["controlled"]) for side in sides)])
        for column, probe in censored["before"]["probes"].items():
            name = f"a probe finds {column} (chance {probe['chance']:.2f})"
            rows.append([name, *(number(side["probes"][column]["score"]) for side in sides)])
        yield Table(f"What censoring {listed(censored['columns'])} did", ["measure", "without", "censored"], rows)
        yield note(
            f"{censored['after']['name']}, against its twin. Censoring changed the controlled score by "
            f"{signed(gain['difference'])}"
            + (f" ({words.span(gain['interval'], '+z.3f')})." if gain["interval"] else "."),
            "The probe is a fresh classifier that looks for the column in the answers for unseen subjects.",
        )


def _reading(confound: Summary, summary: Summary) -> str:
    if confound["consequence"]:
        return "it looks like a consequence of the target"
    if not confound["separable"]:
        return "it cannot be told from the target, so no figure can be trusted"
    if confound["column"] in summary["nuisance"]:
        return "the selection controlled for it"
    return f"search again with --nuisance {confound['column']}"


def predicted_values(results: Results, summary: Summary) -> Iterator[Block]:
    if words.has_classes(summary):
        return
    predictions = prediction_table(results)
    yield grid(*values.against_true(summary, predictions), subjects.errors(summary))
    if not summary["by_person"]:
        scores = pd.Series(summary["estimate"]["subjects"]).sort_values(kind="stable")
        median = scores.index[len(scores) // 2]
        rows = np.flatnonzero(results.table.subject == results.search.data.subjects.index(median))
        yield from values.traces(summary, predictions, rows, median)
    if len(summary["outputs"]) > 1:
        table = [[name, number(own["r"]), number(own["mae"], ".3g")] for name, own in summary["by_output"].items()]
        yield Table("Each output", ["output", MEASURES["r"], MEASURES["mae"]], table)


def whom_it_serves(results: Results, summary: Summary) -> Iterator[Block]:
    if worst := summary["worst_subgroup"]:
        yield lead(
            f"It does worst where {worst['column']} is {worst['value']}: {number(worst['mean'])} over "
            f"{counted(worst['subjects'], 'subject')}, "
            f"{'clearly below the rest' if worst['clear'] else 'within the noise'}."
        )
    yield grid(subjects.by_subject(summary), subjects.subgroups(summary) if summary["subgroups"] else None)
    if own := summary.get("within_person"):
        yield note(
            f"A model of each person's own other blocks reaches {number(own['mean'])} (95% interval "
            f"{words.span(own['interval'])}), where zero-shot gives the same people {number(own['zero_shot'])}."
        )
    rows = [
        [
            person["subject"],
            *(number(person[key]) for key in ("balanced_accuracy", "unlabelled")),
            *(number(person[key], ".2f") for key in ("scale", "distance")),
            advice.oddities(person),
        ]
        for person in summary["worst_served"]
    ]
    columns = ["subject", "score", "unlabelled", "scale", "distance", "what sets them apart"]
    yield Table("The lowest scores", columns, rows, ("what sets them apart",))
    yield note(
        "Scale is the size of their signal, and distance how far the covariance of their channels lies from the mean. "
        "The median subject has 1 of each."
    )


def measures(results: Results, summary: Summary) -> Iterator[Block]:
    found, classes = summary["metrics"], list(results.task.outputs)
    rows = [[words.measure(summary), *cells(summary["estimate"])]]
    rows += [[name, *cells(found[key])] for key, name in MEASURES.items() if found.get(key)]
    table = Table("With the subject as the unit", ["measure", *FIGURE], rows)
    if not words.has_classes(summary):
        yield table
        return
    people = summary["by_person"]
    yield grid(
        table,
        fits.confusion(summary["confusion"], classes),
        questions.reliability(summary["reliability"], 1 / len(classes)),
        people and questions.people(people, classes),
    )
    yield note(
        f"Sensitivity is the share of '{summary['positive']}' that is found." if found.get("sensitivity") else None,
        "AUC and F1 are means over the classes, and a lower log loss is better. Each row of the confusion matrix sums "
        "to 1. Probabilities are for classes that are equally likely; weighted so, they are "
        f"{summary['reliability']['error']:.3f} off on average.",
        people and f"With one answer a person, the AUC is {number(people['auc'])}.",
    )


def relies_on(results: Results, summary: Summary) -> Iterator[Block]:
    if found := summary["explanation"]:
        yield lead(advice.reliance_verdict(found))
        if figures := explanation(found):
            yield grid(*figures, small=True)
            yield note(
                "Weight goes where the signal varies with the target and the model's scores follow it, in subjects "
                "whom the model was not trained on. These are patterns, not filters: a channel that only cancels noise "
                "gets none."
            )


def chance(results: Results, summary: Summary) -> Iterator[Block]:
    if test := summary["permutation_test"]:
        yield lead(
            f"The labels {'can' if test['p'] <= 0.05 else 'cannot detectably'} be decoded in {words.unseen(summary)}: "
            f"{words.p_equals(test['p'])} in {counted(len(test['shuffled']), 'shuffle')}."
        )
        told = note(
            None if words.has_classes(summary) else "The target was cut into its lower and upper half.",
            f"Labels were shuffled {SHUFFLED.get(test['unit'], 'by ' + test['unit'])}. For every shuffle, "
            f"{test['candidates']} linear discriminants were solved on every fold, and the selection among them was "
            f"repeated. With the true labels this smaller search scores {test['observed']:.3f}. The chosen model "
            "itself is not trained again: for that, see the estimate's interval.",
        )
        yield grid(questions.permutations(test), told)


def more_data(results: Results, summary: Summary) -> Iterator[Block]:
    if curves := summary["learning_curves"]:
        yield lead(advice.data_advice(curves))
        yield grid(*questions.learning_curves(curves, words.measure(summary)))
        yield note(
            "Exact heads were solved and stacked again on fewer people, and on the first trials of each. Networks were "
            "not trained again. Every point scores all subjects, and whiskers are 95% intervals of the mean."
        )
