"""The least of each kind of workbook, from rows of numbers, text, `None` and `Error`s."""

import struct
import zipfile
from typing import NamedTuple

import openpyxl

CODES = {"#NULL!": 0, "#DIV/0!": 7, "#VALUE!": 15, "#REF!": 23, "#NAME?": 29, "#NUM!": 36, "#N/A": 42}


class Error(NamedTuple):
    text: str
    is_formula: bool = True


def zipped(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def edited(path, *changes):
    """Each change is a pair of old and new bytes, for any part of the archive."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in changes:
        assert any(old in part for part in parts.values())
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    return zipped(path, parts)


def placed(rows):
    """From a list of rows, or from cells by their row and column, counted from 0."""
    if isinstance(rows, dict):
        return sorted(rows.items())
    return [((i, j), cell) for i, row in enumerate(rows) for j, cell in enumerate(row) if cell is not None]


def xlsx(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for (i, j), cell in placed(rows):
            sheet.cell(i + 1, j + 1, cell.text if isinstance(cell, Error) else cell)
    book.save(path)
    return path


def _ods_cell(cell):
    if isinstance(cell, Error):
        # LibreOffice's way, and OpenOffice's.
        kinds = ['"string" office:string-value="" calcext:value-type="error"', '"float" office:value="0"']
        attributes, text = f'table:formula="of:=A1" office:value-type={kinds[cell.is_formula]}', cell.text
    elif isinstance(cell, str):
        attributes, text = 'office:value-type="string"', cell
    else:
        attributes, text = f'office:value-type="float" office:value="{cell}"', cell
    return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"


def _ods_rows(rows):
    def blank_cells(count):
        return f'<table:table-cell table:number-columns-repeated="{count}"/>' if count else ""

    def blank_rows(count):
        row = f'<table:table-row table:number-rows-repeated="{count}">{blank_cells(1024)}</table:table-row>'
        return row if count else ""

    by_row, next_row = {}, 0
    for (i, j), cell in placed(rows):
        by_row.setdefault(i, {})[j] = cell
    for i, row in by_row.items():
        gaps = [j - before - 1 for before, j in zip([-1, *row], row, strict=False)]
        cells = "".join(blank_cells(gap) + _ods_cell(cell) for gap, cell in zip(gaps, row.values(), strict=True))
        yield f"{blank_rows(i - next_row)}<table:table-row>{cells}{blank_cells(1000)}</table:table-row>"
        next_row = i + 1
    yield blank_rows(2**20 - next_row)


def ods(path, **sheets):
    tables = [f'<table:table table:name="{name}">{"".join(_ods_rows(sheets[name]))}</table:table>' for name in sheets]
    body = f"<office:body><office:spreadsheet>{''.join(tables)}</office:spreadsheet></office:body>"
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:document-content>{body}</office:document-content>",
    }
    return zipped(path, parts)


def _xlsb_record(kind, content=b""):
    def short(number):
        return bytes([number] if number < 128 else [number % 128 + 128, number // 128])

    return short(kind) + short(len(content)) + content


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _xlsb_sheet(rows):
    records, last_row = [_xlsb_record(129), _xlsb_record(148, bytes(16)), _xlsb_record(145)], None
    for (i, j), cell in placed(rows):
        if i != last_row:
            records.append(_xlsb_record(0, struct.pack("<I", last_row := i) + bytes(13)))
        if isinstance(cell, Error):
            kind, value = (
                (11, bytes([CODES[cell.text], *[0] * 10])) if cell.is_formula else (3, bytes([CODES[cell.text]]))
            )
        else:
            kind, value = (6, _wide(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
        records.append(_xlsb_record(kind, struct.pack("<II", j, 0) + value))
    far_blank = _xlsb_record(1, struct.pack("<II", 16_383, 0))
    return b"".join([*records, far_blank, _xlsb_record(146), _xlsb_record(130)])


def xlsb(path, **sheets):
    listed = [_xlsb_record(156, bytes(8) + _wide(f"r{name}") + _wide(name)) for name in sheets]
    links = "".join(f'<Relationship Id="r{name}" Target="worksheets/{name}.bin"/>' for name in sheets)
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": '<Relationships><Relationship Id="r" Target="xl/workbook.bin" Type="http://'
        'schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>',
        "xl/workbook.bin": b"".join([*listed, _xlsb_record(144), _xlsb_record(132)]),
        "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
    }
    return zipped(path, parts | {f"xl/worksheets/{name}.bin": _xlsb_sheet(rows) for name, rows in sheets.items()})


def _xls_record(kind, content=b""):
    return struct.pack("<HH", kind, len(content)) + content


def _xls_part(kind, records):
    return b"".join([_xls_record(0x809, struct.pack("<HH12x", 0x600, kind)), *records, _xls_record(0xA)])


def _xls_cell(i, j, cell):
    if isinstance(cell, Error) and not cell.is_formula:
        kind, value = 0x205, bytes([CODES[cell.text], 1])
    elif isinstance(cell, Error) or str(cell).startswith("="):
        result = bytes([2, 0, CODES[cell.text]] if isinstance(cell, Error) else [3, 0, 0])
        kind, value = 0x6, result + b"\0\0\0\xff\xff" + bytes(6) + b"\3\0\x1e\1\0"
    elif isinstance(cell, str):
        kind, value = 0x204, struct.pack("<HB", len(cell), 1) + cell.encode("utf-16-le")
    else:
        kind, value = 0x203, struct.pack("<d", cell)
    return _xls_record(kind, struct.pack("<HHH", i, j, 0) + value)


def _compound_file(stream):
    """Its sectors are the table of sectors, the directory, and the stream, which must be too long to be a short one."""
    count, end, free = max(8, -(-len(stream) // 512)), -2, -1

    def entry(name, kind, child, start, size):
        spelt = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", spelt, len(spelt), kind, 1, free, free, child, start, size)

    fields = struct.pack("<16x5H6x10i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, end, 0, end, 0, 0)
    header = (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + fields).ljust(512, b"\xff")
    table = struct.pack(f"<{count + 2}i", -3, end, *range(3, count + 2), end).ljust(512, b"\xff")
    directory = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 2, 512 * count)
    return header + table + directory.ljust(512, b"\0") + stream.ljust(512 * count, b"\0")


def xls(path, author=b"Someone", **sheets):
    parts = [_xls_part(0x10, [_xls_cell(i, j, cell) for (i, j), cell in placed(rows)]) for rows in sheets.values()]

    def index(first):
        starts = [first + sum(map(len, parts[:place])) for place in range(len(parts))]
        listed = [
            _xls_record(0x85, struct.pack("<IHBB", start, 0, len(name), 1) + name.encode("utf-16-le"))
            for start, name in zip(starts, sheets, strict=True)
        ]
        return _xls_part(0x5, [_xls_record(0x5C, author.ljust(112)), *listed])

    path.write_bytes(_compound_file(index(len(index(0))) + b"".join(parts)))
    return path
