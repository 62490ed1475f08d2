"""A search's result in plain words."""

from pathlib import Path
from typing import Any


def closing_lines(summary: dict[str, Any], folder: Path) -> list[str]:
    return [
        f"{summary['selected']['id']}",
        *(f"{k}: {summary[k]['mean']:.3f} / {summary[k]['q25']:.3f}" for k in ("estimate", "baseline")),
    ]
