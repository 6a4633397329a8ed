"""Competing causes and delayed entry: against the direct form, and exactly on enumerated populations."""

import itertools

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import reference
from drcox.data.survival_data import rows_of
from drcox.learners import Cox, KaplanMeier
from drcox.learners.logistic import Logistic
from drcox.reference.subjects import before
from drcox.result import fit_of
from drcox.working.problem import HAZARDS
from helpers import close
from histories import leaving_at_visits, start_stop_rows, trial, with_start, with_visits
from hypothesis import assume, given, settings
from hypothesis import strategies as st


def solved(time, cause, x, times, processes, hazard="cause-specific", **options):
    """The reference's fit; a case in which it is not well determined is passed over."""
    at_risk, failures = processes
    if hazard == "subdistribution":
        at_risk = reference.subdistribution_risk_sets(at_risk, failures)
    try:
        with np.errstate(all="ignore"):
            expected = reference.fit(time, cause == 1, x, times, given=(at_risk, failures[0]), **options)
    except (ArithmeticError, np.linalg.LinAlgError):
        assume(False)
    assume(np.abs(expected.coef).max() < 4 and np.linalg.eigvalsh(expected.information)[0] > 0.2)
    return expected


@pytest.mark.usefixtures("plain_sandwich")
@settings(max_examples=200)
@given(
    seed=st.integers(0, 2**32),
    causes=st.integers(1, 3),
    kind=st.sampled_from(["cause-specific", "subdistribution", "entry"]),
    ties=st.sampled_from(["efron", "breslow"]),
    steep=st.booleans(),
    extras=st.booleans(),
)
def test_given_curves_equal_the_direct_form(seed, causes, kind, ties, steep, extras):
    random = np.random.default_rng(seed)
    n, count = random.integers(40, 100), random.integers(3, 70)
    times, arm = np.arange(count, dtype=float), np.arange(n) % 2
    time, cause = random.choice(times, n), random.choice(causes + 2, n) % (causes + 1)
    cause[:6], time[0] = np.minimum([1, 1, 2, 2, 3, 3], causes), times[-1]
    entry = np.floor(time * random.uniform(size=n) ** 2) * (kind == "entry")
    hazards = random.uniform(0, 2 / (count + 3), (causes + 1, n, count))
    # At one time, the causes' hazards may add up to over 1.
    hazards[1:, :, count // 2] += 0.45 * steep
    hazards[0] *= (entry[:, None] < times) | (entry[:, None] == 0)
    G, *S = np.cumprod(1 - hazards, axis=2)
    options = {"strata": np.arange(n) // 2 % 2, "weights": random.uniform(0.5, 2, n), "cluster": np.arange(n) // 3}
    options = options if extras else {}
    hazard = "subdistribution" if kind == "subdistribution" else "cause-specific"

    at_risk, failures = reference.cause_processes(time, cause, times, S, np.maximum(G, 0.3), entry=entry)
    expected = solved(time, cause, arm, times, (at_risk, failures), hazard, ties=ties, **options)
    roles = {"start": entry if entry.any() else None, "competing": list(range(2, causes + 1)), **options}
    data = drcox.SurvivalData(time=time, event=cause, treatment=arm, **roles)
    estimator = drcox.AIPCW(ties=ties, stabilize=False, censoring_floor=0.3, hazard=hazard)
    result = estimator.fit_curves(data, times, dict(enumerate(S, 1)) if causes > 1 else S[0], G)
    close(result.coef, expected.coef)
    close(result.cov, expected.cov)

    horizon = count // 3
    assume(time[arm == 1].max() >= horizon)
    spans, weights = (horizon - times).clip(0), options.get("weights", np.ones(n))
    lost = result.time_lost(horizon).query("arm == 1")
    own = weights * (arm == 1)
    if entry.any():
        totals = (own @ at_risk)[:horizon]
        assume(np.all((totals == 0) | (totals > (own @ failures.sum(axis=0))[:horizon] + 1e-6)))

        def time_lost(weights):
            return np.diff(reference.aalen_johansen(at_risk, failures, weights), prepend=0) @ spans

        influence = np.array([(time_lost(own + step) - time_lost(own - step)) / 2e-6 for step in np.diag(1e-6 * own)])
        close(lost.estimate, time_lost(own))
    else:
        by_subject = (failures @ spans).T
        close(lost.estimate, own @ by_subject / own.sum())
        influence = (by_subject - lost.estimate.to_numpy()) * (own / own.sum())[:, None]
    by_cluster = pd.DataFrame(influence).groupby(options.get("cluster", np.arange(n))).sum()
    close(lost.se, np.sqrt((by_cluster**2).sum()), 1e-6)


TIMES = np.arange(9.0)


def entry_weights(time, cause, entry, weights):
    """K(t - e), with K the pooled curve of censoring on the time since entry."""
    is_censored = (cause == 0) & (time < 8)
    K = KaplanMeier(by_arm=False).fit(time - entry - 0.5 * (cause > 0), is_censored, time, weights)
    return reference.curves_since_entry(K.predict_survival([0], TIMES), TIMES, entry, TIMES)


def floored(G, W):
    return np.maximum(G, 0.4 * W)


def with_causes(subjects):
    return subjects.assign(event=subjects.event * (1 + (subjects.family % 3 == 0)))


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["cause-specific", "subdistribution", "entry"]),
    augmented=st.booleans(),
    linear=st.booleans(),
    randomized=st.booleans(),
    stabilize=st.booleans(),
)
def test_a_fit_of_cox_models_equals_the_direct_form(seed, kind, augmented, linear, randomized, stabilize):
    frame = with_causes(trial(150, seed, weeks=8)[0])
    frame["entry"] = np.floor(frame.time * (frame.index % 5) / 6) * (kind == "entry")
    time, cause, arm, entry, weights = (frame[name].to_numpy() for name in ("time", "event", "arm", "entry", "weight"))
    X = np.column_stack([arm, frame.z, entry])

    is_censored = (cause == 0) & (time < 8)
    G = Cox().fit(time - entry - 0.5 * (cause > 0), is_censored, X, weights).predict_survival(X, TIMES)
    stabilize = stabilize and entry.any()
    W = entry_weights(time, cause, entry, weights) if stabilize else np.ones(G.shape)
    G = floored(reference.curves_since_entry(G, TIMES, entry, TIMES), W)
    models = [Cox().fit(time, cause == c, X, weights, start=entry) for c in (1, 2)]
    S = [model.predict_survival(X, TIMES) for model in models] if augmented else None
    at_risk, failures = reference.cause_processes(time, cause, TIMES, S, G, entry=entry)

    hazard = "subdistribution" if kind == "subdistribution" else "cause-specific"
    options = {"folds": 1, "stabilize": stabilize, "censoring_floor": 0.4, "hazard": hazard}
    x, cluster = arm, np.arange(len(time))
    if randomized and augmented and not linear:
        # Each subject has a row in each arm, of which only the first counts in Efron's steps.
        options["propensity"], share = "randomized", np.average(arm, weights=weights)
        parts = []
        for a, chance in enumerate([1 - share, share]):
            curves = [
                model.predict_survival(np.column_stack([np.full(len(X), a), X[:, 1:]]), TIMES) for model in models
            ]
            # The prediction is the process of one who is censored at once on entering.
            at_entry = (entry[:, None] > TIMES) * 1.0
            predicted = reference.cause_processes(entry, 0 * cause, TIMES, curves, at_entry, entry=entry)
            load = ((arm == a) / chance)[:, None]
            parts.append([p + load * (own - p) for p, own in zip(predicted, (at_risk, failures), strict=True)])
        at_risk, failures = (np.concatenate(pair, axis=-2) for pair in zip(*parts, strict=True))
        W = np.tile(W, (2, 1))
        x, cause = np.repeat([0, 1], len(time)), np.concatenate([cause, 0 * cause])
        time, weights, cluster = (np.tile(values, 2) for values in (time, weights, cluster))
    weighted = (at_risk * before(W), failures * before(W))
    expected = solved(time, cause, x, TIMES, weighted, hazard, weights=weights, cluster=cluster)

    roles = {"treatment": ["arm"] if linear else "arm", "covariates": ["z"], "weights": "weight"}
    data = drcox.SurvivalData(frame, time="time", event="event", start="entry", competing=2, **roles)
    result = (drcox.AIPCW("cox", "cox", **options) if augmented else drcox.IPCW(**options)).fit(data)
    close(result.coef, expected.coef)
    close(result.cov, expected.cov)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["cause-specific", "subdistribution", "entry"]),
    stabilize=st.booleans(),
)
def test_a_fit_with_changing_covariates_equals_the_direct_form(seed, kind, stabilize):
    subjects, visits = trial(150, seed, weeks=8)
    rows = start_stop_rows(with_causes(subjects), visits)
    if kind == "entry":
        rows = rows[(rows.start > 0) | (rows.site == 0)]
    data = with_start(rows, competing=2)
    hazard = "subdistribution" if kind == "subdistribution" else "cause-specific"
    stabilize = stabilize and kind == "entry"
    result = drcox.AIPCW("cox", "cox", folds=1, stabilize=stabilize, censoring_floor=0.4, hazard=hazard).fit(data)

    own = rows_of(data)
    time, cause, entry = own.time, own.status, own.start
    by_id = dict(list(rows.groupby("id")))
    chains = [
        by_id[subject][["start", "arm", "z", "marker"]].to_numpy(float) for subject in own.layout.index[own.position]
    ]

    def columns(subject, moment):
        """As known just after that moment."""
        chain = chains[subject]
        _, *known = chain[chain[:, 0] <= max(moment, entry[subject])][-1]
        return [*known, entry[subject]]

    subject, week = np.repeat(np.arange(len(own)), len(TIMES)), np.tile(TIMES, len(own))
    # These weeks count from the entry.
    X = np.array([columns(i, entry[i] + w - 1) for i, w in zip(subject, week, strict=True)])
    followed = (time - entry)[subject]
    used = (week > 0) & (week <= followed - own.failed[subject])
    is_censored = (week == followed) & own.censored[subject]
    weekly = Cox().fit(week[used], is_censored[used], X[used], start=week[used] - 1).predict_survival(X, TIMES)
    G = reference.chained_curves(reference.Episodes(subject, week, np.zeros(len(week), bool)), TIMES, weekly)
    G = reference.curves_since_entry(G, TIMES, entry, TIMES)
    W = entry_weights(time, cause, entry, None) if stabilize else np.ones(G.shape)

    episodes = next(iter(fit_of(result).splits[0].tasks.values())).training.episodes
    assert np.array_equal(episodes.start[episodes.first], entry)
    subject, start = episodes.subject, episodes.start
    X = np.array([[*columns(i, moment), moment] for i, moment in zip(subject, start, strict=True)])
    S = []
    for c in (1, 2):
        curves = Cox().fit(time[subject] - start, cause[subject] == c, X).predict_survival(X, TIMES)
        last_step = np.maximum.accumulate(np.isin(TIMES, time[cause == c]) * TIMES)
        S.append(np.take_along_axis(curves, (last_step - start[:, None]).clip(0).astype(int), axis=1))
    episodes = reference.Episodes(subject, start, episodes.late)
    processes = reference.cause_processes(time, cause, TIMES, S, floored(G, W), entry=entry, episodes=episodes)
    expected = solved(time, cause, own.arm, TIMES, [each * before(W) for each in processes], hazard)
    close(result.coef, expected.coef)
    close(result.cov, expected.cov)


# An enumerated population over three weeks. These are weekly chances by arm and z; failure comes first.
WEEKS = np.array([1.0, 2.0, 3.0])
FAILURE = np.array([[[0.1, 0.35], [0.05, 0.25]], [[0.2, 0.05], [0.3, 0.1]]])
CENSORING = np.array([[0.05, 0.15], [0.4, 0.1]])
WRONG_FAILURE, WRONG_CENSORING = np.full((2, 2, 2), 0.15), np.array([[0.2, 0.1], [0.1, 0.3]])


def population(censoring, entries):
    """Every course that is seen, with its probability as its weight."""
    courses = []
    for arm, z, entry in itertools.product((0, 1), (0, 1), entries):
        hazards = FAILURE[:, arm, z]
        left = (0.6 - 0.2 * z) * (1 - hazards.sum()) ** entry
        for week in WEEKS[entry:]:
            leaves = censoring[arm, z] if week < 3 else 1
            for cause, chance in enumerate([(1 - hazards.sum()) * leaves, *hazards]):
                courses.append((arm, z, entry, week, cause, left * chance))
            left *= (1 - hazards.sum()) * (1 - leaves)
    return pd.DataFrame(courses, columns=["arm", "z", "entry", "time", "cause", "weight"]).query("weight > 0")


def population_data(frame):
    roles = {"time": "time", "event": "cause", "treatment": "arm", "start": "entry", "weights": "weight"}
    return drcox.SurvivalData(frame, competing=2, **roles)


@pytest.mark.parametrize(
    ("hazard", "entries"), [("cause-specific", [0]), ("subdistribution", [0]), ("cause-specific", [0, 1])]
)
@pytest.mark.parametrize(("right_failure", "right_censoring"), list(itertools.product([True, False], repeat=2)))
def test_one_right_model_gives_the_uncensored_answer_exactly(hazard, entries, right_failure, right_censoring):
    frame = population(CENSORING, entries)
    failure = (FAILURE if right_failure else WRONG_FAILURE)[:, frame.arm, frame.z]
    censoring = (CENSORING if right_censoring else WRONG_CENSORING)[frame.arm, frame.z]
    S = {cause: (1 - chance[:, None]) ** WEEKS for cause, chance in enumerate(failure, 1)}
    G = (1 - censoring[:, None]) ** (WEEKS - frame.entry.to_numpy()[:, None]).clip(0)
    estimator = drcox.AIPCW(stabilize=False, censoring_floor=0, ties="breslow", hazard=hazard)
    result = estimator.fit_curves(population_data(frame), WEEKS, S, G)

    complete = drcox.MPLE("breslow", hazard=hazard).fit(population_data(population(0 * CENSORING, entries)))
    # By cause, arm and week, from the chances themselves.
    total = FAILURE.sum(axis=0)[..., None]
    truth = np.einsum("cazw,z->caw", FAILURE[..., None] / total * (1 - (1 - total) ** WEEKS), [0.6, 0.4]).ravel()
    for error in (result.coef - complete.coef, result.cumulative_incidence(WEEKS).estimate - truth):
        assert error.abs().max() < 1e-10 if right_failure or right_censoring else error.abs().max() > 1e-3


def test_each_causes_calibration_is_the_slope_in_its_own_hazard():
    frame = population(CENSORING, [0])
    data, G = population_data(frame), (1 - WRONG_CENSORING[frame.arm, frame.z, None]) ** WEEKS

    def sums(scales):
        chances = FAILURE[:, frame.arm, frame.z] * np.array(scales)[:, None]
        S = {cause: (1 - chance[:, None]) ** WEEKS for cause, chance in enumerate(chances, 1)}
        return fit_of(drcox.AIPCW(variance="calibrated").fit_curves(data, WEEKS, S, G)).solutions[0].equation.sums

    whole = sums([1, 1])
    for (_, failure_slope), scales in zip(whole.calibrations, 1 - 1e-6 * np.eye(2), strict=True):
        close(failure_slope, (whole.failures - sums(scales).failures) / 1e-6, 1e-5)
        assert np.abs(failure_slope).max() > 1e-3
    is_second = rows_of(data).status == 2
    influence, _ = whole.calibrations[1]
    assert influence[is_second].min() > 0 > influence[~is_second].max()


def test_the_calibration_counts_expected_failures_from_entry():
    frame = population(CENSORING, [0, 1])
    S, G = np.tile(0.8**WEEKS, (len(frame), 1)), np.ones((len(frame), 3))
    result = drcox.AIPCW(variance="calibrated").fit_curves(population_data(frame), WEEKS, {1: S, 2: S}, G)
    solution = fit_of(result).solutions[0]
    totals = pd.DataFrame({"seen": frame.cause == 1, "exposed": frame.time - frame.entry}).mul(frame.weight, axis=0)
    shares = totals / totals.groupby(frame.arm).transform("sum")
    influence, _ = solution.equation.sums.calibrations[0]
    close(influence, (shares.seen - shares.exposed).iloc[solution.rows.position])


@pytest.mark.parametrize("as_visits", [False, True])
def test_what_is_known_by_entry_is_the_baseline(as_visits):
    subjects, visits = trial(apart=0.25)
    subjects = subjects.assign(entry=np.floor(subjects.time / 2))
    rows = start_stop_rows(subjects, visits).query("time > entry")
    rows = rows.assign(start=np.maximum(rows.start, rows.entry))
    data = with_start(rows, onset={"progressed": "progression"})
    if as_visits:
        found = with_visits(subjects, visits, start="entry", onset={"progressed": "progression"})
        pd.testing.assert_frame_equal(found.to_frame(), data.to_frame())
    first = data.to_frame().groupby("id").first()
    close(first.start, subjects.entry)
    close(first.progressed, subjects.progression <= subjects.entry)


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), hazard=st.sampled_from(HAZARDS), augmented=st.booleans(), linear=st.booleans())
def test_censorings_at_visits_go_into_every_cause(seed, hazard, augmented, linear):
    subjects, visits = trial(150, seed, weeks=8)
    frame = with_causes(leaving_at_visits(subjects.assign(event=1), visits, seed))
    time, cause, arm = (frame[name].to_numpy() for name in ("time", "event", "arm"))
    moments = visits.merge(frame.reset_index()).query("0 < week < time or (week == time and event == 0)")
    X = moments[["arm", "z", "marker", "week"]]
    staying = Logistic().fit(np.ones(len(X)), moments.week == moments.time, X).predict_survival(X, [1])[:, 0]
    G = reference.curves_at_moments(len(frame), moments["index"], moments.week, 1 - staying, TIMES)
    baseline = frame[["arm", "z"]]
    S = [Cox().fit(time, cause == c, baseline).predict_survival(baseline, TIMES) for c in (1, 2)] if augmented else None
    processes = reference.cause_processes(time, cause, TIMES, S, np.maximum(G, 0.3))
    expected = solved(time, cause, arm, TIMES, processes, hazard)

    options = {"folds": 1, "stabilize": False, "censoring_floor": 0.3, "hazard": hazard}
    estimator = drcox.AIPCW("cox", "cox", failure_covariates="z", **options) if augmented else drcox.IPCW(**options)
    result = estimator.fit(with_visits(frame, visits, competing=2, treatment=["arm"] if linear else "arm"))
    assume(result.diagnostics.moments.own_model.all() and "termination_visits" not in result.to_dict())
    close(result.coef, expected.coef)
    close(result.cov, expected.cov)
