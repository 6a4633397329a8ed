"""Following the messages of a result's curves, weights and plots gives the right numbers."""

from functools import partial

import drcox
import numpy as np
import pytest
from advice import Advice, follow
from drcox import MPLE, _limits, _memory
from helpers import data_of
from lifelines import AalenJohansenFitter, CoxTimeVaryingFitter, KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from matplotlib import pyplot
from right_values import (
    FRAME,
    ROW,
    aipcw,
    by_hand,
    followed_until,
    from_curves,
    ipcw,
    lives,
    ordinary,
    quoted,
    working_curves,
)

DATA = data_of(FRAME)
RESULT = MPLE().fit(DATA)
COMPETING = MPLE().fit(data_of(FRAME, event=("cause", 1), competing=[2, 3]))


def kaplan_meier(frame, entry=None):
    arms = [own for _, own in frame.groupby("arm")]
    return [KaplanMeierFitter().fit(own.time, own.event, entry=own[entry] if entry else None) for own in arms]


def survival_at(times, frame=FRAME, entry=None):
    return np.concatenate([curve.survival_function_at_times(times) for curve in kaplan_meier(frame, entry)])


def incidence_at(time, cause):
    fits = [AalenJohansenFitter(False).fit(own.time, own.cause, cause) for _, own in FRAME.groupby("arm")]
    return [fit.cumulative_density_.loc[:time].iloc[-1, 0] for fit in fits]


def survival(times, result=RESULT, **options):
    return result.survival(times, **options).estimate


EARLY_END = FRAME.query("arm == 0 or time < 0.7")


def last_supported():
    return quoted(r"ask for (\S+) or less", lambda: MPLE().fit(data_of(EARLY_END)).rmst(0.9))[0]


def band_span(result):
    return quoted(r"keep to times from (\S+) to (\S+)", lambda: result.survival([0.001], band=True))


def band_within_the_named_times(n):
    frame = followed_until(lives(n)[1], np.inf, np.inf)
    result = MPLE().fit(data_of(frame))
    return Advice(
        "keep to times from",
        lambda: result.survival([0.001], band=True),
        lambda: survival(band_span(result), result, band=True),
        # The times that are named stand for observed ones, and so are read just after.
        lambda: survival_at(np.multiply(band_span(result), 1 + 1e-10), frame),
    )


def entering_late(n):
    random, frame = lives(n)
    return followed_until(frame.assign(entry=random.uniform(size=n)), np.inf).query("time > entry")


def conditioned_as_named(frame):
    (time,) = quoted(r"stop after (\S+),", lambda: survival([1], MPLE().fit(data_of(frame, start="entry"))))
    later = frame[frame.time > time]
    return later.assign(entry=later.entry.clip(lower=time))


def conditioning(scale):
    """The units of time decide which way the named time is rounded."""
    frame = entering_late(400)
    first = frame[:1].assign(entry=0.0, time=0.01 / 3 * scale, event=1)
    frame.loc[first.index] = first
    return Advice(
        "Condition on reaching a later time",
        lambda: survival([1], MPLE().fit(data_of(frame, start="entry"))),
        lambda: survival([1], MPLE().fit(data_of(conditioned_as_named(frame), start="entry"))),
        lambda: survival_at([1], conditioned_as_named(frame), "entry"),
    )


# The treated arm is closed in site 1.
CLOSED = FRAME.assign(site=FRAME.index % 2).query("site == 0 or arm == 0")
PAIRED = MPLE().fit(data_of(FRAME, strata=ROW // 2))
FEW = FRAME[:30]
MANY_TIMES = np.linspace(0.3, 0.6, 2001)
CURVES = {
    **{
        says: Advice(says, partial(survival, wrong), lambda: survival([0.5]), lambda: survival_at([0.5]))
        for says, wrong in {"must be numbers": "half", "one or more finite times of at least 0": -1}.items()
    },
    "a share": Advice(
        "give a share such as 0.5",
        lambda: RESULT.quantile([]),
        lambda: RESULT.quantile(0.25).estimate,
        lambda: [curve.percentile(0.75) for curve in kaplan_meier(FRAME)],
    ),
    "the supported horizon": Advice(
        "beyond the supported follow-up.*ask for",
        lambda: MPLE().fit(data_of(EARLY_END)).rmst(0.9),
        lambda: MPLE().fit(data_of(EARLY_END)).rmst(last_supported()).estimate,
        lambda: [restricted_mean_survival_time(curve, last_supported()) for curve in kaplan_meier(EARLY_END)],
        1e-4,
    ),
    "one column name for curves": Advice(
        "needs arms.*give the treatment as one column name",
        lambda: survival([0.5], MPLE().fit(data_of(FRAME, treatment=["arm"]))),
        lambda: survival([0.5], MPLE().fit(data_of(FRAME, treatment="arm"))),
        lambda: survival_at([0.5]),
    ),
    "free curves with competing events": Advice(
        'free of all; use model="free"',
        lambda: survival([0.5], COMPETING, model="cox"),
        lambda: survival([0.5], COMPETING, model="free"),
        lambda: survival_at([0.5]),
    ),
    "incidences with competing events": Advice(
        "or cumulative_incidence",
        lambda: survival([0.5], COMPETING, model="cox"),
        lambda: COMPETING.cumulative_incidence([0.5]).query("cause == 1").estimate,
        lambda: incidence_at(0.5, 1),
    ),
    "free curves in small strata": Advice(
        'cannot estimate; use model="free"',
        lambda: survival([0.5], PAIRED, model="cox"),
        lambda: survival([0.5], PAIRED, model="free"),
        lambda: survival_at([0.5]),
    ),
    "the strata in which the arms are open": Advice(
        "analyse only the strata in which the arms to be compared are open",
        lambda: survival([0.5], MPLE().fit(data_of(CLOSED, strata="site"))),
        lambda: survival([0.5], MPLE().fit(data_of(CLOSED.query("site == 0"), strata="site"))),
        lambda: survival_at([0.5], FRAME[::2]),
    ),
    **{f"the named times of a band, among {n}": band_within_the_named_times(n) for n in (100, 200, 300)},
    "pointwise intervals": Advice(
        "use pointwise intervals",
        lambda: survival([0.5], MPLE().fit(data_of(FEW)), band=True),
        lambda: survival([0.5], MPLE().fit(data_of(FEW))),
        lambda: survival_at([0.5], FEW),
    ),
    "fewer times in a band": Advice(
        "times in a band are over the limit of 2,000; ask for fewer times",
        lambda: survival(MANY_TIMES, band=True),
        lambda: survival(MANY_TIMES[::100], band=True),
        lambda: survival_at(MANY_TIMES[::100]),
    ),
    **{f"the named later time, at scale {scale}": conditioning(scale) for scale in (1, 2)},
}


def plotted_incidences(cause):
    lines = COMPETING.plot_incidence(cause=cause).lines
    pyplot.close("all")
    return [line.get_ydata()[line.get_xdata() <= 0.5][-1] for line in lines]


def plotted_ratios(others):
    lines = RESULT.plot_estimates(others=others).lines
    pyplot.close("all")
    return np.log([line.get_xdata()[0] for line in lines if line.get_marker() != "None"])


PLOTS = {
    "a listed cause": Advice(
        "is not a cause in these data; the choices are 1, 2, 3",
        lambda: plotted_incidences(4),
        lambda: plotted_incidences(2),
        lambda: incidence_at(0.5, 2),
    ),
    "a list of results": Advice(
        r"a list of results, such as \[drcox.IPCW\(\).fit\(data\)\]",
        lambda: plotted_ratios([ipcw()]),
        lambda: plotted_ratios([ipcw().fit(DATA)]),
        lambda: [by_hand(FRAME, None)[0], ordinary(FRAME).coef.item()],
    ),
}
CASES = CURVES | PLOTS


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


def refitted(result):
    """A weighted Cox fit to the result's rows of weights."""
    rows = result.weights()[["start", "stop", "event", "arm", "weight"]]
    fitter = CoxTimeVaryingFitter().fit(rows, "event", weights_col="weight", fit_options={"precision": 1e-12})
    return fitter.params_


def subdistribution(frame):
    return MPLE(hazard="subdistribution").fit(data_of(frame, event=("cause", 1), competing=[2, 3]))


TIMES, S, G = working_curves(FRAME)
ROUNDED = FRAME.assign(time=np.ceil(FRAME.time * 10) / 10)
FEWER_ROWS = {
    # A coarser grid moves the estimate by a small part of its SE, which is about 0.3.
    "a coarser grid": Advice(
        "fit with stabilize=False and a coarser grid, such as grid=32",
        lambda: ipcw().fit(DATA).weights(),
        lambda: refitted(ipcw(stabilize=False, grid=32).fit(DATA)),
        lambda: by_hand(FRAME, None, time_weights=1.0)[0],
        0.03,
    ),
    "curves at fewer times": Advice(
        "fit with stabilize=False, and give the curves at fewer times",
        lambda: aipcw().fit_curves(DATA, TIMES, S, G).weights(),
        lambda: refitted(aipcw(stabilize=False).fit_curves(DATA, TIMES[::10], S[:, ::10], G[:, ::10])),
        lambda: from_curves(FRAME, TIMES, None, G[:, np.arange(len(TIMES)) // 10 * 10], time_weights=1.0).coef,
        1e-4,
    ),
}


@pytest.mark.parametrize("name", FEWER_ROWS)
def test_following_the_advice_on_too_many_rows_of_weights(monkeypatch, name):
    monkeypatch.setattr(_limits, "WEIGHT_ROWS", 3600)
    follow(FEWER_ROWS[name])


def test_rounded_times_give_fewer_rows_of_subdistribution_weights(monkeypatch):
    monkeypatch.setattr(_limits, "WEIGHT_ROWS", 400)
    slip, followed = lambda: subdistribution(FRAME).weights(), lambda: refitted(subdistribution(ROUNDED))
    follow(Advice("round the times up", slip, followed, lambda: subdistribution(FRAME).coef, 0.05))


def test_fewer_times_let_a_band_fit_in_memory(monkeypatch):
    monkeypatch.setattr(_memory, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(_memory, "_room", lambda: 1_000_000)
    many, fewer = MANY_TIMES[::2], MANY_TIMES[::100]
    slip, followed = partial(survival, many, band=True), partial(survival, fewer, band=True)
    follow(Advice("behind a band would need.*ask for fewer times", slip, followed, lambda: survival_at(fewer)))


def test_a_report_under_another_name_leaves_the_data(tmp_path):
    source = tmp_path / "trial.csv"
    FRAME.to_csv(source, index=False)
    before, result = source.read_bytes(), MPLE().fit(data_of(drcox.read_table(source)))
    with pytest.raises(drcox.DataError, match="choose another name for the report"):
        result.report(source)
    result.report(tmp_path / "trial.html")
    assert f"{np.exp(ordinary(FRAME).coef.item()):.3f}" in (tmp_path / "trial.html").read_text("utf-8")
    assert source.read_bytes() == before
