"""Sizes past which input is refused before any large allocation."""

from drcox._errors import DataError
from drcox._memory import check_memory

ROWS = 10_000_000
EPISODES = 10_000_000
CLONES = 2_000_000
WEIGHT_ROWS = 20_000_000
ENCODED_COLUMNS = 1_000
CELLS = 250_000_000
ARMS = 20
TERMS = 50
COMPETING_CAUSES = 9
SUMS = 50_000_000
# Squares and products of larger numbers would overflow.
MAGNITUDE = 1e100
FILE_BYTES = 2_000_000_000
FILE_COLUMNS = 20_000
# Solving the equation holds at least this many tables of sums at once.
_TABLES_OF_SUMS = 6


def check(count: int, limit: int, what: str, way_out: str) -> None:
    if count > limit:
        raise DataError(f"{count:,} {what} are over the limit of {limit:,}; {way_out}")


def check_rows(count: int) -> None:
    check(count, ROWS, "rows", "analyse a sample, or one group at a time")


def check_covariates(rows: int, columns: int, way_out: str, already_read: int = 0) -> None:
    check(columns, ENCODED_COLUMNS, "encoded covariate columns", way_out)
    check(rows * columns, CELLS, "covariate cells (rows × encoded columns)", way_out)
    # They are held as they are read, and again in sorted order.
    check_memory(8 * rows * (2 * columns - already_read), f"{rows:,} rows × {columns:,} covariate columns", way_out)


def check_sums(strata: int, knots: int, arms: int, linear_terms: int) -> None:
    """The equation keeps sums at every knot of every stratum: one an arm, or one a moment of the linear terms."""
    moments = (linear_terms + 1) * (linear_terms + 2) // 2
    width, most = (moments, CELLS) if linear_terms else (arms, SUMS)
    what = f"sums (strata × knots × {'moments of the linear terms' if linear_terms else 'arms'})"
    # A thinned grid of g has up to about 2 g knots, counting those at shared times.
    coarser = min(64, most // (strata * width) // 4)
    way_out = "use fewer strata" + (" or terms" if linear_terms else "")
    way_out += f", or a coarser grid such as grid={coarser}" if 8 <= coarser < knots // 4 else ""
    check(strata * knots * width, most, what, way_out)
    check_memory(_TABLES_OF_SUMS * 8 * strata * knots * width, f"the {what}", way_out)


def check_episodes(episodes: int, columns: int) -> None:
    # A visit starts an episode even if it changes nothing.
    way_out = "use fewer visits or covariates or, in start–stop rows, round the values so that fewer of them change"
    check(episodes, EPISODES, "episodes", way_out)
    check(episodes * columns, CELLS, "covariate cells (episodes × encoded columns)", way_out)
    # Each working model has a table of them, and so has each fit that is running.
    check_memory(4 * 8 * episodes * columns, f"{episodes:,} episodes × {columns:,} covariate columns", way_out)
