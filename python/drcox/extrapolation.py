"""The public face of an extrapolation."""

from typing import Any

import pandas as pd

from drcox._errors import DataError
from drcox._labels import find_label
from drcox._options import shown, suggest
from drcox.inference.extrapolation.outputs import Extrapolated
from drcox.presentation import extrapolation_text, json_values


class Extrapolation:
    """Parametric survival curves, by `arm` and `family`. No data can check them past an arm's `data_until`."""

    def __init__(self, found: Extrapolated) -> None:
        self._found = found

    @property
    def table(self) -> pd.DataFrame:
        """A row for each arm and family, with a `note` if it does not converge or has no finite mean.

        The lower the `criterion`, the better it fits within the data. That is Takeuchi's, or for `MPLE` the AIC.
        `beyond_data` is the share of the `mean` survival time that lies after `data_until`.
        """
        return self._found.table()

    @property
    def parameters(self) -> pd.DataFrame:
        """As R's flexsurv defines them: the `estimate` with its 95% interval, and `coef` and `se` after `transform`."""
        return self._found.parameters(0.95)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `coef`, by family, arm and parameter. It is blank across families, not across arms."""
        return self._found.cov()

    def survival(self, times: Any, *, level: float = 0.95) -> pd.DataFrame:
        """With its interval, the `hazard`, and whether that time is `beyond_data`."""
        return self._found.survival(times, level)

    def rmst(self, horizon: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The mean survival time up to the horizon, by default for ever, and the share that is `beyond_data`."""
        return self._found.rmst(horizon, level)

    def rmst_difference(self, horizon: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """That of each arm less that of each earlier one, under the same family."""
        return self._found.rmst_difference(horizon, level)

    def _places(self, arm: Any) -> list[int]:
        arms = list(self._found.fit.rows.layout.arms)
        if not (found := list(range(len(arms))) if arm is None else find_label(arms, arm)):
            raise DataError(f"arm={shown(arm)} is not an arm; {suggest(arm, arms)}")
        return found

    def plot(self, ax: Any = None, *, arm: Any = None, horizon: Any = None) -> Any:
        """Each family's curve over the estimate that has no model, with the end of the data; by default all arms'."""
        from drcox.presentation import extrapolation_plots

        return extrapolation_plots.survival(self._found.exhibit(0.95, horizon), self._places(arm), ax)

    def plot_hazard(self, ax: Any = None, *, arm: Any = None, horizon: Any = None) -> Any:
        """Likewise the hazards, over the rates that were observed."""
        from drcox.presentation import extrapolation_plots

        return extrapolation_plots.hazard(self._found.exhibit(0.95, horizon), self._places(arm), ax)

    def to_dict(self) -> dict[str, Any]:
        """The table, the parameters and each family's covariance, in values that strict JSON can hold."""
        return json_values.versions() | extrapolation_text.as_dict(self._found.exhibit(0.95))

    def __repr__(self) -> str:
        return extrapolation_text.as_text(self._found.exhibit(0.95))
