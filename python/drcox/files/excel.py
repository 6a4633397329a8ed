"""Workbooks, through calamine. It lays a sheet out in full, so a sheet is measured before it is loaded."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._labels import plain
from drcox._options import shown
from drcox.files import cells
from drcox.files.cells import Cells, Grid
from drcox.files.header import LINES_SEARCHED, find_header
from drcox.files.options import Reading, choose, optional_reader
from drcox.files.unpacking import check_unpacked

_MOST_CELLS = limits.CELLS // 8
_REFERENCE = re.compile(r"([A-Za-z]+)(\d+)")


def _local(name: str) -> str:
    """Without its namespace."""
    return name.rpartition("}")[2].rpartition(":")[2]


@dataclass
class _Extent:
    """Of the cells that hold a value, counted from 1. The size that a sheet states may count others, or be absent."""

    first_row: int = 1 << 40
    first_column: int = 1 << 40
    last_row: int = 0
    last_column: int = 0

    @classmethod
    def of(cls, sheet: IO[bytes]) -> "_Extent":
        extent, row, column = cls(), 0, 0

        def element(name: str, attributes: dict[str, str]) -> None:
            nonlocal row, column
            name = _local(name)
            if name == "c" and (found := _REFERENCE.fullmatch(attributes.get("r", ""))):
                letters = reversed(found[1].upper().encode())
                row, column = int(found[2]), sum((letter - 64) * 26**place for place, letter in enumerate(letters))
            elif name == "c":
                column += 1
            elif name in ("v", "is"):
                extent.include(row, column)
            elif name == "row":
                row, column = int(attributes.get("r", row + 1)), 0

        parser = expat.ParserCreate()
        parser.StartElementHandler = element
        while extent.cells <= _MOST_CELLS and (block := sheet.read(1 << 20)):
            parser.Parse(block)
        return extent

    def include(self, row: int, column: int) -> None:
        self.first_row, self.last_row = min(self.first_row, row), max(self.last_row, row)
        self.first_column, self.last_column = min(self.first_column, column), max(self.last_column, column)

    @property
    def cells(self) -> int:
        return self.last_row * self.last_column

    @property
    def shorter_side(self) -> int:
        return 1 + min(self.last_row - self.first_row, self.last_column - self.first_column)


class _Measured:
    """The sheets of an xlsx file. Other kinds of workbook have none here."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._parts: dict[str, str] = {}
        self._known: dict[str, _Extent] = {}
        if not zipfile.is_zipfile(path):
            return
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(entry.file_size for entry in archive.infolist()), limits.FILE_BYTES // 2)
            stored = {name.lower(): name for name in archive.namelist()}
            indexes = [stored.get(name) for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")]
            if None in indexes:
                return
            book, links = (ElementTree.fromstring(archive.read(str(name))) for name in indexes)
        targets = {link.get("Id"): str(PurePosixPath("/xl", link.get("Target", "")))[1:].lower() for link in links}
        for sheet in (each for each in book.iter() if _local(each.tag) == "sheet"):
            link = next((value for key, value in sheet.attrib.items() if _local(key) == "id"), None)
            if targets.get(link) in stored:
                self._parts[sheet.attrib["name"]] = stored[targets[link]]

    def extent(self, name: str) -> _Extent | None:
        if name in self._parts and name not in self._known:
            with zipfile.ZipFile(self._path) as archive, archive.open(self._parts[name]) as sheet:
                self._known[name] = _Extent.of(sheet)
        return self._known.get(name)


def _chosen_sheet(library: Any, book: Any, measured: _Measured, reading: Reading) -> str:
    def has_room_for_data(name: str) -> bool:
        """A cover or a sheet of notes has none for time, event and treatment."""
        if (extent := measured.extent(name)) is not None:
            return extent.shorter_side >= 3
        sheet = book.get_sheet_by_name(name)
        return bool(min(sheet.width, sheet.height) >= 3)

    names, likely = list(book.sheet_names), None
    if reading.sheet is None:
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == library.SheetVisibleEnum.Visible]
        likely = list(filter(has_room_for_data, visible)) or visible[:1]
    return str(names[choose(names, reading.sheet, "sheet", likely)])


def read(path: Path, reading: Reading) -> pd.DataFrame:
    library = optional_reader("python_calamine")
    measured = _Measured(path)
    with open(path, "rb") as file:
        book = library.CalamineWorkbook.from_filelike(file)
    name = _chosen_sheet(library, book, measured, reading)
    if (extent := measured.extent(name)) is not None:
        limits.check(extent.cells, _MOST_CELLS, f"cells in sheet {shown(name)}", "clear what lies outside the table")

    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    header = find_header(rows[: LINES_SEARCHED + (reading.header or 0)], reading)
    body = np.array(rows[header.body :], object).reshape(-1, len(rows[header.names]))
    grid = Grid([Cells.of_values(column) for column in body.T], np.arange(header.body + 1, len(rows) + 1))
    return cells.to_frame([plain(name) for name in rows[header.names]], grid.take(~grid.blank_rows()), reading, None)
