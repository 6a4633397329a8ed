"""Cutting work into tiles, so that no table of rows × times is ever held whole."""

from collections.abc import Iterator

TILE_CELLS = 1 << 20


def tiles(count: int, cells_each: int, most_cells: int | None = None, multiple: int = 1) -> Iterator[slice]:
    """Runs of `count` items that hold about `most_cells` cells each, or a tile's, in lengths that are a `multiple`."""
    length = max(1, (most_cells or TILE_CELLS) // max(cells_each, 1) // multiple) * multiple
    for start in range(0, count, length):
        yield slice(start, start + length)
