"""A score table from a CSV file: our scores.csv, or one that the user made."""

from pathlib import Path

import pandas as pd

from autotransfer.errors import InputError
from autotransfer.reading.tables import numeric_column, read_table

REQUIRED = ("config", "subject", "balanced_accuracy")
RANKED_ON = {"stage": "validate", "split": "validation"}


def read_scores(path: Path) -> pd.DataFrame:
    """The rows that a selection is made from. `attrs["warnings"]` says what was left out."""
    table = read_table(path, REQUIRED)
    warnings = list(table.attrs["warnings"])
    for column, wanted in RANKED_ON.items():
        if column in table:
            found = table[column].str.lower()
            if len(found) and wanted not in set(found):
                others = ", ".join(sorted(set(found))[:6])
                raise InputError(
                    f"{path} has no row to rank whose {column} is '{wanted}'; it has {others}. "
                    f"Let the search finish, or remove the column {column}."
                )
            table = table[found == wanted]
    scores = table[["config", "subject"]].assign(
        balanced_accuracy=numeric_column(table, "balanced_accuracy", allow_empty=True)
    )
    if "method" in table:
        scores["method"] = table["method"].str.lower()
    if "split" in table:  # only in ours: a user's `weight` may be anything
        scores = scores.assign(**{name: numeric_column(table, name) for name in ("weight", "margin") if name in table})
    _check_cells(scores, path, signed="measure" in table and bool(table["measure"].str.endswith("skill").all()))
    unscored = scores["balanced_accuracy"].isna()
    if unscored.all():
        raise InputError(f"{path} holds no scores. It needs a row for each config and subject.")
    if unscored.any():
        warnings.append(
            f"{unscored.sum()} rows of {path} have no score and are left out; the first is row {unscored.idxmax()}."
        )
    scores = scores[~unscored]
    scores.attrs = {"warnings": warnings}
    return scores


def _check_cells(scores: pd.DataFrame, path: Path, signed: bool) -> None:
    for column in ("config", "subject"):
        if (empty := scores[column] == "").any():
            raise InputError(f"{path}, row {empty.idxmax()}: {column} is empty. Fill it in, or remove the row.")
    values = scores["balanced_accuracy"]
    if "weight" in scores and (light := scores["weight"] <= 0).any():
        raise InputError(f"{path}, row {light.idxmax()}: weight must be above 0. Mend it, or remove the column.")
    if (outside := ((values < 0) & (not signed)) | (values > 1)).any():
        raise InputError(
            f"{path}, row {outside.idxmax()}: balanced_accuracy is {values[outside].iloc[0]:g}, outside 0 to 1. "
            "Write a percentage as 0.85 or 85%."
        )
