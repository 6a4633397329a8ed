"""Whether to believe a fit."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DrcoxError
from drcox._types import Array
from drcox.engine.equation import equation_for
from drcox.engine.floors import floored
from drcox.engine.process import Process
from drcox.engine.solution import Solution
from drcox.engine.working_model import WorkingModel
from drcox.learners.stack import StackModel
from drcox.results.losses import working_losses
from drcox.results.weights import censoring_curves, effective_size, event_quantiles, failure_weights, negative_share

_QUANTILES = {"min": 0.0, "5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95, "max": 1.0}
_ROWS_SAMPLED = 20_000


class Diagnostics(Mapping[str, Any]):
    """Each entry is computed when first asked for, as an attribute or by key.

    With `repeats`, all but `splits` describe the first split. Past 20,000 rows, `losses` and
    `censoring_survival` use an even sample.
    """

    _KEYS = (
        "warnings", "losses", "stack_weights", "censoring_survival", "floored_share", "effective_sample_size",
        "effective_events", "negative_risk_times", "negative_risk_share", "influential", "overlap", "splits",
        "sensitivity",
    )  # fmt: skip

    def __init__(
        self, solutions: list[Solution], settings: Mapping[str, Any], messages: list[str], propensity: Array | None
    ) -> None:
        self._solutions, self._solution, self._rows = solutions, solutions[0], solutions[0].rows
        self._settings, self._messages, self._propensity = settings, tuple(messages), propensity
        self._known: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        if key not in self._KEYS:
            raise KeyError(key)
        if key not in self._known:
            self._known[key] = getattr(self, f"_find_{key}")()
        value = self._known[key]
        return value.copy() if hasattr(value, "copy") else value

    def __getattr__(self, key: str) -> Any:
        if key not in self._KEYS:
            raise AttributeError(f"there is no diagnostic {key!r}; there are {', '.join(self._KEYS)}")
        return self[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._KEYS)

    def __len__(self) -> int:
        return len(self._KEYS)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._KEYS]

    def _headlines(self) -> list[str]:
        return [
            f"Effective sample size {self.effective_sample_size:,.0f} of {len(self._rows):,}; "
            f"effective events {self.effective_events:,.0f} of {self._rows.failed.sum():,}",
            f"Rows at the censoring floor: {self.floored_share:.1%}",
            f"Times with a negative risk set: {len(self.negative_risk_times):,} "
            f"({self.negative_risk_share:.1%} of events)",
        ]

    def _tables(self, keys: Iterable[str]) -> list[tuple[str, pd.DataFrame]]:
        """Those of the named tables that have something to say."""
        return [(key, self[key]) for key in keys if len(self[key]) and (key != "splits" or len(self._solutions) > 1)]

    def __repr__(self) -> str:
        lines = self._headlines()
        for key, table in self._tables(key for key in TITLES if key != "sensitivity"):
            lines += ["", TITLES[key], table.to_string(index=False, float_format="{:.4g}".format)]
        return "\n".join([*lines, *(f"\nWarning: {message}" for message in self._messages)])

    def _find_warnings(self) -> list[str]:
        return list(self._messages)

    def _working_models(self) -> Iterator[tuple[str, WorkingModel]]:
        for role in ("failure", "censoring"):
            curves = getattr(self._solution.process, role)
            if curves and isinstance(curves.source, WorkingModel):
                yield role, curves.source

    def _find_losses(self) -> pd.DataFrame:
        table = [
            (role, *working_losses(self._rows, role, model, _ROWS_SAMPLED).means, len(model.models) > 1)
            for role, model in self._working_models()
        ]
        return pd.DataFrame(table, columns=["model", "loss", "kaplan_meier_loss", "out_of_fold"])

    def _find_stack_weights(self) -> pd.DataFrame:
        table = []
        for role, model in self._working_models():
            if weights := [fitted.weights for fitted in model.models if isinstance(fitted, StackModel)]:
                table += [(role, *pair) for pair in zip(weights[0].index, np.mean(weights, axis=0), strict=True)]
        return pd.DataFrame(table, columns=["model", "learner", "weight"])

    def _censoring_spread(self, count: int) -> pd.DataFrame:
        solution, table = self._solution, []
        if censoring := solution.process.censoring:
            marks = np.unique(event_quantiles(solution, count))
            times, first = np.unique(self._rows.time[marks], return_index=True)
            weights = solution.time_weights[solution.process.timeline.row_slot[marks[first]]]
            sample, values = censoring_curves(solution, times, _ROWS_SAMPLED)
            for time, weight, row in zip(times, weights, values, strict=True):
                if len(seen := row[self._rows.time[sample] >= time]):
                    at_risk = len(self._rows) - self._rows.time.searchsorted(time)
                    raised = np.mean(censoring.floor.apply(seen) > seen + 1e-12)
                    table.append((time, at_risk, *np.quantile(seen, list(_QUANTILES.values())), raised, weight))
        return pd.DataFrame(table, columns=["time", "at_risk", *_QUANTILES, "floored", "time_weight"])

    def _find_censoring_survival(self) -> pd.DataFrame:
        return self._censoring_spread(5)

    def _find_floored_share(self) -> float:
        return float(np.mean(self._solution.process.uncensored < self._settings.get("censoring_floor", 0.0)))

    def _find_effective_sample_size(self) -> float:
        """Kish's size for each subject's weight at its own time."""
        process = self._solution.process
        weights = self._solution.time_weights[process.timeline.row_slot]
        return effective_size(process.load * process.inverse * weights)

    def _find_effective_events(self) -> float:
        return effective_size(failure_weights(self._solution) * self._rows.weights[self._rows.failed])

    def _find_negative_risk_times(self) -> Array:
        times = self._solution.process.timeline.time[self._solution.equation.negative]
        return np.unique(times[np.isfinite(times)])

    def _find_negative_risk_share(self) -> float:
        return negative_share(self._solution)

    def _find_influential(self) -> pd.DataFrame:
        solution, rows = self._solution, self._rows
        shifts = solution.influence / solution.equation.scale / np.sqrt(solution.cov.diagonal())
        top = np.argsort(-np.abs(shifts).max(axis=1), kind="stable")[:5]
        term = np.abs(shifts[top]).argmax(axis=1)
        table = {
            "row": list(rows.layout.index[rows.position[top]]),
            "time": rows.time[top],
            "event": rows.failed[top].astype(int),
            "censoring_survival": solution.process.uncensored[top],
            "term": np.array(rows.layout.terms)[term],
            "shift_in_se": shifts[top, term],
        }
        return pd.DataFrame(table)

    def _find_overlap(self) -> pd.DataFrame:
        rows, table = self._rows, []
        if self._propensity is not None:
            for arm, (label, chances) in enumerate(zip(rows.layout.arms, self._propensity.T, strict=True)):
                for received in (True, False):
                    seen = chances[((rows.arm == arm) == received) & rows.open_arms[rows.stratum, arm]]
                    table.append((label, received, *np.quantile(seen, list(_QUANTILES.values()))))
        return pd.DataFrame(table, columns=["arm", "received", *_QUANTILES])

    def _estimates(self, solution: Solution | None) -> Iterator[tuple[str, float, float]]:
        terms = self._rows.layout.terms
        values = (
            np.full((2, len(terms)), np.nan) if solution is None else (solution.coef, np.sqrt(solution.cov.diagonal()))
        )
        return zip(terms, *values, strict=True)

    def _find_splits(self) -> pd.DataFrame:
        table = [(k + 1, *row) for k, solution in enumerate(self._solutions) for row in self._estimates(solution)]
        return pd.DataFrame(table, columns=["split", "term", "coef", "se"])

    def _resolve(self, tau: float, floor: float) -> Solution | None:
        """The estimate from the same working models; `None` if the equation then has no root."""
        solution, process = self._solution, self._solution.process
        if tau == self._rows.layout.tau and floor == self._settings.get("censoring_floor", 0.0):
            return solution
        try:
            if process.censoring and floor != self._settings["censoring_floor"]:
                curves = floored(process.censoring.source, process.fold, floor, self._settings["floor_rule"])
                process = Process(
                    self._rows, process.failure, curves, process.fold, process.propensity, process.calibrated
                )
                return Solution(equation_for(process, self._settings["ties"]), solution.time_weights, solution.robust)
            return solution.until(tau)
        except DrcoxError:
            return None

    def _find_sensitivity(self) -> pd.DataFrame:
        tau, floor = self._rows.layout.tau, self._settings.get("censoring_floor", 0.0)
        taus = np.unique(self._rows.time[event_quantiles(self._solution, 10)[[4, 6, 8]]])
        floors = [
            other for other in (0.01, 0.025, 0.05, 0.1, 0.2) if other != floor and self._solution.process.censoring
        ]
        cases = [
            ("nothing", tau, floor),
            *(("tau", t, floor) for t in taus if t < tau),
            *(("floor", tau, f) for f in floors),
        ]
        table = [(*case, *row) for case in cases for row in self._estimates(self._resolve(*case[1:]))]
        return pd.DataFrame(table, columns=["varied", "tau", "censoring_floor", "term", "coef", "se"])


TITLES = {
    "losses": "Log loss of the working models, beside pooled Kaplan-Meier's (lower is better)",
    "stack_weights": "Weights in the stack, averaged over folds",
    "censoring_survival": "Chance of still being observed (G) among those at risk",
    "overlap": "Propensity for each arm, among those who did and did not receive it",
    "influential": "Most influential rows",
    "splits": "Estimate in each split",
    "sensitivity": "Estimate under another tau or floor, from the same working models",
}
