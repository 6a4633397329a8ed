"""Everything that a report shows, gathered from one fit."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from drcox._options import one_line
from drcox._runtime import in_threads, with_progress
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.inference import estimates, tables
from drcox.inference.acceleration import search_for_psi
from drcox.inference.checks.diagnostics import diagnostic
from drcox.inference.contents import figures_and_tables
from drcox.inference.contents.figures_and_tables import if_available, not_proportional
from drcox.inference.fit import Fit
from drcox.inference.follow_up import checked_times, horizon, quarters
from drcox.inference.shifts.shifting import why_not_shiftable
from drcox.inference.shifts.tipping import TippingRequest, tipping, tipping_map
from drcox.inference.survival import curves, emulated
from drcox.inference.survival.curve_checks import check_curves
from drcox.inference.survival.free_curves import SURVIVAL
from drcox.inference.survival.quantiles import quantile_table
from drcox.inference.switching import RankPreserving

# Up to this many subjects × repeats, a report has the tipping point unasked.
_TIPPING_BY_DEFAULT = 10_000
_FEW_ROWS = 20_000


class Wanted(NamedTuple):
    """What a report is to have besides the usual."""

    tipping_point: TippingRequest | bool | None = None
    known_tipping: tables.Tipping | None = None
    """The answer to that, if the caller has it already."""
    subgroups: tables.Subgroups | None = None
    times: Any = None
    extrapolations: tables.Extrapolations | None = None
    all_methods: tables.AllMethods | None = None


def _incidences(fit: Fit, level: float, times: Array) -> tables.Incidences:
    return tables.Incidences(
        curves=list(figures_and_tables.plotted_curves(fit, curves.INCIDENCE, level).values()),
        table=curves.curve_table(fit, curves.INCIDENCE, times, level),
        differences=curves.curve_table(fit, curves.INCIDENCE, times, level, differences=True),
        time_lost=curves.curve_table(fit, curves.TIME_LOST, None, level),
    )


def _arm_outcomes(fit: Fit, level: float, times: Array) -> tables.ArmOutcomes | None:
    if fit.rows.linear_terms is not None:
        return None
    return tables.ArmOutcomes(
        warnings=check_curves(fit.rows),
        incidences=None if fit.rows.cause is None else _incidences(fit, level, times),
        whole=figures_and_tables.to_own_ends(fit),
        curves=figures_and_tables.plotted_curves(fit, curves.SURVIVAL, level)[SURVIVAL],
        survival=curves.curve_table(fit, curves.SURVIVAL, times, level),
        medians=quantile_table(fit, 0.5, level).drop(columns="p"),
        restricted_means=curves.curve_table(fit, curves.RESTRICTED_MEAN, None, level),
        restricted_mean_differences=curves.curve_table(fit, curves.RESTRICTED_MEAN, None, level, differences=True),
    )


def _balance(fit: Fit) -> tables.Balance | None:
    is_wanted = fit.rows.layout.emulation is not None or fit.settings.get("propensity") not in (None, "randomized")
    return figures_and_tables.balance(fit) if is_wanted and len(diagnostic(fit, "balance")) else None


def _risks(fit: Fit, level: float, times: Array) -> tuple[tables.Risks, tables.Curves] | None:
    if fit.rows.layout.emulation is None:
        return None
    times = np.unique([*times, horizon(fit.rows)])
    return emulated.risks(fit, times, level), figures_and_tables.plotted_curves(fit, curves.INCIDENCE, level)[0]


def _tipping(
    fit: Fit, request: TippingRequest, known: tables.Tipping | None
) -> tuple[tables.Tipping, tables.TippingMap]:
    return known or tipping(fit, request), tipping_map(fit, request)


def _tipping_if_wanted(
    fit: Fit, level: float, request: TippingRequest | bool | None, known: tables.Tipping | None
) -> tuple[tables.Tipping, tables.TippingMap] | tables.Unavailable | None:
    if request is None and (why_not_shiftable(fit) or not fit.rows.censored.any() or fit.rows.layout.emulation):
        return None
    if request is None and len(fit.rows.unmoved) * len(fit.splits) > _TIPPING_BY_DEFAULT:
        return tables.Unavailable(
            "for a fit this large it is slow, and is made only on request (tipping_point=True, or --tipping-point)"
        )
    if request is False:
        return None
    return if_available(
        _tipping, fit, request if isinstance(request, TippingRequest) else TippingRequest(level=level), known
    )


def _data_hash(rows: Rows) -> str:
    """The rows are sorted, so it does not depend on their order in the input."""
    digest = hashlib.sha256(repr((rows.layout.arms, rows.layout.causes, rows.layout.encoded_names)).encode())
    for array in rows.arrays:
        digest.update(array.astype("<f8").tobytes())
    return digest.hexdigest()


def _may_share_threads(fit: Fit) -> bool:
    """Much of a large report is NumPy's work, on one thread. Only the first split's curves are held for all steps."""
    are_native = all(task.traits.native for task in fit.splits[0].tasks.values())
    return len(fit.rows) > _FEW_ROWS and len(fit.splits) == 1 and are_native


def analysis(fit: Fit, level: float, wanted: Wanted, progress: Any = "auto") -> tables.Analysis:
    if wanted.times is not None:
        estimates.require_marginal_arms(fit.rows, "times")
    times = quarters(fit.rows) if wanted.times is None else checked_times(fit.rows, "times", wanted.times)
    is_by_psi = fit.switching is not None and isinstance(fit.switching.method, RankPreserving)
    process = fit.solutions[0].process
    # The longest come first.
    steps: dict[str, Callable[[], Any]] = {
        "sensitivity": partial(diagnostic, fit, "sensitivity"),
        "outcomes": partial(_arm_outcomes, fit, level, times),
        "over_time": partial(if_available, figures_and_tables.ratio_over_time, fit, level),
        "diagnostics": partial(figures_and_tables.quick_diagnostics, fit),
        "beside": partial(figures_and_tables.beside, fit, level),
        "not_proportional": partial(not_proportional, fit, level),
        "weights": lambda: figures_and_tables.weight_spread(fit) if process.censoring else None,
        "balance": partial(_balance, fit),
        "risks": partial(_risks, fit, level, times),
    }
    with process.held(for_many_sweeps=True):
        # The tests predict every curve, which the other steps then share.
        found: dict[str, Any] = {"tests": figures_and_tables.tests(fit)}
        done = in_threads(list(steps.values())) if _may_share_threads(fit) else (find() for find in steps.values())
        found |= zip(steps, with_progress(done, len(steps), "report", progress), strict=True)
        found["late_shares"] = emulated.late_shares(fit, level)
        found["tipping"] = _tipping_if_wanted(fit, level, wanted.tipping_point, wanted.known_tipping)
    found["diagnostics"]["sensitivity"] = found.pop("sensitivity")
    return tables.Analysis(
        overview=figures_and_tables.overview(fit, level),
        contrasts=estimates.contrasts(fit, level) if fit.rows.arm_count > 2 else None,
        subgroups=wanted.subgroups,
        extrapolations=wanted.extrapolations,
        all_methods=wanted.all_methods,
        search_for_psi=search_for_psi(fit, level) if is_by_psi else None,
        estimator=one_line(fit.estimator),
        data_hash=_data_hash(fit.rows.unmoved if fit.switching is None else fit.switching.switches.rows),
        **found,
    )
