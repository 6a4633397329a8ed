"""The tables of an extrapolation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drcox import _core
from drcox._errors import DataError, Note
from drcox._options import check_choice, check_number, one_or_several, shown
from drcox._types import Array
from drcox.inference import intervals, tables
from drcox.inference.estimates import arm_pairs, require_marginal_arms
from drcox.inference.extrapolation.fitting import ON_THEIR_OWN_SCALE, PARAMETERS, FamilyFit, fit_families
from drcox.inference.fit import Fit
from drcox.inference.follow_up import as_times
from drcox.inference.life_tables import LifeTable
from drcox.inference.survival.arm_tables import whole_curves
from drcox.inference.survival.curve_checks import check_curves

# An area is a sum over panels of log time about the end of the data: narrow ones near it, and ever wider ones beyond.
_EDGES = np.concatenate([-np.geomspace(40, 8, 12)[:-1], np.linspace(-8, 8, 161), np.geomspace(8, 200, 40)[1:]])
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)
# A mean counts as infinite if the last of those panels still adds this share.
_STILL_ADDING = 1e-7
_FEW_EVENTS, _HAZARD_BINS, _PLOTTED_TIMES = 10, 8, 200
# A fit is in doubt if its variances are, on average, this many times those that its information implies.
_MOST_INFLATION = 25
# A plot goes on until the best family's survival is under this, but within these multiples of the data's end.
_NEARLY_NONE, _PLOT_SPANS = 0.02, (1.5, 6.0)


def _area(family: str, parameters: Array, horizon: float, end: float) -> Array:
    """∫ S up to the horizon, and then its gradient."""
    if np.isnan(parameters).any() or horizon == 0:
        return np.full(1 + len(parameters), np.nan if horizon else 0.0)
    edges = np.log(min(end, horizon)) + _EDGES
    edges = np.unique(edges.clip(max=np.log(horizon)))
    half = np.diff(edges)[:, None] / 2
    times = np.exp(edges[:-1, None] + half * (1 + _NODES)).ravel()
    cumulative = _core.family_hazards(family, parameters, times)[1]
    parts = np.nan_to_num(np.exp(-cumulative[:, 0])) * times * (half * _NODE_WEIGHTS).ravel()
    if horizon == np.inf and parts[-len(_NODES) :].sum() > _STILL_ADDING * parts.sum():
        return np.append(np.inf, np.full(len(parameters), np.nan))
    return np.append(parts.sum(), -np.einsum("t,tp->p", parts[parts > 0], cumulative[parts > 0, 1:]))


def _hazard_at_zero(family: str, parameters: Array) -> float:
    """The limit. Near 0 each family's hazard is constant, or goes as a power of time, or vanishes faster."""
    nearer, further = _core.family_hazards(family, parameters, np.array([1e-300, 1e-150]))[0][:, 0]
    if np.isnan(parameters).any() or np.isclose(nearer, further, rtol=0, atol=1e-6):
        return float(intervals.exp(nearer))
    return np.inf if nearer > further else 0.0


def _observed_hazard(table: LifeTable) -> pd.DataFrame:
    """Failures over time at risk, in spans that have about as many failures each."""
    so_far = np.maximum.accumulate(np.cumsum(table.failures))
    span = np.minimum(_HAZARD_BINS * (so_far - table.failures.clip(0)) / so_far[-1], _HAZARD_BINS - 1).astype(int)
    span = np.maximum.accumulate(span.clip(0))
    sums = {"failures": table.failures, "at_risk": table.at_risk * np.diff(table.times, prepend=0.0)}
    by_span = pd.DataFrame(sums | {"until": table.times.clip(max=table.end)}).groupby(span)
    return pd.DataFrame(
        {"until": by_span["until"].max(), "hazard": by_span["failures"].sum() / by_span["at_risk"].sum()}
    )


@dataclass(frozen=True, eq=False)
class Extrapolated:
    fit: Fit
    families: dict[str, FamilyFit]
    life_tables: list[LifeTable]

    @classmethod
    def of(cls, fit: Fit, families: Any) -> "Extrapolated":
        require_marginal_arms(fit.rows, "extrapolate")
        if fit.rows.cause is not None:
            raise DataError(
                "extrapolate cannot handle competing causes; for the time to the first of them, name them all in event"
            )
        names = list(PARAMETERS) if families is None else one_or_several(families)
        if not (names := list(dict.fromkeys(check_choice("families", name, list(PARAMETERS)) for name in names))):
            raise DataError("families is empty; name some, or leave it out for all six")
        return cls(fit, *fit_families(fit, names))

    def _each(self) -> Iterator[tuple[dict[str, Any], int, FamilyFit]]:
        for arm, label in enumerate(self.fit.rows.layout.arms):
            yield from (({"arm": label, "family": family}, arm, own) for family, own in self.families.items())

    def _area_of(self, family: str, arm: int, horizon: float) -> Array:
        return _area(family, self.families[family].parameters[arm], horizon, self.life_tables[arm].end or 1.0)

    def _beyond_data(self, family: str, arm: int, horizon: float) -> float:
        within = self._area_of(family, arm, min(horizon, self.life_tables[arm].end))[0]
        return float(1 - within / self._area_of(family, arm, horizon)[0])

    def _note(self, found: FamilyFit, arm: int, mean: float) -> str:
        if np.isnan(found.parameters[arm]).any():
            return "it does not converge"
        notes = ["its mean is infinite, since some never fail or the tail is too heavy"] if mean == np.inf else []
        if found.penalty[arm] > _MOST_INFLATION * found.parameters.shape[1]:
            notes.append("it depends on a few large weights, so do not rely on it")
        if found.failed_resamples:
            notes.append(f"it does not converge in {found.failed_resamples:,} resample(s), so any intervals are narrow")
        return "; ".join(notes)

    def table(self) -> pd.DataFrame:
        rows = []
        for labels, arm, found in self._each():
            mean = self._area_of(labels["family"], arm, np.inf)[0]
            figures = {"objective": found.objective[arm], "criterion": 2 * (found.penalty - found.objective)[arm]}
            figures |= {"mean": mean, "data_until": self.life_tables[arm].end}
            figures["beyond_data"] = self._beyond_data(labels["family"], arm, np.inf)
            rows.append(labels | figures | {"note": self._note(found, arm, mean)})
        return pd.DataFrame(rows)

    @staticmethod
    def _quantile(found: FamilyFit, arms: list[int], level: float) -> float:
        return float(intervals.t_quantile(level, None if found.df is None else found.df[arms].min()))

    def parameters(self, level: float) -> pd.DataFrame:
        rows = []
        for labels, arm, found in self._each():
            coefs, errors = found.parameters[arm], np.sqrt(found.block(arm, arm).diagonal())
            for name, coef, se in zip(PARAMETERS[labels["family"]], coefs, errors, strict=True):
                is_log = (labels["family"], name) not in ON_THEIR_OWN_SCALE
                values = coef + np.array([0, -1, 1]) * self._quantile(found, [arm], level) * se
                figures = zip(("estimate", "lower", "upper"), intervals.exp(values) if is_log else values, strict=True)
                scale = {"transform": "log" if is_log else "identity", "coef": coef, "se": se}
                rows.append(labels | {"parameter": name} | dict(figures) | scale)
        return pd.DataFrame(rows)

    def cov(self) -> pd.DataFrame:
        parts = []
        for family, found in self.families.items():
            levels = [[family], pd.Index(self.fit.rows.layout.arms, tupleize_cols=False), PARAMETERS[family]]
            index = pd.MultiIndex.from_product(levels, names=["family", "arm", "parameter"])
            parts.append(pd.DataFrame(found.cov, index, index))
        return pd.concat(parts)

    def survival(self, given: Any, level: float) -> pd.DataFrame:
        """The interval is on the scale of ln H."""
        times, parts = as_times(self.fit.rows, "times", given), []
        for labels, arm, found in self._each():
            log_hazard, cumulative = _core.family_hazards(labels["family"], found.parameters[arm], times.clip(1e-300))
            hazard_so_far, gradient = np.where(times > 0, cumulative[:, 0], 0.0), np.nan_to_num(cumulative[:, 1:])
            with np.errstate(all="ignore"):
                se = np.sqrt(np.einsum("ta,ab,tb->t", gradient, found.block(arm, arm), gradient))
                factor = np.exp(
                    self._quantile(found, [arm], level) * np.where(hazard_so_far > 0, se / hazard_so_far, 0)
                )
                estimate, lower, upper = (np.exp(-hazard_so_far * each) for each in (1.0, factor, 1 / factor))
            figures = {
                "time": times,
                "estimate": estimate,
                "lower": np.fmin(lower, estimate),
                "upper": np.fmax(upper, estimate),
            }
            at_zero = _hazard_at_zero(labels["family"], found.parameters[arm])
            figures["hazard"] = np.where(times > 0, intervals.exp(log_hazard[:, 0]), at_zero)
            figures["beyond_data"] = times > self.life_tables[arm].end
            parts.append(pd.DataFrame({name: [label] * len(times) for name, label in labels.items()} | figures))
        return pd.concat(parts, ignore_index=True)

    def _horizons(self, given: Any) -> list[float]:
        def checked(each: Any) -> float:
            if each is None or (isinstance(each, float) and each == np.inf):
                return np.inf
            return check_number("horizon", as_times(self.fit.rows, "horizon", each)[0], 0)

        return [checked(each) for each in one_or_several(given)]

    def rmst(self, given: Any, level: float) -> pd.DataFrame:
        """The interval is on the log scale."""
        rows, horizons = [], self._horizons(given)
        for labels, arm, found in self._each():
            for horizon in horizons:
                area, *gradient = self._area_of(labels["family"], arm, horizon)
                se = np.sqrt(gradient @ found.block(arm, arm) @ gradient)
                factor = intervals.exp(self._quantile(found, [arm], level) * se / area)
                figures = {
                    "horizon": horizon,
                    "estimate": area,
                    "se": se,
                    "lower": area / factor,
                    "upper": np.minimum(area * factor, horizon),
                }
                rows.append(labels | figures | {"beyond_data": self._beyond_data(labels["family"], arm, horizon)})
        return pd.DataFrame(rows)

    def rmst_difference(self, given: Any, level: float) -> pd.DataFrame:
        rows, arms, horizons = [], self.fit.rows.layout.arms, self._horizons(given)
        for reference, arm in arm_pairs(self.fit.rows):
            for family, found in self.families.items():
                cov = np.block([[found.block(one, other) for other in (arm, reference)] for one in (arm, reference)])
                for horizon in horizons:
                    own, other = (self._area_of(family, each, horizon) for each in (arm, reference))
                    gradient, difference = np.append(own[1:], -other[1:]), float(own[0]) - float(other[0])
                    se = np.sqrt(gradient @ cov @ gradient)
                    margin = self._quantile(found, [arm, reference], level) * se
                    labels = {"arm": arms[arm], "reference": arms[reference], "family": family, "horizon": horizon}
                    limits = {"lower": difference - margin, "upper": difference + margin}
                    rows.append(labels | {"estimate": difference, "se": se} | limits)
        return pd.DataFrame(rows)

    def warnings(self) -> list[Note]:
        rows, found = self.fit.rows.unmoved, check_curves(self.fit.rows)
        found += [] if self.fit.switching is None else self.fit.switching.resamples.warnings
        if at_zero := np.sum(rows.failed & (rows.time == 0)):
            half = self.life_tables[0].times[0]
            found.append(
                Note("events-at-zero", f"{at_zero:,} event(s) at time 0 count as at {half:.3g}, half the next time")
            )
        events = np.bincount(rows.arm, rows.failed, rows.arm_count)
        if events.min() < _FEW_EVENTS:
            arm = shown(rows.layout.arms[events.argmin()])
            found.append(Note("few-events", f"arm {arm} has only {events.min():.0f} event(s) to extrapolate from"))
        return found

    def _plotted_until(self, table: pd.DataFrame) -> float:
        spans = np.linspace(*_PLOT_SPANS, 10) * max(own.end for own in self.life_tables)
        best = table.dropna(subset="criterion").sort_values("criterion").drop_duplicates("arm")[["arm", "family"]]
        highest = self.survival(spans, 0.95).merge(best).groupby("time")["estimate"].max()
        return float(min(highest.index[highest < _NEARLY_NONE], default=spans[-1]))

    def figures_and_tables(self, level: float, horizon: Any = None) -> tables.Extrapolations:
        layout, table = self.fit.rows.layout, self.table()
        until = self._plotted_until(table) if horizon is None else self._horizons(horizon)[0]
        times = np.linspace(0, check_number("horizon", until, 0), 1 + _PLOTTED_TIMES)
        return tables.Extrapolations(
            estimator=self.fit.settings["estimator"],
            is_likelihood=self.fit.switching is None and not self.fit.solutions[0].is_robust,
            level=level,
            time_name=layout.time,
            time_unit=layout.time_unit,
            arms=layout.arms,
            table=table,
            parameters=self.parameters(level),
            cov=self.cov(),
            means=self.rmst(None, level),
            differences=self.rmst_difference(None, level),
            curves=self.survival(times, level),
            observed=whole_curves(self.fit),
            observed_hazards=[_observed_hazard(own) if own.failures.sum() > 0 else None for own in self.life_tables],
            assumption=self.fit.assumption,
            warnings=self.warnings(),
        )
