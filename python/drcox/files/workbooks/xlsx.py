"""The survey of Excel's XML."""

import zipfile
from collections.abc import Callable
from functools import cache, partial
from xml.etree import ElementTree
from xml.parsers import expat

from drcox.files.workbooks.survey import MOST_CELLS, UNCALCULATED, Survey, linked_parts, local_name, stored_names

INDEX = "xl/workbook.xml"


@cache
def _column_number(letters: str) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper().encode())))


class _Walk:
    """A cell is `c`, with its type in `t`. It holds a formula in `f`, and a value in `v` or text in `is`."""

    def __init__(self) -> None:
        self.survey = Survey()
        self.zeros: list[tuple[int, int]] | None = []
        """The formulas, so long as the value of each is 0."""
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._element
        self._row = self._column = 0
        self._type: str | None = None
        self._is_watched = False
        """Whether the cell is an error or a formula, whose value is then gathered."""
        self._value: list[str] | None = None

    def _element(self, name: str, attributes: dict[str, str]) -> None:
        name = local_name(name)
        if name == "v" or name == "is":
            self.survey.include(self._row, self._column)
            if self._is_watched:
                self._value = []
                self.parser.CharacterDataHandler = self._value.append
        elif name == "c":
            self.end_cell()
            reference = attributes.get("r", "")
            letters = reference.rstrip("0123456789")
            self._row = int(reference[len(letters) :] or self._row)
            self._column = _column_number(letters) or self._column + 1
            self._type = attributes.get("t", "n")
            self._is_watched = self._type == "e"
        elif name == "f":
            self._is_watched = self._type is not None
        elif name in ("row", "extLst"):
            self.end_cell()
            self._row, self._column, self._type = int(attributes.get("r", self._row + 1)), 0, None

    def end_cell(self) -> None:
        if not self._is_watched:
            return
        place, value = (self._row, self._column), "".join(self._value or []).strip()
        is_empty_text = self._value is not None and self._type in ("str", "inlineStr")
        if self._type == "e":
            self.survey.faults[place] = value or "#ERROR!"
        elif not value and not is_empty_text:
            self.survey.faults[place] = UNCALCULATED
        elif value != "0":
            self.zeros = None
        elif self.zeros is not None:
            self.zeros.append(place)
        self._is_watched, self._value, self.parser.CharacterDataHandler = False, None, None


def _survey(archive: zipfile.ZipFile, part: str, awaits_calculation: bool) -> Survey:
    walk = _Walk()
    with archive.open(part) as sheet:
        while walk.survey.cells <= MOST_CELLS and (block := sheet.read(1 << 20)):
            walk.parser.Parse(block)
    walk.end_cell()
    # XlsxWriter gives every formula the value 0, and asks the spreadsheet to work them out on opening.
    if awaits_calculation and walk.zeros:
        walk.survey.faults |= dict.fromkeys(walk.zeros, UNCALCULATED)
    return walk.survey


def surveys(archive: zipfile.ZipFile) -> dict[str, Callable[[], Survey]]:
    parts = linked_parts(archive, "workbook.xml")
    elements = list(ElementTree.fromstring(archive.read(stored_names(archive)[INDEX])).iter())
    awaits_calculation = any(each.get("fullCalcOnLoad") in ("1", "true") for each in elements)
    found = {}
    for sheet in (each for each in elements if local_name(each.tag) == "sheet"):
        link = next((value for key, value in sheet.attrib.items() if local_name(key) == "id"), None)
        if link in parts:
            found[sheet.attrib["name"]] = partial(_survey, archive, parts[link], awaits_calculation)
    return {name: cache(survey) for name, survey in found.items()}
