"""Following the messages of shifts and tipping points gives the reference's shifted estimate."""

from functools import partial

import drcox
import numpy as np
import pytest
from advice import Advice, follow
from drcox import reference
from drcox.inference.shifts.tipping import TippingRequest, tipping_map
from drcox.learners import KaplanMeier
from drcox.result import fit_of
from helpers import close, data_of
from right_values import FRAME, aipcw, curves_of, estimate, from_curves, ipcw, working_curves

DATA = data_of(FRAME)
RESULT = aipcw().fit(DATA)
REASONS = FRAME.assign(why=np.where(FRAME.index % 2, "moved", "cut-off"))


def shifted_by_hand(deltas=(1, 2), frame=FRAME):
    """`deltas` are by arm."""
    times, S, G = working_curves(frame)
    time, event = frame.time.to_numpy(), frame.event.to_numpy()
    dropped_out = (event == 0) & (time < times[-1])
    delta = np.array(deltas, float)[frame.arm]
    processes = reference.shifted_processes(time, event, dropped_out, times, S, G, delta=delta)
    return estimate(from_curves(frame, times, S, G, given=processes))


def shifted(result=RESULT, deltas=None, **options):
    return estimate(result.shifted({1: 2} if deltas is None else deltas, **options))


def shifted_fit(estimator=None, frame=FRAME, **roles):
    return shifted((estimator or aipcw()).fit(data_of(frame, **roles)))


def with_given_curves(reasons):
    data = data_of(REASONS, reason="why", administrative="cut-off")
    return shifted(aipcw().fit_curves(data, *working_curves(FRAME)), reasons=reasons)


def tabled(**options):
    return RESULT.tipping_point(1, **options).table.set_index("delta").loc[2, ["estimate", "se"]]


LATE = FRAME.assign(entry=FRAME.time / 2 * (FRAME.index % 4 == 0))
SAME_SHIFT = {
    "use AIPCW": (lambda: shifted_fit(ipcw()), shifted_fit),
    "give the treatment as one column name": (lambda: shifted_fit(treatment=["arm"]), shifted_fit),
    "give all causes as the event": (
        lambda: shifted_fit(event=("cause", 1), competing=[2, 3]),
        lambda: shifted_fit(event=("cause", [1, 2, 3])),
    ),
    "is not an arm; the choices are 0, 1": (lambda: shifted(deltas={"treated": 2}), shifted),
    "as in {1: 2}": (lambda: shifted(deltas=2), shifted),
    "give each arm one delta": (lambda: shifted(deltas={1: 2, "1": 2}), shifted),
    "name some of the groups 'other'": (lambda: shifted(reasons=[]), lambda: shifted(reasons=["other"])),
    "reasons is empty.*leave it out": (lambda: shifted(reasons=[]), shifted),
    "name all of 'other', 'administrative' in reasons": (
        lambda: with_given_curves(None),
        lambda: with_given_curves(["other", "administrative"]),
    ),
    "deltas is empty; give some values": (lambda: tabled(deltas=[]), lambda: tabled(deltas=[2])),
    "deltas is empty.*leave it out": (lambda: tabled(deltas=[]), tabled),
}
CASES = {
    **{says: Advice(says, slip, followed, shifted_by_hand) for says, (slip, followed) in SAME_SHIFT.items()},
    "without the late ones": Advice(
        "leave out the late ones",
        lambda: shifted_fit(frame=LATE, start="entry"),
        lambda: shifted_fit(frame=LATE.query("entry == 0"), start="entry"),
        lambda: shifted_by_hand(frame=LATE.query("entry == 0")),
    ),
    "every arm at once": Advice(
        "give every arm's delta at once",
        lambda: shifted(RESULT.shifted({0: 0.5})),
        lambda: shifted(deltas={0: 0.5, 1: 2}),
        lambda: shifted_by_hand((0.5, 2)),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


def sparing_by_hand(dropout_learner, others_learner):
    """Only those who moved are shifted."""
    times, S, _ = working_curves(FRAME)
    time, event = FRAME.time.to_numpy(), FRAME.event.to_numpy()
    is_censored = (event == 0) & (time < times[-1])
    moved = is_censored & (REASONS.why == "moved")
    dropout = curves_of(dropout_learner, FRAME, moved, times)
    others = curves_of(others_learner, FRAME, is_censored & ~moved, times)
    processes = reference.shifted_processes(time, event, moved, times, S, dropout, others, delta=1.0 + FRAME.arm.values)
    return estimate(from_curves(FRAME, times, S, dropout, given=processes))


@pytest.mark.parametrize("censoring", ["cox", {"moved": "cox", "other": "cox"}])
def test_a_reason_is_shifted_alike_whether_or_not_it_was_made_a_group(censoring):
    result = aipcw("cox", censoring).fit(data_of(REASONS, reason="why"))
    close(shifted(result, reasons=["moved"]), sparing_by_hand("cox", "cox"), 1e-8 if censoring != "cox" else 2e-3)
    close(shifted(result, {1: 1 + 1e-13}, reasons="moved"), estimate(result))


def test_administrative_censorings_are_spared_as_the_messages_say():
    assert "to spare those, give reason and administrative" in " ".join(repr(RESULT.shifted({1: 2})).split())
    followed = partial(shifted_fit, frame=REASONS, reason="why", administrative="cut-off")
    right = partial(sparing_by_hand, "cox", KaplanMeier(by_arm=False))
    follow(Advice("cannot be split by reason.*or use fit", partial(with_given_curves, None), followed, right))


def test_one_horizon_gives_the_shifted_difference_in_restricted_mean():
    def right():
        times, S, G = working_curves(FRAME)
        time, event, arm = (FRAME[name].to_numpy() for name in ("time", "event", "arm"))
        dropped_out = (event == 0) & (time < times[-1])
        processes = reference.shifted_processes(time, event, dropped_out, times, S, G, delta=1.0 + arm)
        control, treated = (reference.arm_curve(*processes, 1.0 * (arm == each))[0] for each in (0, 1))
        return np.diff(times.clip(max=0.5), append=0.5) @ (treated - control)

    slip, followed = partial(tabled, horizon=[0.3, 0.5]), lambda: tabled(horizon=0.5, deltas=[2]).estimate
    follow(Advice("horizon must be one time above 0", slip, followed, right))


@pytest.mark.parametrize("deltas", [[1, 2], None], ids=["more", "left out"])
def test_a_map_with_more_deltas_has_the_shifted_estimates(deltas):
    with pytest.raises(drcox.DataError, match="at least two deltas; give more, or leave them out"):
        RESULT.plot_tipping_map(deltas=[2])
    found = tipping_map(fit_of(RESULT), TippingRequest(1, None, deltas, None, 0.95))
    close(found.estimate[0, -1], shifted_by_hand(found.deltas[[0, -1]])[0])
