"""The report's main tables and figures as a Word document. All text goes in as plain runs."""

import base64
import io
import re
from collections.abc import Sequence
from typing import Any

from drcox import _core
from drcox._errors import DataError
from drcox.presentation.page_items import Item

FORMAT_VERSION = 1

_LEFT_OUT = ("Diagnostics",)
_PAGE_INCHES, _PICTURE_INCHES = 6.5, 6.2
# A table with more columns than this gets the smaller print.
_MOST_COLUMNS, _TABLE_POINTS, _SMALL_POINTS = 8, 8.0, 6.5
# A column's share of the page, in letters.
_PADDING, _MOST_LETTERS = 3, 60
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _plain(words: object) -> str:
    return _NOT_IN_XML.sub(lambda found: found[0].encode("unicode_escape").decode(), str(words))


def _widths(rows: list[Sequence[str]], has_header: bool) -> list[float]:
    """In inches. A heading may be broken between its words, and other text only if it is long."""
    letters = []
    for column in zip(*rows, strict=True):
        whole = [*column[0].split(), *column[1:]] if has_header else column
        letters.append(_PADDING + min(max(len(str(words)) for words in whole), _MOST_LETTERS))
    return [_PAGE_INCHES * own / sum(letters) for own in letters]


def _add_table(document: Any, rows: list[Sequence[str]], are_numbers: list[bool], has_header: bool) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Inches, Pt

    table = document.add_table(0, len(are_numbers), "Table Grid")
    table.autofit = False
    for column, width in zip(table.columns, _widths(rows, has_header), strict=True):
        column.width = Inches(width)
    for place, row in enumerate(rows):
        added, is_header = table.add_row(), has_header and place == 0
        if is_header:
            added._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # noqa: SLF001
        for cell, words, is_number in zip(added.cells, row, are_numbers, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_number else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.keep_with_next = place < 3
            run = paragraph.add_run(_plain(words))
            run.bold, run.font.size = is_header, Pt(_SMALL_POINTS if len(row) > _MOST_COLUMNS else _TABLE_POINTS)
    document.add_paragraph()


def _add(document: Any, item: Item) -> None:
    from docx.shared import Inches

    if "caption" in item:
        document.add_paragraph(_plain(item["caption"]), "Caption").paragraph_format.keep_with_next = True
    if "picture" in item:
        picture = document.add_picture(io.BytesIO(base64.b64decode(item["picture"])), Inches(_PICTURE_INCHES))
        picture._inline.docPr.set("descr", _plain(item["description"]))  # noqa: SLF001
    elif "facts" in item:
        _add_table(document, list(item["facts"].items()), [False, False], has_header=False)
    elif "rows" in item:
        names, are_numbers = zip(*item["columns"], strict=True)
        _add_table(document, [names, *item["rows"]], list(are_numbers), has_header=True)
    else:
        document.add_paragraph(_plain(item.get("paragraph") or item["quotation"]))


def require_python_docx() -> Any:
    try:
        import docx
    except ImportError as error:
        raise DataError("a Word document needs python-docx: pip install 'drcox[word]', or write .html") from error
    return docx


def as_document(title: str, chapters: list[dict[str, Any]]) -> bytes:
    document = require_python_docx().Document()
    for section in document.sections:
        section.left_margin = section.right_margin = section.top_margin
    properties = document.core_properties
    properties.title, properties.author, properties.version = _plain(title), "", str(FORMAT_VERSION)
    properties.comments = f"drcox {_core.VERSION}"
    document.add_heading(_plain(title), 0)
    for chapter in chapters:
        if chapter["title"] is not None:
            document.add_heading(_plain(chapter["title"]), 1)
        for words in filter(None, [chapter.get("opening"), *(f"Warning: {each}" for each in chapter["warnings"])]):
            document.add_paragraph(_plain(words))
        for name, items in chapter["sections"].items():
            if items and name not in _LEFT_OUT:
                document.add_heading(name, 1 if chapter["title"] is None else 2)
                for item in items:
                    _add(document, item)
    document.save(out := io.BytesIO())
    return out.getvalue()
