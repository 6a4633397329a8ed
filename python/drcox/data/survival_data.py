"""The data of one analysis."""

from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._labels import folded, plain
from drcox._options import check_choice, check_number, listing, shown
from drcox.data.assembly import Origin, assemble
from drcox.data.roles import Roles, read_frequency
from drcox.data.rows import Rows
from drcox.data.table import Table, column_names, is_name


class SurvivalData:
    """Right-censored data, validated and encoded once. The caller's data are copied, never changed.

    Each role is a column name of `frame` or, with no frame, an array.

    Parameters
    ----------
    frame : pandas, Polars or Arrow table, optional
    time : follow-up time; timedeltas count in days
    event : 1, True or Yes for a failure; `(column, value)` names the value that means failure
    censored : instead of `event`, CDISC's CNSR: 0 for a failure, any positive code for censoring
    treatment : one categorical column, or a list of numeric columns that enter linearly
    covariates : baseline variables for the working models; text becomes indicators
    reference : the arm that the others are compared with; by default the first in sorted or category order
    tau : the end of follow-up; by default the last observed time
    strata : one or more columns; each combination has its own baseline hazard
    weights : positive sampling weights, whose scale does not matter
    frequency : whole counts; the result is that of the rows repeated
    cluster : rows with one label stay in one fold, and count as one in the variance and the bootstrap
    missing : "raise", "drop", or "impute" (covariates only: the median, plus an indicator)
    """

    _rows: Rows

    def __init__(
        self,
        frame: Any = None,
        *,
        time: Any,
        event: Any = None,
        censored: Any = None,
        treatment: Any,
        covariates: Any = None,
        reference: Any = None,
        tau: Any = None,
        strata: Any = None,
        weights: Any = None,
        frequency: Any = None,
        cluster: Any = None,
        missing: str = "raise",
    ) -> None:
        check_choice("missing", missing, ("raise", "drop", "impute"))
        if (event is None) == (censored is None):
            raise DataError("give exactly one of event (1 = failure) and censored (0 = failure)")
        failure_values = None
        if isinstance(event, tuple) and len(event) == 2 and (frame is not None or np.ndim(event[0]) > 0):
            event, named = event
            failure_values = list(named) if isinstance(named, list | tuple | set) else [named]
        table = Table(frame)
        _refuse_mixed_endpoints(table)
        linear = _is_list_form(treatment, frame)
        if linear and reference is not None:
            raise DataError("reference applies to a categorical treatment; give the treatment as one name, not a list")
        roles = Roles(
            time=[table.column("time", time)],
            status=[table.column("event", event) if censored is None else table.column("censored", censored)],
            treatment=table.columns("term", treatment) if linear else [table.column("treatment", treatment)],
            covariates=table.columns("covariate", covariates),
            strata=table.columns("strata", strata),
            weights=[] if weights is None else [table.column("weights", weights)],
            frequency=[] if frequency is None else [table.column("frequency", frequency)],
            cluster=[] if cluster is None else [table.column("cluster", cluster)],
        )
        roles.refuse_double_use()
        roles, kept, notes = roles.without_missing(missing)
        counts = read_frequency(roles.frequency[0]) if roles.frequency else None
        if counts is not None:
            roles = roles.repeated(counts)
        self._rows = assemble(
            roles, failure_values, reference, _read_tau(tau), Origin(kept, counts, notes, table.files)
        )
        self._rows.check_events()
        for note in notes:
            warn(note, DataWarning)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def tau(self) -> float:
        return self._rows.layout.tau

    @property
    def arms(self) -> tuple[Any, ...]:
        """The arms, with the reference first; empty if the treatment terms are linear."""
        return self._rows.layout.arms

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._rows.layout.dropped

    def to_frame(self) -> pd.DataFrame:
        """The rows as analysed, in the input's order: time cut at tau, event, treatment and encoded covariates."""
        rows, layout = self._rows, self._rows.layout
        columns = [("time", rows.time), ("event", rows.failed.astype(int))]
        if rows.linear_terms is None:
            columns.append((layout.treatment, pd.Index(layout.arms, tupleize_cols=False)[rows.arm]))
        else:
            columns += zip(layout.terms, rows.linear_terms, strict=True)
        columns += zip(layout.encoded_names, rows.covariates, strict=True)
        frame = pd.DataFrame(dict(enumerate(values for _, values in columns))).iloc[np.argsort(rows.position)]
        return frame.set_axis([name for name, _ in columns], axis=1).set_axis(layout.index[np.sort(rows.position)])

    def __repr__(self) -> str:
        rows, layout = self._rows, self._rows.layout
        treatment = f"arms {listing(layout.arms)}" if layout.arms else f"terms {listing(layout.terms)}"
        counts = f"{len(rows):,} rows, {rows.failed.sum():,} events"
        summary = f"SurvivalData({counts}, {treatment}, {len(layout.covariates)} covariates, tau={layout.tau:g})"
        return "; ".join([summary, *layout.notes])


def rows_of(data: Any) -> Rows:
    if not isinstance(data, SurvivalData):
        raise DataError(
            f"expected SurvivalData, not {type(data).__name__}; wrap the table: drcox.SurvivalData(frame, ...)"
        )
    return data._rows


def from_rows(rows: Rows) -> SurvivalData:
    """The data whose rows these are, such as a resample."""
    rows.check_events()
    data = SurvivalData.__new__(SurvivalData)
    data._rows = rows
    return data


def _is_list_form(treatment: Any, frame: Any) -> bool:
    if isinstance(treatment, list | tuple):
        return (frame is not None and all(map(is_name, treatment))) or any(np.ndim(part) for part in treatment[:1])
    return getattr(treatment, "ndim", 1) == 2 or column_names(treatment) is not None


def _read_tau(tau: Any) -> float | None:
    if tau is None or (isinstance(tau, float) and tau == np.inf):
        return None
    is_span = isinstance(tau, np.timedelta64) or hasattr(tau, "total_seconds")
    return check_number("tau", pd.Timedelta(tau) / pd.Timedelta(days=1) if is_span else tau, 0)


def _refuse_mixed_endpoints(table: Table) -> None:
    for name in table.names:
        if isinstance(name, str) and folded(name) == "paramcd":
            endpoints = [plain(level) for level in table.column("endpoint", name).levels()[1]]
            if len(endpoints) > 1:
                raise DataError(
                    f"column {shown(name)} mixes the endpoints {listing(endpoints)}; keep the rows of one "
                    f"(at the command line: --where {name}={endpoints[0]}, or --by {name} to fit each)"
                )
