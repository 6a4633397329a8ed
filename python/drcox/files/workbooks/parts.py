"""The parts of an xlsx or xlsb archive."""

import zipfile
from functools import cache
from pathlib import PurePosixPath
from xml.etree import ElementTree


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
