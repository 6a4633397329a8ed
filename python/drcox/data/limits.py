"""Sizes past which input is refused before any large allocation."""

from drcox._errors import DataError

ROWS = 10_000_000
ENCODED_COLUMNS = 1_000
CELLS = 250_000_000
ARMS = 20
# Squares and products of larger numbers would overflow.
MAGNITUDE = 1e100
FILE_BYTES = 2_000_000_000
FILE_COLUMNS = 20_000


def check(count: int, limit: int, what: str, way_out: str) -> None:
    if count > limit:
        raise DataError(f"{count:,} {what} are over the limit of {limit:,}; {way_out}")


def check_rows(count: int) -> None:
    check(count, ROWS, "rows", "analyse a sample, or one group at a time")
