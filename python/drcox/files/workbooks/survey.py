"""How far a sheet's values reach, and which of its cells have a fault in the place of a value.

For that, the parts of an xlsx or xlsb archive are read as they are stored.
"""

import zipfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import PurePosixPath
from typing import TypeAlias
from xml.etree import ElementTree

from drcox import _limits as limits

MOST_CELLS = limits.CELLS // 8
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula that a program wrote and no spreadsheet has worked out."""
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}

Faults: TypeAlias = dict[tuple[int, int], str]
"""By row and column, counted from 1: an error's text, or `UNCALCULATED`."""


def error_text(code: int) -> str:
    """For the binary formats."""
    return _ERRORS.get(code, "#ERROR!")


@dataclass
class Survey:
    """Counted from 1. The size that a sheet states may count cells with no value, or be absent."""

    first_row: int = 1 << 40
    first_column: int = 1 << 40
    last_row: int = 0
    last_column: int = 0
    faults: Faults = field(default_factory=dict)
    has_iso_durations: bool = False

    def include(self, row: int, column: int) -> None:
        # This runs for every cell, and comparing is several times as fast as `min` and `max`.
        if row < self.first_row:
            self.first_row = row
        if row > self.last_row:
            self.last_row = row
        if column < self.first_column:
            self.first_column = column
        if column > self.last_column:
            self.last_column = column

    @property
    def cells(self) -> int:
        return self.last_row * self.last_column

    @property
    def shorter_side(self) -> int:
        return 1 + min(self.last_row - self.first_row, self.last_column - self.first_column)


@cache
def local_name(name: str) -> str:
    """Without its namespace."""
    return name.rpartition("}")[2].rpartition(":")[2]


def stored_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """By their spelling in lower case."""
    return {name.lower(): name for name in archive.namelist()}


def linked_parts(archive: zipfile.ZipFile, index: str) -> dict[str | None, str]:
    """The stored names of the parts that the workbook's index links to, by the link's id."""
    stored = stored_names(archive)
    links = stored.get(f"xl/_rels/{index}.rels")
    targets = {
        link.get("Id"): str(PurePosixPath("/xl", link.get("Target", "")))[1:].lower()
        for link in (ElementTree.fromstring(archive.read(links)) if links else [])
    }
    return {link: stored[target] for link, target in targets.items() if target in stored}
