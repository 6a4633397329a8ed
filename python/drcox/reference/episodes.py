"""The direct form where covariates change: H = Y / G + Σ_j S_j J_j, with a term for each episode j."""

from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.reference.subjects import augmentation, hazard, martingale_steps, processes


class Episodes(NamedTuple):
    """Follow-up cut where covariates change, sorted by subject and start.

    Each subject's first episode starts at 0, and is not late.

    Attributes
    ----------
    subject, start : numpy.ndarray
        By episode.
    late : numpy.ndarray
        An episode starts after the failures at its time and, if it is late, after the censorings too.
    """

    subject: Array
    start: Array
    late: Array

    def hold(self, times: Array) -> Array:
        """Whether a censoring at each time falls in each episode.

        Parameters
        ----------
        times : numpy.ndarray
            Ascending, with every observed time.

        Returns
        -------
        numpy.ndarray
            Episodes × times.
        """
        has_begun = (self.start[:, None] < times) | ((self.start[:, None] == times) & ~self.late[:, None])
        has_successor = np.append(self.subject[1:] == self.subject[:-1], False)
        return np.asarray(has_begun & ~(np.roll(has_begun, -1, axis=0) & has_successor[:, None]))

    def summed(self, table: Array) -> Array:
        """The sums over each subject's episodes.

        Parameters
        ----------
        table : numpy.ndarray
            Episodes × times.

        Returns
        -------
        numpy.ndarray
            Subjects × times.
        """
        by_subject = np.zeros((self.subject.max() + 1, table.shape[1]))
        np.add.at(by_subject, self.subject, table)
        return by_subject


def chained_curves(episodes: Episodes, times: Array, curves: Array) -> Array:
    """Each subject's G, from the curves of its episodes.

    Parameters
    ----------
    episodes : Episodes
        Where covariates change.
    times : numpy.ndarray
        Ascending, with every observed time.
    curves : numpy.ndarray
        Episodes × times; each holds while its own episode lasts.

    Returns
    -------
    numpy.ndarray
        Subjects × times.
    """
    return np.cumprod(1 - episodes.summed(hazard(curves) * episodes.hold(times)), axis=1)


def episode_processes(
    time: Array, event: Array, times: Array, failure: Array, censoring: Array, episodes: Episodes
) -> tuple[Array, Array]:
    """As `processes`, where covariates change.

    Parameters
    ----------
    time : numpy.ndarray
        Each subject's follow-up.
    event : numpy.ndarray
        Whether it ends in a failure.
    times : numpy.ndarray
        Ascending, with every observed time.
    failure : numpy.ndarray
        A curve for each episode, which is 1 up to that episode's start.
    censoring : numpy.ndarray
        G, as rows × times.
    episodes : Episodes
        Where covariates change.

    Returns
    -------
    at_risk, events : numpy.ndarray
        Each as rows × times.
    """
    at_risk, events = processes(time, event, times, None, censoring)
    steps = martingale_steps(time, event, times, censoring)[episodes.subject] * episodes.hold(times)
    more_at_risk, more_events = augmentation(steps, failure)
    return at_risk + episodes.summed(more_at_risk), events + episodes.summed(more_events)


def curves_at_moments(subjects: int, subject: Array, time: Array, chance: Array, times: Array) -> Array:
    """The part of G that comes from censoring at discrete times, such as visits.

    Parameters
    ----------
    subjects : int
        Their number.
    subject : numpy.ndarray
        Whose each discrete time is.
    time : numpy.ndarray
        When it is.
    chance : numpy.ndarray
        The probability p of being censored then.
    times : numpy.ndarray
        Ascending, with every observed time.

    Returns
    -------
    numpy.ndarray
        Π (1 − p) up to each time, as subjects × times.
    """
    curves = np.ones((subjects, len(times)))
    for own, moment, p in zip(subject, time, chance, strict=True):
        curves[own, times >= moment] *= 1 - p
    return curves


def curves_since_entry(curves: Array, lags: Array, entry: Array, times: Array) -> Array:
    """Curves on the time since entry, read on the study's clock.

    With K read so, a stabilized process under delayed entry is K(t − e), just before t, times the plain one.

    Parameters
    ----------
    curves : numpy.ndarray
        Rows × lags, or one curve for all.
    lags : numpy.ndarray
        The times since entry at which they step.
    entry : numpy.ndarray
        Each row's time of entry.
    times : numpy.ndarray
        Ascending, with every observed time.

    Returns
    -------
    numpy.ndarray
        Rows × times.
    """
    curves = np.broadcast_to(curves, (len(entry), len(lags)))
    steps_passed = np.sum(lags <= (times - entry[:, None])[:, :, None], axis=2)
    return np.take_along_axis(np.column_stack([np.ones(len(entry)), curves]), steps_passed, axis=1)
