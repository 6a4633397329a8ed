"""The Rust core against the dense NumPy transcription of the paper."""

import drcox
import numpy as np
import pytest
from drcox import _core, reference
from drcox.data.analysed.censoring_groups import censoring_groups
from drcox.working.folds import no_split
from drcox.working.given_curves import given_curves
from drcox.working.problem import Options, Problem
from helpers import Exponential, close, data_of, design_frame
from hypothesis import assume, given, settings
from hypothesis import strategies as st


@st.composite
def trials(draw):
    """Small trials on few distinct times: ties of both kinds, time 0, tiny arms, and S reaching 0."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, count, arms = draw(st.integers(8, 80)), draw(st.integers(2, 45)), draw(st.integers(2, 3))
    time, event = random.integers(count, size=n).astype(float), random.uniform(size=n) < 0.65
    arm = random.integers(arms, size=n) * (random.uniform(size=n) < draw(st.sampled_from([1.0, 0.15])))
    arm[:arms], event[:arms] = np.arange(arms), True
    S, G = (np.cumprod(1 - random.uniform(0, 2.5 / (count + 3), (n, count)), axis=1) for _ in range(2))
    if draw(st.booleans()):
        S[np.arange(count) >= random.integers(3 * count, size=(n, 1))] = 0.0
    linear = draw(st.booleans())
    x = np.column_stack([random.normal(size=n), arm])[:, : arms - 1] if linear else np.eye(arms)[arm, 1:]
    extras = {
        "strata": random.integers(2, size=n) if draw(st.booleans()) else None,
        "weights": random.uniform(0.5, 2, n) if draw(st.booleans()) else None,
        "cluster": np.arange(n) // 2 if draw(st.booleans()) else None,
    }
    data = drcox.SurvivalData(time=time, event=event, treatment=x if linear else arm, **extras)
    extras = {name: values for name, values in extras.items() if values is not None}
    return (
        data,
        (time, event, x, np.arange(count, dtype=float)),
        S,
        G,
        extras,
        draw(st.sampled_from(["efron", "breslow"])),
    )


def cut(trial):
    """The trial with its times and curves ending at the last observed time."""
    data, (time, event, x, times), S, G, extras, ties = trial
    keep = times <= time.max()
    return data, (time, event, x, times[keep]), S[:, keep], G[:, keep], extras, ties


def posed(rows, times, S, G, ties):
    """The equation for curves with no floor, whether or not it has a root."""
    failure, censoring = (None if each is None else given_curves("", rows, times, each) for each in (S, G))
    options = Options(ties, "sandwich", is_subdistribution=False)
    groups = censoring_groups(rows)
    return _core.pose(Problem(rows, no_split(rows), groups, options, (0,), [failure] if failure else [], censoring))


@settings(max_examples=250)
@given(trials(), st.sampled_from(["AIPCW", "IPCW", "MPLE"]), st.floats(-1, 1))
def test_sums_score_derivative_and_residuals(trial, kind, size):
    data, arrays, S, G, extras, ties = cut(trial)
    S, G = (S if kind == "AIPCW" else None), (None if kind == "MPLE" else G)
    rows, (time, event, x, times) = data._rows, arrays
    equation = posed(rows, times, S, G, ties)
    timeline, weights = equation.process.timeline, extras.get("weights", np.ones(len(time)))
    sums = equation.sums
    at_risk, events = reference.processes(time, event, times, S, G)
    arm = np.zeros(len(time)) if rows.linear_terms is not None else x @ np.arange(1, x.shape[1] + 1)
    stratum = np.unique(extras.get("strata", np.zeros(len(time))), return_inverse=True)[1]
    for slot in np.flatnonzero(np.isfinite(timeline.time)):
        member = weights * (stratum == timeline.stratum[slot]) * (arm == np.arange(rows.arm_count)[:, None])
        close(sums.at_risk[slot, : rows.arm_count], member @ at_risk[:, int(timeline.time[slot])])
        close(sums.events[slot, : rows.arm_count], member @ events[:, int(timeline.time[slot])])

    beta = size * np.array([0.8, -0.5])[: x.shape[1]]
    assume(
        rows.linear_terms is None
        or not (equation.negative.any() or equation.proper_at(beta * equation.scale).negative.any())
    )
    score, information = equation.evaluate(beta * equation.scale, np.ones(len(timeline)))
    assume(abs(np.linalg.det(information)) > 1e-3)
    expected = reference.fit(*arrays, S, G, ties=ties, at=beta, **extras)
    psi = expected.influence @ expected.information
    close(information * np.outer(equation.scale, equation.scale), expected.information)
    close(score * equation.scale, psi.sum(axis=0))
    close(
        equation.residuals(beta * equation.scale, np.ones((len(timeline), 1)))[:, 0] * equation.scale,
        psi[rows.position],
    )


@pytest.mark.usefixtures("plain_sandwich")
@settings(max_examples=200)
@given(trials(), st.booleans())
def test_estimate_and_variance(trial, stabilize):
    data, arrays, S, G, extras, ties = cut(trial)
    time, event, _, times = arrays
    weights = reference.stabilizing_weights(time, event, times, extras.get("weights", 1.0)) if stabilize else 1.0
    try:
        with np.errstate(all="ignore"):
            expected = reference.fit(*arrays, S, np.maximum(G, 0.2), ties=ties, time_weights=weights, **extras)
    except (ArithmeticError, np.linalg.LinAlgError):
        assume(False)
    assume(
        np.abs(expected.coef).max() < 4
        and np.linalg.eigvalsh(expected.information)[0] > 0.1
        and expected.se.min() > 1e-3
    )
    if not data.arms:
        # The reference has no rule for a linear term whose variance in a risk set is negative.
        equation = posed(data._rows, times, S, np.maximum(G, 0.2), ties)
        assume(not equation.negative.any() and not equation.proper_at(expected.coef * equation.scale).negative.any())
    result = drcox.AIPCW(ties=ties, stabilize=stabilize, censoring_floor=0.2).fit_curves(data, times, S, G)
    close(result.coef, expected.coef)
    close(result.se, expected.se)
    close(result.influence, expected.influence)


@pytest.mark.parametrize("treatment", ["three", ["z1", "z2"]])
def test_derivative_against_finite_differences(treatment):
    data = data_of(design_frame(), time="visit", treatment=treatment, covariates=None, strata="site", weights="weight")
    solution = drcox.AIPCW("cox", "cox").fit(data)._fit.solutions[0]
    beta, weights = np.array([0.3, -0.2]), solution.time_weights

    def score(at):
        return solution.equation.evaluate(at, weights)[0]

    differences = [(score(beta - step) - score(beta + step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    close(differences, solution.equation.evaluate(beta, weights)[1], 1e-7)


@pytest.mark.usefixtures("plain_sandwich")
@settings(max_examples=15)
@given(st.integers(0, 1000), st.booleans())
def test_propensity_curves_and_log_rank(seed, propensity):
    frame = design_frame().sample(200, random_state=seed)
    failure, censoring = Exponential(0.04, [-0.5, 0.2, 0.1, 0.3]), Exponential(0.02, [0.3, -0.2, 0.2, 0.4])
    data = data_of(frame, time="visit", treatment="three", weights="weight", cluster="family")
    result = drcox.AIPCW(
        failure, censoring, propensity="randomized" if propensity else None, stabilize=False, censoring_floor=0
    ).fit(data)

    time, event, arm, weights, cluster = (
        frame[name].to_numpy() for name in ("visit", "event", "three", "weight", "family")
    )
    times, x, z = np.unique(time), np.eye(3)[arm, 1:], frame[["z1", "z2"]].to_numpy()
    S, G = (model.predict_survival(np.column_stack([x, z]), times) for model in (failure, censoring))
    by_arm = [failure.predict_survival(np.column_stack([np.eye(3)[np.full(200, a), 1:], z]), times) for a in range(3)]
    shares = (np.bincount(arm, weights) / weights.sum())[arm]
    options = {"weights": weights, "cluster": cluster, "propensity": (shares, by_arm) if propensity else None}
    expected = reference.fit(time, event, x, times, S, G, **options)
    close(result.coef, expected.coef)
    close(result.cov, expected.cov)
    null = reference.fit(time, event, x, times, S, G, at=np.zeros(2), **options)
    step = null.influence.sum(axis=0)
    close(result.logrank().statistic, step @ np.linalg.solve(null.cov, step))

    at_risk, events = reference.processes(time, event, times, S, G)
    if propensity:
        stacked = reference.with_propensity(at_risk, events, arm, shares, by_arm)
        curves = [reference.arm_curve(*(part[200 * a : 200 * (a + 1)] for part in stacked), weights) for a in range(3)]
    else:
        curves = [reference.arm_curve(at_risk, events, weights * (arm == a)) for a in range(3)]

    def se(influence):
        return np.sqrt(np.sum(np.bincount(cluster, influence) ** 2))

    spans = np.diff(np.minimum(times, 10.5), append=10.5)
    close(result.survival(times[5]).se, [se(influence[:, 5]) for _, influence in curves])
    close(result.rmst(10.5).estimate, [times[0] + curve @ spans for curve, _ in curves])
    close(result.rmst(10.5).se, [se(influence @ spans) for _, influence in curves])
    close(result.rmst_difference(10.5).se[0], se((curves[1][1] - curves[0][1]) @ spans))


def test_failures_between_the_given_times():
    frame = design_frame()
    coarse, times = np.array([0.1, 0.35, 0.6, 0.9]), np.union1d(frame.time, [0.1, 0.35, 0.6, 0.9])
    S, G = (np.exp(-np.outer(np.exp(frame[z] / 2), coarse)) for z in ("z1", "z2"))
    spread = [np.column_stack([np.ones(500), curves])[:, np.searchsorted(coarse, times, "right")] for curves in (S, G)]
    expected = reference.fit(frame.time.to_numpy(), frame.event.to_numpy(), frame.arm.to_numpy(), times, *spread)
    result = drcox.AIPCW(stabilize=False, censoring_floor=0).fit_curves(data_of(frame), coarse, S, G)
    close([result.coef.iloc[0], result.se.iloc[0]], [expected.coef[0], expected.se[0]])


def test_the_trend_test_and_the_local_hazard_ratio():
    frame = design_frame()
    time, event, arm = (frame[name].to_numpy() for name in ("visit", "event", "arm"))
    times = np.unique(time)
    S, G = (np.exp(-np.outer(np.exp(frame[z] / 2), times / 30)) for z in ("z1", "z2"))
    result = drcox.AIPCW(stabilize=False, censoring_floor=0).fit_curves(data_of(frame, time="visit"), times, S, G)
    whole = reference.fit(time, event, arm, times, S, G)

    def weighted(time_weights):
        return reference.fit(time, event, arm, times, S, G, time_weights=time_weights, at=whole.coef)

    hazard = [np.mean(event[time >= t] * (time[time >= t] == t)) for t in times]
    trend = weighted(1 - np.cumprod([1, *(1 - np.array(hazard[:-1]))]))
    close(
        result.proportional_hazards_test().statistic,
        trend.influence.sum() ** 2 / np.sum((trend.influence - whole.influence) ** 2),
    )

    row = result.hazard_ratio_over_time().iloc[4]
    place = np.array([np.mean(time[event == 1] < t) + np.mean(time[event == 1] == t) / 2 for t in times])
    local = weighted(np.maximum(1 - ((place - place[times == row.time]) / 0.25) ** 2, 0))
    close([row.estimate, row.se], [whole.coef[0] + local.influence.sum(), local.se[0]])
