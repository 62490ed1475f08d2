"""What a page is made of. All text in them is plain, and the template escapes it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from autotransfer.report.figures.base import Figure
from autotransfer.report.words import NOTHING


@dataclass(frozen=True)
class Text:
    """`lead` answers a section's question, `note` says how to read it, and `banner` warns."""

    kind: Literal["lead", "plain", "note", "banner", "code", "quote"]
    text: str


@dataclass(frozen=True)
class Table:
    """The first column names each row. Those in `words` hold text, and the others numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: tuple[str, ...] = ()
    kind: ClassVar[str] = "table"

    def without_empty_columns(self) -> "Table":
        kept = [
            index for index in range(len(self.columns)) if any(row[index] not in ("", NOTHING) for row in self.rows)
        ]
        rows = [[row[index] for index in kept] for row in self.rows]
        return Table(self.title, [self.columns[index] for index in kept], rows, self.words)

    def lines(self) -> list[str]:
        """For a terminal."""
        table = self.without_empty_columns()
        rows = [table.columns, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        sides = ["<" if not index or name in self.words else ">" for index, name in enumerate(table.columns)]
        return [
            "  ".join(
                ["", *(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))]
            ).rstrip()
            for row in rows
        ]


@dataclass(frozen=True)
class Folded:
    """Text that shows when its title is clicked."""

    title: str
    text: str
    kind: ClassVar[str] = "folded"


@dataclass(frozen=True)
class Grid:
    """Blocks side by side, where there is room."""

    cells: Sequence["Block"]
    small: bool = False
    kind: ClassVar[str] = "grid"


Block = Text | Table | Folded | Grid | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]

    @property
    def anchor(self) -> str:
        return "-".join(re.findall(r"\w+", self.title.lower()))


def lead(text: str) -> Text:
    return Text("lead", text)


def note(*sentences: str | None) -> Text:
    return Text("note", " ".join(filter(None, sentences)))


def grid(*cells: Block | None, small: bool = False) -> Grid:
    return Grid([cell for cell in cells if cell], small)


def figures_in(blocks: Iterable[Block]) -> list[Figure]:
    nested = (figures_in(block.cells) if isinstance(block, Grid) else [block] for block in blocks)
    return [block for part in nested for block in part if isinstance(block, Figure)]
