"""The risk set of Fine and Gray, 1 - F₁: those who failed of a competing cause stay in it."""

from dataclasses import dataclass, replace

from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, censoring_groups, still_followed
from drcox.data.analysed.rows import Rows
from drcox.engine.timeline import Timeline

CAUSE_SPECIFIC, SUBDISTRIBUTION = HAZARDS = ("cause-specific", "subdistribution")


@dataclass(frozen=True)
class Subdistribution:
    groups: CensoringGroups
    unweighted: tuple[str, ...]
    """The groups of censorings that the process does not correct for; for the ordinary estimate, all."""


def ordinary_subdistribution(rows: Rows) -> Subdistribution:
    groups = censoring_groups(replace(rows, reasons=None))
    return Subdistribution(groups, unweighted=groups.names)


class Lingering:
    """One who failed of a competing cause at s counts at each later t by K(t-) / K(s-).

    K is the pooled Kaplan–Meier curve of the unweighted groups, which would have thinned them out as they do the rest.
    """

    def __init__(self, rows: Rows, timeline: Timeline, setting: Subdistribution) -> None:
        self._rows, self._timeline, self._setting = rows, timeline, setting
        self._followed = self.followed(timeline.time)[:, None]

    def followed(self, times: Array) -> Array:
        """K(t-). Once it is 0, nobody is left to fail."""
        return still_followed(self._rows, self._setting.groups, self._setting.unweighted, times).clip(1e-100)

    def at_risk(self, competing: Array) -> Array:
        """What the competing failures, as slots × columns, add to the risk sets."""
        return self._followed * self._timeline.sum_before(competing / self._followed)

    def per_failure(self, on_risk: Array) -> Array:
        """The transpose: what a competing failure in each slot gathers of `on_risk`."""
        return self._timeline.sum_after(on_risk * self._followed) / self._followed
