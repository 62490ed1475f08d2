"""Using the model: with a person's own data, and deciding over time."""

from collections.abc import Iterator

from autotransfer.report import advice, sentences, words
from autotransfer.report.blocks import Block, Table, grid, lead, note
from autotransfer.report.figures import decisions
from autotransfer.report.figures.use import calibration
from autotransfer.report.words import FIGURE, Summary, cells, number
from autotransfer.store.results import Results
from autotransfer.wording import counted

STREAMS = {
    "one_class": "one class only",
    "missing_classes": "some classes missing",
    "mostly_rest": "mostly one class",
    "blocks": "one block a class",
    "long_rest": "a long rest first",
}


def own_data(results: Results, summary: Summary) -> Iterator[Block]:
    found = summary["adaptation"]
    if not found or summary["by_person"]:
        return
    yield lead(advice.calibration_advice(found, summary["above_chance"]))
    ways = _ways("Each way of use", found)
    yield grid(calibration(found, words.measure(summary)), ways) if found["calibrated"] else ways
    yield note(
        f"This is measured on {sentences.adapted_on(found)}. The way of adapting is chosen without the subject who is "
        "scored.",
        "Calibration is scored on other trials than the other ways, so compare it with “before”."
        * bool(found["calibrated"]),
        "“Made worse” counts those who lost 0.05 or more, beyond their own noise." * ("worse" in found),
    )
    hard = [
        [
            STREAMS.get(name, name),
            *(number((own.get(way) or {}).get("mean")) for way in ("zero_shot", "online", "unlabelled")),
        ]
        for name, own in (found.get("hard") or {}).items()
    ]
    yield grid(
        Table("On hard recordings", ["the recording has", "zero-shot", "online", "unlabelled"], hard) if hard else None,
        found.get("holdout") and _ways("On the held-out subjects", found["holdout"]),
    )
    if (ring := found.get("ring")) and ring["won"]:
        yield note(
            f"The channels form a ring of {ring['electrodes']} electrodes, and {ring['turned']} of "
            f"{counted(ring['wearings'], 'wearing')} had it turned or mirrored. Finding the turn changes the score by "
            f"{words.signed(ring['gain'])}, so the model looks for it whenever it adapts."
        )


def _ways(title: str, found: Summary) -> Table:
    worse, alone = found.get("worse") or {}, found.get("left_alone", ())
    rows = [["zero-shot", "", *cells(found["zero_shot"]), ""]]
    for way in ("online", "unlabelled"):
        name = f"{way} (changes nothing)" if way in alone else way
        rows.append([name, "", *cells(found[way]), number(worse.get(way), "d")])
    for point in found["calibrated"]:
        name = words.labelled(point) + (" (flatters)" if point["same_block"] else "")
        rows.append([name, number(point["before"]["mean"]), *cells(point["after"]), number(point.get("worse"), "d")])
    return Table(title, ["way of use", "before", *FIGURE, "made worse"], rows)


def choices(results: Results, summary: Summary) -> Iterator[Block]:
    if not (curve := summary["choices"]):
        return
    last, stopping = curve[-1], summary["stopping"]
    yield lead(sentences.choices(summary))
    rows = [
        [
            f"--error-rate {rate['error_rate']:g}" if "error_rate" in rate else "every flash",
            number(rate["accuracy"]),
            number(rate["flashes"], ".0f"),
            *(number(rate.get(key), ".1%") for key in ("stopped", "wrong")),
            number(rate["bits_per_minute"], ".1f"),
        ]
        for rate in (last, *reversed(stopping["rates"]))
    ]
    columns = ["stopping", "right", "flashes", "sure", "sure but wrong", "bits a minute"]
    yield grid(decisions.repetitions(curve, stopping), Table("Stopping early", columns, rows))
    yield note(
        f"From {counted(stopping['choices'], 'choice')}, each under a rule that was tuned without its subject. "
        "The error rate holds among the choices that become sure; the others use every flash.",
        last["bits_per_minute"] and "Bits a minute leave out the pauses between choices.",
    )


def context(results: Results, summary: Summary) -> Iterator[Block]:
    found = summary["context"]
    example = results.ledger.finding("decisions", summary["selected"]["id"])["example"] if found else None
    if not example:
        return
    without, past, both = (number(found[key]["mean"]) for key in ("without", "past", "both"))
    helped = f"Earlier trials change the score from {without} to {past}, and trials on both sides to {both}."
    yield lead(helped if found["used"] else "Neighbouring trials were no clear help, so --context changes nothing.")
    yield decisions.timeline(example, results.task.outputs)
    yield note(
        "Context is used only when asked for: --context past also serves a live stream, and --context both a file."
    )


def commands(results: Results, summary: Summary) -> Iterator[Block]:
    found = summary["commands"]
    if not found or not found["settings"] or not summary["above_chance"]:
        return
    plain = found["plain"]
    yield lead(f"Window by window, it sets off {plain['false_activations']:.1f} false activations a minute at rest.")
    yield grid(*decisions.commands(found))
    rows = [
        [
            f"--false-activations {own['asked']:g}" if "asked" in own else "window by window",
            number(own["false_activations"], ".2f"),
            number(own["missed"], ".1%"),
            number(1000 * own["delay"], ".0f"),
            *(number(own.get(key), "g") for key in ("smooth", "min_confidence", "dwell")),
        ]
        for own in (plain, *found["settings"])
    ]
    columns = ["live", "false a minute", "missed", "delay, ms", "windows smoothed", "least confidence", "dwell, s"]
    yield Table("What each rate costs", columns, rows)
    yield note(
        f"From {found['rest_minutes']:.1f} minutes of '{found['rest']}', with a window every {found['step']:g} s. Each "
        "subject is scored under the setting that the others chose. Delay counts from a gesture's first window.",
        None if found["onsets"] else "The data have no onsets, so each trial was taken to follow the one before.",
    )
