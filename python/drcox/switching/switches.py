"""Who switched and when, in a trial that is followed through its switches."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError, DataWarning, Note, warn
from drcox._labels import find_label
from drcox._options import listing, one_or_several, shown, suggest
from drcox._types import Array
from drcox.data.analysed.rows import Rows, by_appearance
from drcox.data.histories.tallies import Tally
from drcox.data.meanings.outcome import ROUNDING, merge_rounded

# A cutoff is in doubt if over this share of the events fall on it, or if nobody is followed for this share of it.
_EVENTS_AT_CUTOFF, _SHARE_FOLLOWED = 0.25, 0.5


def _warn_of_doubtful_cutoffs(rows: Rows, cutoff: Array, tau: float) -> None:
    """`cutoff` is missing for those who are not re-censored."""
    is_used = ~np.isnan(cutoff)
    at_cutoff = np.sum(rows.failed & np.isclose(rows.time, cutoff, ROUNDING, 0))
    is_far = rows.time[is_used] < _SHARE_FOLLOWED * np.minimum(cutoff[is_used], tau)
    if at_cutoff > _EVENTS_AT_CUTOFF * np.sum(rows.failed & is_used):
        cause = f"{at_cutoff:,} event(s) fall on the subject's own cutoff, which may be the date of the event"
    elif is_far.all() and not rows.failed[is_used].all():
        cause = "nobody was followed for half of the time to the cutoff, which may be in another unit"
    else:
        return
    remedy = "Re-censoring needs the time at which each one's follow-up would have ended, had there been no event"
    warn(Note("doubtful-cutoff", f"{cause}. {remedy}"), DataWarning)


class Switches(NamedTuple):
    rows: Rows
    """Followed through them."""
    name: str
    time: Array
    """By row; infinite unless it comes ahead of the exit, in an arm whose switches count."""
    arms: tuple[int, ...]
    """Those arms."""
    tau: float
    """As it was given; otherwise infinite."""

    def cutoffs(self, method: str) -> Array:
        """By row: the latest time to which it could have been followed."""
        if self.rows.cutoff is None:
            raise DataError(
                f"{method} re-censors at each subject's end of the data; give that to SurvivalData as cutoff. "
                "recensor=False does without, at the price of informative censoring"
            )
        cutoff = self.rows.cutoff
        is_recensored = np.isin(self.rows.arm, self.rows.arm[np.isfinite(self.time)])
        if (blanks := np.sum(is_recensored & np.isinf(cutoff))) and cutoff.min() < self.tau:
            raise DataError(
                f"{method} re-censors at each subject's cutoff, which is blank for {blanks:,} subject(s); give it for "
                "all, also for those who had the event: it is when their follow-up would otherwise have ended"
            )
        _warn_of_doubtful_cutoffs(self.rows, np.where(is_recensored, cutoff, np.nan), self.tau)
        return np.minimum(cutoff, self.tau)

    @property
    def censored_at(self) -> tuple[str, ...]:
        """The other entries of `censor_at`."""
        return () if self.rows.reasons is None else self.rows.reasons.imposed

    def resample(self, copies: Array) -> "Switches":
        return self._replace(rows=self.rows.resample(copies), time=np.repeat(self.time, copies))


def _refuse_what_it_cannot_do(rows: Rows, method: str) -> None:
    lacks = {
        "an emulated trial": rows.layout.emulation is not None,
        "linear treatment terms": not rows.layout.arms,
        "competing causes": rows.cause is not None,
        "delayed entry": rows.entry is not None,
    }
    for what in (what for what, is_so in lacks.items() if is_so):
        raise DataError(f"{method} cannot handle {what}; use AIPCW, with the switch in censor_at")


def _entry_of(rows: Rows, switch: Any) -> int:
    names = [] if rows.reasons is None or rows.layout.follow_through is None else list(rows.reasons.imposed)
    if not names:
        raise DataError("the data have no switch; give its times to SurvivalData, as in censor_at={'switch': 'column'}")
    if switch is None and len(names) > 1:
        raise DataError(f"censor_at has {listing(names)}; say which is the switch, as in switch={shown(names[0])}")
    if not (found := [0] if switch is None else find_label(names, switch)):
        raise DataError(f"switch={shown(switch)} is not in censor_at; {suggest(switch, names)}")
    return found[0]


def _arms_of(rows: Rows, switch_arms: Any) -> tuple[int, ...]:
    labels, places = list(rows.layout.arms), set()
    for arm in labels[:1] if switch_arms is None else one_or_several(switch_arms):
        if not (found := find_label(labels, arm)):
            raise DataError(f"switch_arms has {shown(arm)}, which is not an arm; {suggest(arm, labels)}")
        places.add(found[0])
    return tuple(sorted(places))


def _with_tally(rows: Rows, tally: Tally) -> Rows:
    """In the place of any of the `censor_at` of its name."""
    others = (own for own in rows.layout.tallies if (own.role, own.name) != ("censor_at", tally.name))
    return replace(rows, layout=replace(rows.layout, tallies=(tally, *others)))


def _warn_of_censorings_at_switches(followed: Rows, name: str, is_at_exit: Array) -> None:
    """A crossover is often recorded a second time, as the first later therapy."""
    if followed.reasons is None:
        return
    for code, other in enumerate(followed.reasons.imposed):
        if count := np.sum(is_at_exit & followed.censored & (followed.reasons.code == code)):
            message = (
                f"{count:,} subject(s) are censored at {shown(other)} at the very time of their {shown(name)}, so they "
                f"are not adjusted, and the estimate is biased. If that is the switch itself, leave {shown(other)} "
                "blank for them"
            )
            warn(Note("censored-at-switch", message), DataWarning)


def switches_of(rows: Rows, method: str, switch: Any, switch_arms: Any, is_strict: bool = True) -> Switches:
    """Unless `is_strict`, the data need only have arms."""
    if is_strict or not rows.layout.arms:
        _refuse_what_it_cannot_do(rows, method)
    entry, arms, source = _entry_of(rows, switch), _arms_of(rows, switch_arms), rows.layout.follow_through
    assert rows.reasons is not None
    followed, name = source.rows(rows, entry), rows.reasons.imposed[entry]
    time = source.times(entry)[followed.position]
    has_switched, is_counted = time < followed.time * (1 - ROUNDING), np.isin(followed.arm, arms)
    if switch_arms is None and (ignored := has_switched & ~is_counted).any():
        labels = rows.layout.arms
        others = [labels[arm] for arm in np.unique(followed.arm[ignored])]
        message = (
            f"{ignored.sum():,} subject(s) of arm(s) {listing(others)} have a time of {shown(name)}, and are taken to "
            "stay on their own treatment, as in open-label use. To confirm that, give "
            f"switch_arms=[{shown(labels[0])}]; if they left it, give switch_arms=[{listing([labels[0], *others])}]"
        )
        warn(Note("switches-not-counted", message), DataWarning)
    is_used = has_switched & is_counted
    _warn_of_censorings_at_switches(followed, name, is_counted & np.isclose(time, followed.time, ROUNDING, 0))
    if not is_used.any():
        message = f"nobody has a {shown(name)} during follow-up in the arms whose switches count; check switch_arms"
        warn(Note("nobody-switched", message), DataWarning)
    counts = {
        "adjusted for": int(is_used.sum()),
        "in other arms, not adjusted for": int(np.sum(has_switched & ~is_counted)),
    }
    followed = _with_tally(followed, Tally("switch", name, counts))
    return Switches(followed, name, np.where(is_used, time, np.inf), arms, source.tau)


def censored_in_arms(rows: Rows, switch: Any, switch_arms: Any) -> Rows:
    """Only the switches of these arms censor."""
    entry, source = _entry_of(rows, switch), rows.layout.follow_through
    is_passed = np.zeros(len(rows.layout.index), bool)
    is_passed[rows.position] = ~np.isin(rows.arm, _arms_of(rows, switch_arms))
    if not np.isfinite(source.times(entry)[is_passed]).any():
        return rows
    own = source.rows(rows, entry, is_passed)
    assert own.reasons is not None
    counts = {"censored": int(np.sum(own.censored & (own.reasons.code == entry)))}
    counts["in other arms, followed on"] = int(np.isfinite(source.times(entry)[is_passed]).sum())
    own = _with_tally(own, Tally("censor_at", own.reasons.imposed[entry], counts))
    return replace(own, layout=replace(own.layout, follow_through=source))


def with_outcomes(rows: Rows, time: Array, failed: Array, tau: float) -> Rows:
    """With these in the place of its own, cut at `tau`, and sorted anew."""
    failed, time = failed & (time <= tau), np.minimum(time, tau)
    by_time = np.argsort(time, kind="stable")
    time[by_time] = merge_rounded(time[by_time])
    layout = replace(rows.layout, tau=float(time.max()), follow_through=None)
    rows = replace(rows, layout=layout, time=time, failed=failed, uncut=None, labelled_rank=None)
    rows = rows.take(np.lexsort((~failed, time)))
    cluster, unit = (None if own is None else by_appearance(own) for own in (rows.cluster, rows.unit))
    return replace(rows, cluster=cluster, unit=unit)


def without_records(rows: Rows) -> Rows:
    """For the ordinary Cox model."""
    return replace(rows, history=None, reasons=None)
