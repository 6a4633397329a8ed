"""The screen's numbers: against the reference, against full fits, and under exposures that do nothing."""

import pickle

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, reference
from helpers import COX, Exponential, close
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, false_discovery_control

from .banks import GENES, PEOPLE, bank, data_of, same, table_of


def exposures_of_every_kind(random, leaning):
    n = len(leaning)
    normal = leaning[:, None] + random.normal(size=(n, 4))
    rare = np.argsort(np.argsort(normal[:, 1])) >= n - 5
    gappy = np.where(random.uniform(size=n) < 0.3, np.nan, normal[:, 3])
    return np.column_stack([normal[:, 0], rare, np.exp(normal[:, 2]) * (random.uniform(size=n) < 0.3), gappy])


@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    n=st.sampled_from([60, 150, 450]),
    kind=st.sampled_from(["AIPCW", "IPCW", "MPLE"]),
    ties=st.sampled_from(["efron", "breslow"]),
    terms=st.integers(0, 2),
    roles=st.sets(st.sampled_from(["strata", "weights", "cluster"])),
)
def test_it_is_the_reference(seed, n, kind, ties, terms, roles):
    random = np.random.default_rng(seed)
    W, z = np.column_stack([random.normal(size=n), random.integers(2, size=n)])[:, :terms], random.normal(size=n)
    death, dropout = (
        random.exponential(np.exp(-0.4 * W.sum(axis=1) - 0.4 * z)),
        random.exponential(2 * np.exp(-0.3 * z)),
    )
    time, event = np.ceil(12 * np.minimum(death, dropout).clip(max=1)) / 12, death < dropout.clip(max=1)
    design = {"strata": random.integers(2, size=n), "weights": random.uniform(0.5, 2, n), "cluster": np.arange(n) // 2}
    design = {role: design[role] for role in roles}
    exposures = exposures_of_every_kind(random, 0.4 * event - 0.3 * time)

    # The learners get z, the adjusters and then the strata.
    slopes = np.eye(1 + terms + ("strata" in roles))[0]
    failure, censoring = Exponential(1.1, 0.4 * slopes), Exponential(0.5, 0.3 * slopes)
    options = {"ties": ties, "folds": 1, "censoring_floor": 0.0}
    estimator = {"AIPCW": AIPCW(failure, censoring, **options), "IPCW": IPCW(censoring, **options), "MPLE": MPLE(ties)}
    frame = pd.DataFrame(W).add_prefix("w").assign(time=time, event=event, z=z)
    data = drcox.SurvivalData(frame, time="time", event="event", covariates="z", adjust=list(frame)[:terms], **design)
    found = drcox.screen(data, exposures, estimator[kind], refit=0).table

    times, strata = np.unique(time), design.get("strata", np.zeros(n))
    S, G = (each.predict_survival(np.outer(z, slopes), times) for each in (failure, censoring))
    curves = {"AIPCW": (S, G), "IPCW": (None, G), "MPLE": ()}[kind]
    weights = 1.0 if kind == "MPLE" else reference.stabilizing_weights(time, event, times, design.get("weights", 1.0))
    fit = reference.fit(time, event, W, times, *curves, ties=ties, time_weights=weights, **design)
    failures = [(time[event & (strata == each), None] == times).sum(axis=0) for each in np.unique(strata)]
    steps = np.maximum(failures, 1) if ties == "efron" else 1
    predictors = [z] if n >= 20 * (1 + terms) else []
    expected = reference.screen(fit, W, exposures, steps=steps, time_weights=weights, predictors=predictors, **design)
    close(found.coef, expected.coef, 1e-6)
    close(found.se, expected.se, 1e-6)
    np.testing.assert_allclose(found.p_value, expected.p_value, rtol=2e-3)


@pytest.mark.parametrize("estimator", [COX, IPCW(), MPLE()], ids=repr)
def test_a_top_hit_gets_the_full_fit_and_keeps_the_screens_p_value(estimator):
    genes = GENES.assign(G0=GENES.G0.where(GENES.index % 7 > 0))
    plain, refitted = (table_of(genes, estimator=estimator, refit=count) for count in (0, 3))
    assert set(refitted.index[refitted.refitted]) == set(plain.p_value.nsmallest(3).index)
    assert refitted.p_value.equals(plain.p_value)
    same(refitted[~refitted.refitted], plain[~refitted.refitted])
    for hit in refitted[refitted.refitted].itertuples():
        full = estimator.fit(data_of(PEOPLE.join(genes), treatment=[hit.exposure], missing="drop", tau=1.51))
        close(
            [hit.coef, hit.se, hit.hazard_ratio], [full.coef.iloc[0], full.se.iloc[0], full.hazard_ratio.iloc[0]], 1e-7
        )


def test_one_step_is_near_the_full_fit_of_a_small_effect():
    one_step, full = (table_of(GENES, refit=count).iloc[1:] for count in (0, 12))
    assert (abs(one_step.coef - full.coef) < 0.4 * full.se).all() and (abs(one_step.se / full.se - 1) < 0.2).all()


def test_the_q_values_and_the_inflation_leave_out_what_has_no_test():
    found = drcox.screen(data_of(), GENES.assign(flat=1.0), COX, refit=0)
    tested = found.table.dropna(subset="p_value")
    assert list(found.table) == [
        "exposure",
        "n",
        "coef",
        "se",
        "hazard_ratio",
        "p_value",
        "q_value",
        "refitted",
        "note",
    ]
    close(tested.q_value, false_discovery_control(tested.p_value))
    close(found.inflation, chi2.isf(tested.p_value.median(), 1) / chi2.median(1))
    assert pickle.loads(pickle.dumps(found)).table.equals(found.table)


def test_a_treatment_is_adjusted_for():
    people = PEOPLE.assign(arm=np.where(GENES.G0 > 0, "drug", "placebo"))
    as_adjuster = table_of(GENES, data_of(people, adjust=["arm", "age", "stage"]), MPLE(), refit=2)
    same(table_of(GENES, data_of(people, treatment="arm"), MPLE(), refit=2), as_adjuster, 1e-6)


def test_the_unit_and_the_origin_of_an_exposure_move_no_p_value():
    plain, moved = table_of(GENES), table_of(1e6 - 250 * GENES)
    close(moved.p_value, plain.p_value, 1e-7)
    close(-250 * moved.coef, plain.coef, 1e-7)


def test_the_order_of_the_rows_moves_nothing():
    people = pd.concat([PEOPLE, PEOPLE[:40]], ignore_index=True)
    genes = bank(340, seed=1)[1]
    order = np.random.default_rng(0).permutation(340)
    same(
        table_of(genes.iloc[order], data_of(people.iloc[order]), refit=2),
        table_of(genes, data_of(people), refit=2),
        1e-9,
    )


def test_frequencies_repeat_rows():
    counts = PEOPLE.index % 3
    rows = PEOPLE.index.repeat(counts)
    repeated = table_of(GENES.loc[rows].to_numpy(), data_of(PEOPLE.loc[rows].reset_index(drop=True)), refit=1)
    same(table_of(GENES, data_of(frequency=counts.to_numpy()), refit=1), repeated, 1e-9)


def null_p_values(make, banks=12, estimator=COX, **roles):
    """Of 2,500 exposures in each bank. `make` gives them, and may change the people."""
    found = []
    for seed in range(banks):
        people, random = bank(600, 1, seed)[0], np.random.default_rng(100 + seed)
        exposures = make(random, people, (600, 2500))
        found.append(table_of(exposures, data_of(people, **roles), estimator).p_value)
    return np.concatenate(found)


def commoner_when_old(random, people, shape):
    return 1 * (random.uniform(size=shape) < 0.01 * np.exp(people.age.to_numpy()[:, None]) + 0.01)


def wider_in_a_stage(random, people, shape):
    return random.lognormal(size=shape) * np.where(people.stage == "III", 4, 1)[:, None]


def missing_for_early_deaths(random, people, shape):
    is_early = ((people.died == 1) & (people.time < 0.15)).to_numpy()[:, None]
    return np.where(is_early, np.nan, 3 + people.age.to_numpy()[:, None] + random.normal(size=shape))


def shared_in_groups(random, people, shape):
    """Fours who are near in frailty."""
    people["group"] = people.frail.rank(method="first").astype(int) // 4
    return random.normal(size=shape)[people.group] + 0.5 * random.normal(size=shape)


def wider_when_followed_longer(random, people, shape):
    is_late = np.arange(len(people)) % 4 > 0
    people.loc[is_late & (people.time > 0.1), ["time", "died"]] = 0.1, 0
    return random.normal(size=shape) * np.where(is_late, 1, 3)[:, None]


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (commoner_when_old, {}),
        (wider_in_a_stage, {}),
        (missing_for_early_deaths, {}),
        (shared_in_groups, {"cluster": "group"}),
        (shared_in_groups, {"strata": "group", "estimator": MPLE()}),
        (wider_when_followed_longer, {"estimator": MPLE()}),
    ],
    ids=lambda each: getattr(each, "__name__", None) or " ".join(each),
)
def test_its_size_holds(make, settings):
    p_values = null_p_values(make, **settings)
    assert 0.035 < np.mean(p_values < 0.05) < 0.065 and np.mean(p_values < 1e-3) < 2e-3


def test_an_exposure_that_only_drives_dropout_fools_the_ordinary_screen_alone():
    random, n = np.random.default_rng(0), 6000
    frail, x = random.integers(2, size=(2, n))
    death, dropout = (
        random.exponential(np.exp(-1.5 * frail)),
        random.exponential(3 * np.exp(-2.5 * frail * x)).clip(max=1),
    )
    data = drcox.SurvivalData(time=np.minimum(death, dropout), event=death < dropout, covariates=frail)
    assert table_of(x, data, MPLE()).p_value.item() < 1e-6 and table_of(x, data).p_value.item() > 0.01


@pytest.mark.parametrize(
    ("data", "estimator", "says"),
    [
        (lambda: data_of(treatment=GENES.G0 > 0), AIPCW(propensity="logistic"), "take no propensity"),
        (lambda: drcox.simulation.treatment_cohort(100).sequential_trials(), None, "emulated trial"),
        (data_of, AIPCW(variance="calibrated"), "variance of its own"),
        (data_of, "cox", "estimator"),
    ],
)
def test_what_cannot_be_screened_is_refused(data, estimator, says):
    with pytest.raises(drcox.DataError, match=says):
        drcox.screen(data(), GENES, estimator)


@pytest.mark.parametrize("size", [2, 8])
def test_no_small_stratum_drowns_the_others(size):
    people, genes = bank(600, 200)
    data = data_of(people.assign(group=people.index // size), strata="group", adjust=None)
    augmented, ordinary = (table_of(genes, data, each) for each in (COX, MPLE()))
    assert augmented.se.median() < 1.5 * ordinary.se.median() and augmented.p_value[0] < 1e-3


def test_a_subject_who_decides_every_test_is_pointed_out():
    weights = np.where(PEOPLE.index == PEOPLE.query("died == 1").time.idxmin(), 30.5, 1.0)
    with pytest.warns(drcox.FitWarning, match="one subject holds"):
        table_of(GENES, data_of(weights=weights, adjust=None))


def test_the_weights_of_a_case_cohort_study_leave_the_size():
    people, genes = bank(3000, 1500)
    people["died"] *= people.time < 0.08
    is_sampled = (people.died == 1) | (people.index % 12 == 0)
    data = data_of(people[is_sampled], weights=np.where(people.died, 1, 12.5)[is_sampled])
    assert 0.03 < np.mean(table_of(genes[is_sampled], data).p_value < 0.05) < 0.08


@pytest.mark.parametrize("estimator", [COX, MPLE()], ids=repr)
@pytest.mark.parametrize("case", ["a marker of age", "the young lack it", "only the frail have it"])
def test_one_step_is_near_the_full_fit_whoever_is_at_risk(estimator, case):
    random, n = np.random.default_rng(0), 1500
    entry, noise, frail = random.uniform(40, 80, n), random.normal(size=n), random.uniform(size=n) < 0.2
    rate = 0.03 * np.exp(0.05 * (entry - 60) + 0.15 * noise + 1.5 * frail)
    followed, death = random.uniform(3, 8, n), random.exponential(1 / rate)
    data = drcox.SurvivalData(start=entry, time=entry + np.minimum(followed, death), event=death < followed)
    x = noise if case == "only the frail have it" else noise + entry / 4
    x[{"a marker of age": False, "the young lack it": entry < 55, "only the frail have it": ~frail}[case]] = np.nan
    one_step, full = (table_of(x, data, estimator, refit=count).iloc[0] for count in (0, 1))
    assert abs(one_step.coef - full.coef) < 0.4 * full.se and abs(one_step.se / full.se - 1) < 0.15


def test_rare_variants_of_the_cohort_that_is_followed_longer_are_no_discoveries():
    random, is_old = np.random.default_rng(0), np.arange(1000) < 200
    death, followed = random.exponential(8, 1000), np.where(is_old, 10, random.uniform(0.2, 1.5, 1000))
    data = drcox.SurvivalData(time=np.minimum(death, followed), event=death < followed)
    found = table_of(random.binomial(1, 0.06, (1000, 3000)) * is_old[:, None], data)
    assert found.q_value.min() > 0.05 and np.mean(found.p_value < 0.05) < 0.09


def test_no_full_fit_is_made_where_no_carrier_had_the_event():
    carriers = PEOPLE.index.isin(PEOPLE.query("died == 0").time.nsmallest(3).index)
    found = table_of(1 * carriers, refit=1).iloc[0]
    assert not found.refitted and "none of the 3 subjects whose value is not 0 had the event" in found.note
