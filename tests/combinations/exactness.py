"""A fit with learners that the oracle can follow, beside the oracle's own numbers."""

from collections import Counter
from functools import partial
from math import ceil, log, sqrt

import drcox
import numpy as np
import pandas as pd
from drcox.data.survival_data import rows_of

from . import calls
from .axes import SEQUENTIAL
from .oracle.censoring import Censoring
from .oracle.deadlines import MovedCensoring, with_moved_clones
from .oracle.estimates import Split
from .oracle.models import Analysis, Coding, KnownClassifier, NoMaximum, learner_of
from .oracle.subjects import ADMINISTRATIVE, records_follow_dropout, subjects_of
from .world import HORIZON

_ENTRY = "time of entry"


class _Probe:
    """A failure learner that notes which rows it is fitted to, and which it is asked about."""

    def __init__(self):
        self.fitted, self.asked = {}, {}

    def __deepcopy__(self, memo):
        return self

    def fit(self, time, event, X, weights=None, seed=0, start=None):
        self.fitted.setdefault(seed, X)
        return _ProbedModel(self.asked.setdefault(seed, []))


class _ProbedModel:
    def __init__(self, asked):
        self.asked = asked

    def predict_survival(self, X, times):
        self.asked.append(X)
        return np.tile(np.exp(-0.05 * times), (len(X), 1))


def _probed(case, data, names, **settings):
    probe, names = _Probe(), _probed_names(names)
    propensity = None if case.design in ("trial", "strategies") else KnownClassifier()
    drcox.AIPCW(probe, "km-pooled", failure_covariates=names, propensity=propensity, **settings).fit(data)
    return probe


def _probed_names(names):
    return [name for name in names if name in ("z", _ENTRY)]


def _mark_those_who_teach(case, data, subjects, names, people):
    training = Counter(tuple(row[:3]) for row in next(iter(_probed(case, data, names, folds=1).fitted.values())))
    for subject in subjects:
        key = (subject.arm, *(subject.baseline[name] for name in _probed_names(names)))
        subject.is_training = training[key] > 0
        training[key] -= 1
    # Every starter does, and at each time an equal share of the comparators.
    starters = [subject for subject in subjects if subject.arm == 1]
    comparators = Counter(subject.baseline[_ENTRY] for subject in subjects if subject.arm == 0)
    share = min(1, max(2 * len(starters), people) / comparators.total())
    trained_on = Counter(subject.baseline[_ENTRY] for subject in subjects if subject.arm == 0 and subject.is_training)
    assert all(subject.is_training for subject in starters)
    # Where they are drawn by the recency of their visits, each of up to four parts is rounded up.
    most_extra = 3 * (case.comparators == "matched on visits")
    assert all(0 <= trained_on[time] - ceil(share * count) <= most_extra for time, count in comparators.items())


def _drawn_folds(case, data, subjects, names):
    """By repeat and subject. A person's z is like no other's."""
    asked = list(_probed(case, data, names, folds=3, repeats=3).asked.values())
    z = (len(subjects[0].terms) or len(data.arms) - 1) + _probed_names(names).index("z")
    for repeat in range(3):
        own = asked[3 * repeat : 3 * repeat + 3]
        fold_of = {value: fold for fold, tiles in enumerate(own) for tile in tiles for value in tile[:, z]}
        yield [fold_of.get(subject.baseline["z"], 0) for subject in subjects]


def _enrolled(case, data):
    """The subjects in the order of the outputs, and the names of the encoded covariates."""
    frame = data.to_frame()
    if "start" in frame:
        frame = frame[frame.start == 0] if case.is_emulated else frame[~frame.index.duplicated()]
    first = list(frame).index("event") + 1
    arms = [data.arms.index(arm) for arm in frame.iloc[:, first]] if data.arms else [0] * len(frame)
    names = list(frame)[first + (1 if data.arms else len(calls.term_names(case))) :]
    return list(zip(frame.index, arms, frame.get(_ENTRY, np.zeros(len(frame))), strict=True)), names


def _later_exits(case, tables):
    if not case.is_emulated:
        return {}
    people = calls.cohort_of(case, tables)._people
    ids = people.rows.layout.index[people.rows.position]
    return dict.fromkeys(ids[people.exits.time > people.rows.time], people.exits.half_step)


def _native_coding(rows):
    """The arm and the stratum that have no column for drcox's own learners. A ridge is not blind to that choice."""
    return Coding(rows.arm_rank.argmin(), (rows.layout.strata or ["all"])[rows.stratum[0] if rows.changes else 0])


def _analysis(case, data, subjects, names):
    strata = sorted({subject.stratum for subject in subjects})
    is_past = case.size == "past thresholds"
    lags = {"auto": calls.AUTO_KNOTS if is_past else 256, "exact": None, "thinned": calls.KNOTS}[case.grid]
    is_thinned = case.grid == "thinned" or (case.grid == "auto" and (is_past or len(subjects) > 5000))
    knots = lags if is_thinned and len({subject.time for subject in subjects}) > 2 * lags else None
    arms = 1 + max(subject.arm for subject in subjects)
    strata, rows = strata if len(strata) <= min(100, len(subjects) / 5) else [], rows_of(data)
    codings = [_native_coding(each) for each in (rows, rows if rows.entry is None else rows.since_entry.rows)]
    subjects = subjects if case.estimator == "MPLE" else with_moved_clones(subjects)
    return Analysis(case, subjects, arms, names, strata, *codings, knots, lags, calls.MOST_RECORDS if is_past else 16)


def _fit(case, data, subjects):
    if case.estimator == "MPLE":
        return calls.estimator_of(case).fit(data)
    roles = ("failure", "censoring") if case.estimator == "AIPCW" else ("censoring",)
    settings = {role: learner_of(case, role).given for role in roles} | {"memory": False}
    if case.design in ("propensity", "treated", *SEQUENTIAL):
        settings["propensity"] = KnownClassifier()
    if case.folds == "three" and case.repeats == "one":
        settings["folds"] = [subject.fold for subject in subjects]
    return calls.estimator_of(case, **settings).fit(data)


def _split(analysis, tables, result):
    case, count = analysis.case, len(analysis.unmoved.subjects)
    if case.estimator == "MPLE":
        return Split(analysis, None, by_arm=False)
    by_group = result.settings["censoring"]
    by_arm = isinstance(by_group, dict) and by_group.get(ADMINISTRATIVE) == "by-arm Kaplan-Meier"
    moments = {}
    for group, kind in result.diagnostics.moments.query("own_model")[["group", "at"]].itertuples(index=False):
        own = moments.setdefault(group, [])
        own.insert(0 if kind == "time zero" else len(own), kind)
    least = min(0.1, 16 / (sqrt(count) * log(count))) if case.floor == "auto" else calls.HIGH_FLOOR
    kind = Censoring if count == len(analysis.subjects) else MovedCensoring
    return Split(analysis, kind(analysis, moments, by_arm, records_follow_dropout(case, tables), least), by_arm)


def _figures(split, is_shifted):
    """By name: the estimates, their influences, and their variances."""
    case = split.case
    processes = split.processes(is_shifted)
    causes = range(len(split.failures) * (case.variance == "calibrated"))
    shrunk = [split.processes(is_shifted, cause) for cause in causes]
    clusters = [subject.cluster for subject in split.subjects]
    parents = [subject.move.parent if subject.move else place for place, subject in enumerate(split.subjects)]

    def with_variance(value, influence):
        by_parent, by_cluster = (pd.DataFrame(influence).groupby(each).sum().to_numpy() for each in (parents, clusters))
        return value, by_parent, (by_cluster**2).sum(axis=0)

    def ratios(processes):
        return split.ratios(processes)[0]

    figures = {"ratios": with_variance(*split.calibrated(ratios, processes, shrunk))} if case.has_ratios else {}
    is_plain = case.weights == "none" and case.clusters == "none" and case.causes != "subdistribution"
    if case.estimator == "MPLE" and is_plain and case.has_ratios and not case.is_emulated:
        figures["ratios"] = (*figures["ratios"][:2], np.linalg.inv(split.ratios(processes)[1]).diagonal())
    if case.has_curves:
        value, influence = split.calibrated(split.curves, processes, shrunk)
        value[: len(value) // 2] = split.monotone(processes)
        figures["curves"] = with_variance(value, influence)
        figures["difference"] = with_variance(value[[1]] - value[[0]], influence[:, [1]] - influence[:, [0]])
    return figures


def _over_repeats(splits):
    values, influences, variances = map(np.array, zip(*splits, strict=True))
    middle = np.median(values, axis=0)
    return middle, influences.mean(axis=0), np.sqrt(np.median(variances + (values - middle) ** 2, axis=0))


def _compare(case, result, by_split, has_few_clusters):
    """Few clusters and small strata have a variance of their own, which starts from the same influences."""
    # Slopes by finite differences have about five digits.
    close = partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-7)
    close_spread = partial(close, rtol=1e-4, atol=1e-6) if case.variance == "calibrated" else close
    if case.has_ratios:
        coef, influence, se = _over_repeats([figures["ratios"] for figures in by_split])
        close(result.coef, coef, err_msg="log hazard ratios")
        close_spread(result.influence, influence, err_msg="influences")
        if not has_few_clusters and case.strata != "small":
            close_spread(result.se, se, err_msg="standard errors")
    if not case.has_curves:
        return
    tables = {
        "curves": pd.concat([result.cumulative_incidence(HORIZON), result.time_lost(HORIZON)]),
        "difference": result.incidence_difference(HORIZON).head(1),
    }
    for name, table in tables.items():
        value, _, se = _over_repeats([figures[name] for figures in by_split])
        close(table.estimate, value, err_msg=name)
        if not has_few_clusters:
            close_spread(table.se, se, err_msg=f"standard errors of the {name}")


def _check(case, tables):
    data = calls.data_of(case, tables)
    enrolled, names = _enrolled(case, data)
    subjects = subjects_of(case, tables, enrolled, _later_exits(case, tables))
    if case.design in SEQUENTIAL and case.estimator != "MPLE":
        _mark_those_who_teach(case, data, subjects, names, len(tables.people))
    clusters = list(dict.fromkeys(subject.cluster for subject in subjects))
    fold_of = {cluster: place % 3 for place, cluster in enumerate(clusters)}
    for subject in subjects:
        subject.fold = fold_of[subject.cluster]

    result = _fit(case, data, subjects)
    results = {False: result} | ({True: result.shifted(calls.deltas_of(data))} if case.shift != "none" else {})
    by_split = {is_shifted: [] for is_shifted in results}
    folds = _drawn_folds(case, data, subjects, names) if case.repeats == "three" else [[each.fold for each in subjects]]
    for own in folds:
        for subject, fold in zip(subjects, own, strict=True):
            subject.fold = fold
        assert len({(subject.cluster, subject.fold) for subject in subjects}) == len(clusters)
        split = _split(_analysis(case, data, subjects, names), tables, result)
        for is_shifted, figures in by_split.items():
            figures.append(_figures(split, is_shifted))
    for is_shifted, each in results.items():
        _compare(case, each, by_split[is_shifted], case.clusters != "none" and len(clusters) < 100)


def check(case, tables):
    """It returns the learners that were compared."""
    # Frequencies are held to repeated rows by the restatements.
    case = case._replace(weights={"frequency": "none", "both": "weights"}.get(case.weights, case.weights))
    if case.learners == "default" and case.estimator == "AIPCW" and case.has_curves:
        case = case._replace(variance="calibrated")
    try:
        _check(case, tables)
    except NoMaximum:
        return check(case._replace(learners="own"), tables)
    return learner_of(case, "failure").plain
