"""The data of one analysis."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._options import check_choice, check_number, listing, shown
from drcox._types import Array
from drcox.data import encoding, limits, outcome
from drcox.data.columns import Column, Table, column_names, folded, is_name, plain
from drcox.data.rows import Layout, Rows, break_ties, by_appearance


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
        roles = _Roles(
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
        file = frame.attrs.get("drcox_file") if isinstance(frame, pd.DataFrame) else None
        counts = _read_frequency(roles.frequency[0]) if roles.frequency else None
        if counts is not None:
            roles = roles.repeated(counts)
        origin = {"kept": kept, "frequency": counts, "notes": notes, "file": file}
        self._rows = _encode(roles, failure_values, reference, _read_tau(tau), **origin)
        self._rows.check_events()
        for note in notes:
            warn(note, DataWarning)

    @classmethod
    def _from_rows(cls, rows: Rows) -> "SurvivalData":
        rows.check_events()
        data = cls.__new__(cls)
        data._rows = rows
        return data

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
        return int(np.sum(~self._rows.layout.kept))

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


@dataclass(frozen=True)
class _Roles:
    time: list[Column]
    status: list[Column]
    treatment: list[Column]
    covariates: list[Column]
    strata: list[Column]
    weights: list[Column]
    frequency: list[Column]
    cluster: list[Column]

    def _each(self) -> list[list[Column]]:
        return [getattr(self, field.name) for field in fields(self)]

    def refuse_double_use(self) -> None:
        outcomes = [*self.time, *self.status]
        seen: dict[str, Column] = {}
        for column in [*outcomes, *self.treatment, *self.covariates, *self.strata]:
            other = seen.setdefault(column.name, column)
            if other is not column and (other.role, column.role) != ("covariate", "strata"):
                raise DataError(f"{column} is already given as {other.role}; use it once")
        for column in self.covariates:
            for other in outcomes:
                comparable = column.is_numeric and other.is_numeric and len(column.index) >= 30
                if comparable and np.array_equal(column.values, other.values) and np.ptp(other.values) > 0:
                    raise DataError(
                        f"{column} is a copy of {other}; covariates must be known at baseline, so leave it out"
                    )

    def without_missing(self, rule: str) -> tuple["_Roles", Array, tuple[str, ...]]:
        kept = np.ones(len(self.time[0].index), bool)
        if len(kept) == 0:
            raise DataError("the data have no rows; check the file or the selection")
        gaps = [(column, mask) for group in self._each() for column in group if (mask := column.missing()).any()]
        if not gaps:
            return self, kept, ()
        counts = ", ".join(f"{mask.sum():,} in {shown(column.name)}" for column, mask in gaps)
        refused = [(c, mask) for c, mask in gaps if rule == "raise" or (rule == "impute" and c.role != "covariate")]
        if refused:
            where = "; ".join(f"{c} has {mask.sum():,} ({c.rows(mask, values=False)})" for c, mask in refused)
            fill = ', or missing="impute" to fill covariates' if all(c.role == "covariate" for c, _ in refused) else ""
            raise DataError(f'missing values: {where}; use missing="drop" to leave those rows out{fill}')
        if rule == "impute":
            return self, kept, (f"imputed missing covariates, with an indicator each: {counts}",)
        kept = ~np.any([mask for _, mask in gaps], axis=0)
        if not kept.any():
            raise DataError(f"every row has a missing value ({counts}); leave out the emptiest columns")
        note = f"dropped {np.sum(~kept):,} of {len(kept):,} rows for missing values: {counts}"
        return self._take(kept), kept, (note,)

    def repeated(self, counts: Array) -> "_Roles":
        limits.check_covariates(int(counts.sum()), len(self.covariates), "use fewer covariates")
        return self._take(np.repeat(np.arange(len(counts)), counts))

    def _take(self, chosen: Array) -> "_Roles":
        return _Roles(*([column.take(chosen) for column in group] for group in self._each()))


def _read_frequency(column: Column) -> Array:
    counts = column.numbers()
    way_out = "give counts of 0 or more here, and sampling weights in weights"
    column.refuse((counts < 0) | (counts != np.floor(counts)), "is not a whole count", way_out)
    if not counts.any():
        raise DataError(f"{column} is 0 in every row; check the file or the selection")
    limits.check(int(counts.sum()), limits.ROWS, f"subjects in {column}", "if these are sampling weights, use weights")
    return counts.astype(np.int64)


def _read_weights(column: Column) -> Array:
    weights = column.numbers()
    column.refuse(weights <= 0, "is not positive", "leave those rows out")
    column.refuse((weights < 1e-50) | (weights > 1e50), "is too extreme to compute with", "rescale the weights")
    return weights


def _encode(roles: _Roles, failure_values: list[Any] | None, reference: Any, tau: float | None, **origin: Any) -> Rows:
    time, status = outcome.read_times(roles.time[0]), roles.status[0]
    failed = outcome.read_censored(status) if status.role == "censored" else outcome.read_event(status, failure_values)
    if not failed.any():
        meaning = "0" if status.role == "censored" else "1"
        raise DataError(f"there are no events: {status} is never {meaning}, the code for a failure; check its coding")
    count, zeros = len(time), np.zeros(len(time), np.int64)
    arms: tuple[Any, ...] = ()
    if roles.treatment and roles.treatment[0].role == "treatment":
        (arm, arms), linear_terms = encoding.encode_arms(roles.treatment[0], reference), None
        terms = [f"{roles.treatment[0].name}[{label}]" for label in arms[1:]]
    else:
        arm, linear_terms = zeros, encoding.encode_terms(roles.treatment)
        terms = [column.name for column in roles.treatment]
    covariates = encoding.encode_covariates(roles.covariates)
    stratum, strata = encoding.encode_groups(roles.strata) if roles.strata else (zeros, [])
    weights = _read_weights(roles.weights[0]) if roles.weights else None
    cluster = roles.cluster[0].levels()[0] if roles.cluster else None
    if cluster is not None and cluster.max() < len(terms):
        raise DataError(
            f"{roles.cluster[0]} has only {cluster.max() + 1} cluster(s), too few for a variance; leave it out"
        )

    order = np.argsort(time)
    time = outcome.merge_rounded(time[order])
    tau = float(time[-1] if tau is None else outcome.snap(np.array([tau]), time)[0])
    tau_cuts_failures = bool(failed[order[time > tau]].any())
    if time[-1] > tau:
        failed = failed.copy()
        failed[order[time > tau]] = False
        time = np.minimum(time, tau)
    # Arms settle the last ties by their outcomes, not their labels, so renaming them changes no fold.
    rank, sorted_arm = np.concatenate([[True], time[1:] > time[:-1]]).cumsum(dtype=float), arm[order]
    totals = [np.bincount(sorted_arm, weights=values) for values in (None, rank, rank * failed[order])]
    arm_key = np.argsort(np.lexsort(totals))[arm]
    optional = [weights, stratum if strata else None, *([] if linear_terms is None else linear_terms), arm_key, cluster]
    break_ties(order, time, [~failed, *covariates.values, *(key for key in optional if key is not None)])

    matrix = np.empty((len(covariates.values), count))
    for values, out in zip(covariates.values, matrix, strict=True):
        np.take(values, order, out=out, mode="clip")
    cluster = None if cluster is None else by_appearance(cluster[order])
    layout = Layout(
        treatment=", ".join(column.name for column in roles.treatment),
        arms=arms,
        terms=tuple(terms),
        strata=tuple(strata),
        covariates=tuple(column.name for column in roles.covariates),
        encoded_names=tuple(covariates.names),
        encoded_sources=tuple(covariates.sources),
        time=roles.time[0].name,
        tau=tau,
        tau_cuts_failures=tau_cuts_failures,
        weighted=weights is not None,
        index=status.index.copy(),
        **origin,
    )
    return Rows(
        layout,
        time=time,
        failed=failed[order],
        arm=arm[order],
        linear_terms=None if linear_terms is None else linear_terms.take(order, axis=1),
        covariates=matrix,
        stratum=stratum[order] if strata else zeros,
        weights=np.ones(count) if weights is None else weights[order],
        cluster=cluster,
        position=order,
        unit=cluster,
    )
