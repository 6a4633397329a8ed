"""The direct form where covariates change: H = Y / G + Σ_j S_j J_j, with a term for each episode j."""

from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.reference.subjects import augmentation, hazard, martingale_steps, processes


class Episodes(NamedTuple):
    """Sorted by subject and start. Each subject's first starts at 0, and is not late."""

    subject: Array
    start: Array
    late: Array
    """An episode starts after the failures at its time and, if it is late, after the censorings too."""

    def hold(self, times: Array) -> Array:
        """Episodes × times: whether a censoring at that time falls in the episode."""
        has_begun = (self.start[:, None] < times) | ((self.start[:, None] == times) & ~self.late[:, None])
        has_successor = np.append(self.subject[1:] == self.subject[:-1], False)
        return np.asarray(has_begun & ~(np.roll(has_begun, -1, axis=0) & has_successor[:, None]))

    def summed(self, table: Array) -> Array:
        by_subject = np.zeros((self.subject.max() + 1, table.shape[1]))
        np.add.at(by_subject, self.subject, table)
        return by_subject


def chained_curves(episodes: Episodes, times: Array, curves: Array) -> Array:
    """Each subject's G, from episodes × times curves that each hold while their own episode lasts."""
    return np.cumprod(1 - episodes.summed(hazard(curves) * episodes.hold(times)), axis=1)


def episode_processes(
    time: Array, event: Array, times: Array, failure: Array, censoring: Array, episodes: Episodes
) -> tuple[Array, Array]:
    """As `processes`, but `failure` has a curve S_j for each episode, which is 1 up to that episode's start."""
    at_risk, events = processes(time, event, times, None, censoring)
    steps = martingale_steps(time, event, times, censoring)[episodes.subject] * episodes.hold(times)
    more_at_risk, more_events = augmentation(steps, failure)
    return at_risk + episodes.summed(more_at_risk), events + episodes.summed(more_events)
